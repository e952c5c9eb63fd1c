"""Relays between a port for the host and a board's port, through any number of failure modes."""

import io
import os
import select
import socket
import threading
import time
from contextlib import ExitStack, suppress
from typing import Self

import serial

_BLOCK = 4096
_TICK_SECONDS = 0.02
_POLL_SECONDS = 0.001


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


class _Terminal:
    """The line's near end as a pseudo-terminal."""

    def __init__(self) -> None:
        import tty  # Windows has none.

        # The host's end stays open here too: with no client, reads would otherwise fail at once.
        self._near, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._host_end)

    def fileno(self) -> int:
        return self._near

    def read(self) -> bytes:
        return os.read(self._near, _BLOCK)

    def write(self, data: bytes) -> int:
        return os.write(self._near, data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._host_end)


class _Socket:
    """The near end where there are no pseudo-terminals. It serves one client at a time."""

    def __init__(self) -> None:
        self._server = socket.create_server(("127.0.0.1", 0))
        self._client: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def fileno(self) -> int:
        return (self._client or self._server).fileno()

    def read(self) -> bytes:
        if self._client is None:
            self._client = self._server.accept()[0]
            self._client.setblocking(False)
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return b""
        with suppress(ConnectionError):
            if data := self._client.recv(_BLOCK):
                return data
        self._client.close()
        self._client = None
        return b""

    def write(self, data: bytes) -> int:
        if self._client is not None:
            with suppress(ConnectionError):
                return self._client.send(data)
        return len(data)

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._server.close()


def _near_end() -> _Terminal | _Socket:
    try:
        return _Terminal()
    except (ImportError, OSError):
        return _Socket()


class FakeLine:
    """Offers `port` in place of `board_port`. `modes` lie in order from the host to the board."""

    def __init__(self, board_port: str, *modes: Mode, baud: int = 115200) -> None:
        self._modes = modes
        self._baud = baud
        self._board = self._open(board_port)
        self._near = _near_end()
        self.port = self._near.name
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
            ends.callback(self._near.close)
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
            near = self._near.fileno()
            try:
                watched, wait = [near, self._board.fileno()], tick
            except io.UnsupportedOperation:  # A COM port can only be polled.
                watched, wait = [near], min(tick, _POLL_SECONDS)
            from_host = self._near.read() if near in select.select(watched, [], [], wait)[0] else b""
            from_board = self._board.read(_BLOCK)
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
                to_host = to_host[self._near.write(to_host) :]
