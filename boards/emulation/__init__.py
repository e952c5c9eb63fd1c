"""Running firmware without a board: a child process that offers a serial port."""
