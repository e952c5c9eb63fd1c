"""Runs a program on the host: compiled through numba, or as the plain Python that it was written in."""
