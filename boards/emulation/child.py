"""The child process behind a virtual board.

It reads a pickled Job from standard input and answers with the port's name on standard output. It lives
until standard input closes, which also happens when the parent is killed. If the firmware ends first, the
reason goes to standard error.
"""

import contextlib
import io
import os
import pickle
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from typing import IO, Any, NoReturn

from boards.emulation.ports import LoopbackSocket, Port, open_port
from boards.emulation.running import Job, describe_exit, with_serial
from boards.errors import BoardError

_BLOCK = 65536
# A pseudo-terminal drops unread bytes when it closes, so the host gets time to read the last replies.
_LINGER_SECONDS = 0.5
_CONNECT_SECONDS = 60


def main() -> None:
    job: Job = pickle.load(sys.stdin.buffer)
    port = open_port(job.use_socket)
    try:
        reason = _run_command(job, port) if job.command else _run_bundled(job, port)
    except BoardError as error:
        reason = str(error)
    except Exception as error:  # The parent shows this as the cause, so it must not be a traceback.
        reason = f"the emulator failed: {error}"
    print(reason, file=sys.stderr, flush=True)
    time.sleep(_LINGER_SECONDS)
    os._exit(1)


def _announce(port: Port, shut_down: Callable[[], object]) -> None:
    def follow_parent() -> None:
        while os.read(0, 1):
            pass
        shut_down()
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    with contextlib.suppress(OSError):  # The parent is gone already, which the thread deals with.
        print(port.name, flush=True)


def _run_bundled(job: Job, port: Port) -> NoReturn:
    from boards.emulation.machine import Machine  # Here, so that other emulators do not wait for Unicorn.

    machine = Machine(job.board, job.elf)
    machine.attach_uart(port.receive, port.send)
    _announce(port, lambda: None)
    machine.run()


def _start(command: list[str], port: Port, log: IO[bytes]) -> tuple[subprocess.Popen[bytes], Any, Any]:
    """The program, a buffered file into its serial line, and one out of it.

    On Windows, QEMU's standard input drops every 0x0D. So where the host gets a socket, QEMU does too.
    """
    pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
    if not isinstance(port, LoopbackSocket) or with_serial(command, "null") == command:
        program = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log)
        return program, program.stdin, program.stdout
    with socket.create_server(("127.0.0.1", 0)) as server:
        device = f"tcp:127.0.0.1:{server.getsockname()[1]},nodelay=on"
        program = subprocess.Popen(with_serial(command, device), stdin=quiet, stdout=quiet, stderr=log)
        server.settimeout(0.1)
        deadline = time.monotonic() + _CONNECT_SECONDS
        while program.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(TimeoutError), server.accept()[0] as line:
                line.setblocking(True)
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return program, line.makefile("wb"), line.makefile("rb")
    program.kill()
    return program, io.BytesIO(), io.BytesIO()  # a dead line, so that the caller says how QEMU ended


def _run_command(job: Job, port: Port) -> str:
    """Relays between the port and a program whose standard input and output are the serial line."""
    with tempfile.TemporaryFile() as log:
        program, line_in, line_out = _start(job.command, port, log)

        def forward_requests() -> None:
            with contextlib.suppress(OSError):
                while True:
                    line_in.write(port.receive(_BLOCK))
                    line_in.flush()

        def shut_down() -> None:
            program.kill()
            program.wait()

        _announce(port, shut_down)
        threading.Thread(target=forward_requests, daemon=True).start()
        with contextlib.suppress(ConnectionError):
            while data := line_out.read1(_BLOCK):
                port.send(data)
        status = program.wait()
        log.seek(0)
        said = log.read(_BLOCK).decode(errors="replace").strip().splitlines()
    who = "the firmware" if job.command[0] == str(job.elf) else os.path.basename(job.command[0])
    return f"{who} {describe_exit(status)}" + (f": {said[0][:300]}" if said else "")


if __name__ == "__main__":
    main()
