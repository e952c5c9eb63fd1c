"""Defaults that the command line, the Python calls and the pytest plugin share."""

BOARD = "cortex-m4"
NATIVE_BOARD = "host"  # for C that is to be built and run on this computer
OPTIMISE = "2"
