"""A board behind a serial server that speaks RFC 2217, on the loopback interface."""

import select
import socket
import threading
from types import SimpleNamespace

import serial
from serial.rfc2217 import PortManager

import hil


def serve(server, board_port):
    with server.accept()[0] as client, serial.Serial(board_port, timeout=0) as board:
        # A pseudo-terminal has no modem lines, so the settings go to a port that does.
        manager = PortManager(serial.serial_for_url("loop://"), SimpleNamespace(write=client.sendall))
        while True:
            if client in select.select([client, board], [], [])[0]:
                if not (data := client.recv(4096)):
                    return
                board.write(b"".join(manager.filter(data)))
            client.sendall(b"".join(manager.escape(board.read(4096))))


def test_a_board_behind_a_serial_server():
    job = hil.Job("jump", samples=300)
    with hil.emulate(job) as board, socket.create_server(("127.0.0.1", 0)) as server:
        relay = threading.Thread(target=serve, args=(server, board.port), daemon=True)
        relay.start()
        assert hil.verify(job, port=f"rfc2217://127.0.0.1:{server.getsockname()[1]}").passed
        relay.join(5)
