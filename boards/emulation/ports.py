"""The board's end of a serial port that pyserial can open. Both kinds outlive their clients."""

import contextlib
import os
import socket
from typing import Protocol


class Port(Protocol):
    name: str

    def receive(self, limit: int) -> bytes:
        """Waits for at least one byte."""

    def send(self, data: bytes) -> None: ...


class Terminal:
    """A pseudo-terminal, which looks to the host like any serial device."""

    def __init__(self) -> None:
        import tty  # Windows has none.

        # The host's end stays open here too: with no client, reads would otherwise fail at once.
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        self.name = os.ttyname(self._host_end)

    def receive(self, limit: int) -> bytes:
        return os.read(self._board_end, limit)

    def send(self, data: bytes) -> None:
        while data:
            data = data[os.write(self._board_end, data) :]


class LoopbackSocket:
    """Serves one client at a time. What is sent to no client is lost, as on a cable."""

    def __init__(self) -> None:
        self._server = socket.create_server(("127.0.0.1", 0))
        self._client: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def receive(self, limit: int) -> bytes:
        while True:
            if self._client is None:
                self._client = self._server.accept()[0]
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with contextlib.suppress(ConnectionError):
                if data := self._client.recv(limit):
                    return data
            self._client.close()
            self._client = None

    def send(self, data: bytes) -> None:
        if client := self._client:
            with contextlib.suppress(OSError):
                client.sendall(data)


def open_port(use_socket: bool) -> Port:
    if not use_socket:
        with contextlib.suppress(ImportError, OSError):
            return Terminal()
    return LoopbackSocket()
