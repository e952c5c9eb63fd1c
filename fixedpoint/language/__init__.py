"""The kernel language as plain Python objects: what a kernel is written with, and runs on in a debugger."""
