"""Starting and stopping a virtual board."""

import contextlib
import itertools
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from boards import programs
from boards.description import PACKAGE, Board
from boards.errors import BoardError, BoardUsageError
from boards.image import Image

_STOP_SECONDS = 2


@dataclass(frozen=True)
class Job:
    """What the child process is to run: `command`, or the bundled emulator if that is empty."""

    board: Board
    elf: Path
    command: list[str]
    use_socket: bool


class RunningBoard:
    """A virtual board. It runs until `stop`, the end of a `with` block, or the end of this process."""

    port: str
    """For `serial.serial_for_url`."""

    def __init__(self, job: Job) -> None:
        self._stopped = False
        self._failure: str | None = None
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115 - closed by stop
        search_path = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "boards.emulation.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"PYTHONPATH": search_path, "PYTHONWARNINGS": "ignore"},
            # Ctrl-C is for the parent, which then stops the board in order.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            self.port = self._hand_over(job)
        except BaseException:
            self.stop()
            raise

    def _hand_over(self, job: Job) -> str:
        assert self._child.stdin and self._child.stdout
        with contextlib.suppress(OSError):  # Windows calls a broken pipe an invalid argument.
            pickle.dump(job, self._child.stdin)
            self._child.stdin.flush()
        if port := self._child.stdout.readline().decode().strip():
            return port
        self._child.wait()
        raise BoardError(f"The virtual {job.board.name} did not start: {self.failure()}.")

    @property
    def pid(self) -> int:
        """Of the process that holds the port. Where there are process groups, it leads one."""
        return self._child.pid

    def failure(self) -> str | None:
        """Why the board has died, as a clause; None while it runs, and after an orderly stop."""
        if self._failure is None and not self._stopped:
            status = self._child.poll()
            self._log.seek(0)
            if said := self._log.read().decode(errors="replace").strip():
                self._failure = said.splitlines()[-1]
            elif status is not None:
                self._failure = f"the emulator {describe_exit(status)}"
        return self._failure

    def stop(self) -> None:
        if self._stopped:
            return
        self.failure()
        self._stopped = True
        assert self._child.stdin and self._child.stdout
        try:
            with contextlib.suppress(OSError):
                self._child.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(_STOP_SECONDS)
        finally:
            # A child that was killed from outside has had no chance to end its emulator.
            if hasattr(os, "killpg") and self._child.returncode != 0:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._child.pid, signal.SIGKILL)
            self._child.kill()
            self._child.wait()
            self._child.stdout.close()
            self._log.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def start(board: Board, image: Image, *, use_socket: bool = False) -> RunningBoard:
    """Runs `image` in the board's emulator, behind a pseudo-terminal or else a loopback socket."""
    if not (board.bundled_emulator or board.emulator_command):
        raise BoardUsageError(
            f"{board.name} has no [emulator] in its description. Add one, or flash the board and pass --port."
        )
    command = [word.replace("{elf}", str(image.elf)) for word in board.emulator_command]
    if command and command[0] != str(image.elf):  # Windows finds programs only by their extensions.
        command[0] = programs.require(command[0], f"emulate {board.name}")
    return RunningBoard(Job(board, image.elf, command, use_socket))


def with_serial(command: list[str], device: str) -> list[str]:
    """QEMU's command with `device` in the place of its `-serial stdio`. Any other is returned as it is."""
    if "qemu-system" not in os.path.basename(command[0]):
        return command
    pairs = itertools.pairwise(["", *command])
    return [device if pair == ("-serial", "stdio") else pair[1] for pair in pairs]


def describe_exit(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"
