"""Turns kernels into typed IR by running them on intervals in place of numbers."""
