"""Relays between a pseudo-terminal and a board's port, through any number of failure modes."""

import os
import select
import threading
import time
import tty
from contextlib import ExitStack, suppress
from typing import Self

import serial

_BLOCK = 4096
_TICK_SECONDS = 0.02


class Mode:
    """A stretch of the line. This one is perfect: override the direction that is not.

    Both methods return the bytes to pass on. They are also called with no data, every `tick` seconds, so
    that bytes can be held back or made up. `now` is in seconds since the host sent its first byte.
    """

    tick = _TICK_SECONDS

    def to_board(self, data: bytes, now: float) -> bytes:
        return data

    def to_host(self, data: bytes, now: float) -> bytes:
        return data


class Unplugged(Exception):
    """Raised by a mode to take the host's port away."""


class Moved(Exception):
    """Raised by a mode to connect the line to the board at another port."""

    def __init__(self, port: str) -> None:
        self.port = port


class FakeLine:
    """Offers `port` in place of `board_port`. `modes` lie in order from the host to the board."""

    def __init__(self, board_port: str, *modes: Mode, baud: int = 115200) -> None:
        self._modes = modes
        self._baud = baud
        self._board = self._open(board_port)
        # The host's end stays open here too: with no client, reads would otherwise fail at once.
        self._near, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._near, False)
        self.port = os.ttyname(self._host_end)
        self._closing = threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Ends the relay, and raises whatever a mode raised: that must not pass for a pulled cable."""
        self._closing.set()
        self._thread.join()
        if self._error:
            raise self._error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, port: str) -> serial.Serial:
        return serial.serial_for_url(port, self._baud, timeout=0)

    def _run(self) -> None:
        with ExitStack() as ends:
            ends.callback(os.close, self._host_end)
            ends.callback(os.close, self._near)
            ends.callback(lambda: self._board.close())
            try:
                self._relay()
            except (Unplugged, OSError):  # a board that goes away takes its port with it
                pass
            except Exception as error:
                self._error = error

    def _relay(self) -> None:
        tick = min((mode.tick for mode in self._modes), default=_TICK_SECONDS)
        began: float | None = None
        while not self._closing.is_set():
            ready = select.select([self._near, self._board.fileno()], [], [], tick)[0]
            from_host = os.read(self._near, _BLOCK) if self._near in ready else b""
            from_board = self._board.read(_BLOCK) if self._board.fileno() in ready else b""
            if began is None and from_host:
                began = time.monotonic()
            if began is None:
                continue
            try:
                self._carry(from_host, from_board, time.monotonic() - began)
            except Moved as moved:
                self._board.close()
                self._board = self._open(moved.port)

    def _carry(self, to_board: bytes, to_host: bytes, now: float) -> None:
        for mode in self._modes:
            to_board = mode.to_board(to_board, now)
        if to_board:
            self._board.write(to_board)
        for mode in reversed(self._modes):
            to_host = mode.to_host(to_host, now)
        with suppress(BlockingIOError):  # what a host leaves unread is lost, as in a real driver
            while to_host:
                to_host = to_host[os.write(self._near, to_host) :]
