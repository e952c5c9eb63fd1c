"""Defaults that the command line, the Python calls and the pytest plugin share."""

BOARD = "cortex-m4"
OPTIMISE = "2"
