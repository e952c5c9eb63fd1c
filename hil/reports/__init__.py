"""Plots, and a verification's HTML page and JUnit file. They only read a result."""
