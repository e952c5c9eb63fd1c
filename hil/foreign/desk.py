"""The user's C, running on this computer in the model's place. It has a process of its own to crash in."""

import contextlib
import re
import signal
import struct
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from fixedpoint.execution.models import Model, Modelled
from hil.errors import CodeFault
from hil.foreign.building import environment

PATIENCE_SECONDS = 10.0  # for one request
_REQUEST_SAMPLES, _REPLY_BYTES = 2048, 1 << 22
_MOST_REPORT_BYTES = 1 << 20
_UNDEFINED = re.compile(r"^(.+?:\d+):\d+: runtime error: (.+)$", re.MULTILINE)
_STOPPED = re.compile(r"ERROR: AddressSanitizer: ([\w-]+)(.*?)(?=\n\n|\Z)", re.DOTALL)
_ASSERTION = re.compile(r"(\S+:\d+): \w+: Assertion (.+) failed")
_PLAIN_WORDS = {
    "SEGV": "it uses a bad pointer",
    "FPE": "it divides by zero",
    "stack-overflow": "it overflows the stack",
    "ILL": "it traps",
    "ABRT": "it was here",
}


def _end(process: subprocess.Popen[bytes], *files: IO[bytes] | None) -> None:
    for file in files:
        with contextlib.suppress(OSError):
            file and file.close()
    try:
        process.wait(2)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class DeskModel(Model):
    """`block`: the samples in a call of `_process`; None steps. The C's own state is not seen.

    `fill`: its low byte fills the state before init, and the next each row before it is written.
    `files` are the user's, as the sanitizers name them.
    """

    def __init__(
        self,
        design: Modelled,
        program: Path,
        files: Iterable[str],
        block: int | None,
        fill: int = 0,
        variables: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(design)
        self._block, self._files, self._done = block, sorted(files, key=len, reverse=True), 0
        self._reports = tempfile.TemporaryFile("a+b")  # noqa: SIM115 - closed with the process
        pipe = subprocess.PIPE
        self._process = process = subprocess.Popen(
            [program],
            stdin=pipe,
            stdout=pipe,
            stderr=self._reports,
            env=environment() | dict(variables or {}),
        )
        self.close = weakref.finalize(self, _end, process, process.stdin, process.stdout, self._reports)
        self.restart(fill)

    def restart(self, fill: int = 0) -> None:
        """Call init again, in the same process."""
        self._done = 0
        self._ask(b"I", fill, self.design.coefficients, 0, "in init")

    def run(self, raw: np.ndarray) -> np.ndarray:
        design, call, made = self.design, self._block or 1, []
        raw = design.input.checked(raw)
        most = max(min(_REQUEST_SAMPLES, _REPLY_BYTES // design.output.size) // call, 1) * call
        for first in range(0, len(raw), most):
            part = raw[first : first + most]
            where = f"within samples {self._done:,} to {self._done + len(part) - 1:,}"
            kind, size = b"P" if self._block else b"S", len(part) * design.output.size
            made.append(self._ask(kind, len(part), design.input.pack(part), size, where))
            self._done += len(part)
        return design.output.unpack(b"".join(made))

    def state_bytes(self) -> bytes:
        return bytes(self.design.state.size)

    def load_state(self, packed: bytes) -> None:
        raise ValueError("The state of hand-written C cannot be loaded. Start from init.")

    @property
    def saturations(self) -> int:
        return 0

    def faults(self) -> list[str]:
        self._reports.seek(0)
        text = self._reports.read(_MOST_REPORT_BYTES).decode(errors="replace")
        found = {place: f"the assertion {what} fails" for place, what in _ASSERTION.findall(text)}
        for place, what in _UNDEFINED.findall(text):
            found.setdefault(place, re.sub(r" 0x[0-9a-f]+", "", what) + ", which C leaves undefined")
        for kind, stack in _STOPPED.findall(text):
            stray = f"it {'writes' if 'WRITE' in stack else 'reads'} outside its memory ({kind})"
            found.setdefault(self._first_place(stack), _PLAIN_WORDS.get(kind, stray))
        return [f"{place}: {what}." for place, what in found.items()]

    def _first_place(self, stack: str) -> str:
        """The innermost frame that is the user's."""
        for path, line in re.findall(r"(\S[^\n]*?):(\d+)\b", stack):
            for name in self._files:
                if path.endswith(name.rpartition("../")[2]):
                    return f"{name}:{line}"
        return "At an unknown line"

    def _ask(self, kind: bytes, number: int, body: bytes, size: int, where: str) -> bytes:
        process, hung, reply = self._process, threading.Event(), b""
        assert process.stdin is not None and process.stdout is not None

        def interrupt() -> None:
            hung.set()
            with contextlib.suppress(ValueError, subprocess.TimeoutExpired):
                process.send_signal(signal.SIGABRT)  # the sanitizer then says where it was
                process.wait(5)
            process.kill()

        watchdog = threading.Timer(PATIENCE_SECONDS, interrupt)
        watchdog.daemon = True
        watchdog.start()
        try:
            with contextlib.suppress(OSError):
                process.stdin.write(kind + struct.pack("<I", number) + body)
                process.stdin.flush()
                reply = process.stdout.read(size + 1)
        finally:
            watchdog.cancel()
        if len(reply) > size:
            return reply[1:]
        process.kill()
        status = process.wait()
        what = (
            f"hangs {where}: it was stopped after {PATIENCE_SECONDS:g} s"
            if hung.is_set()
            else f"crashes {where}"
        )
        said = self.faults() or ([] if hung.is_set() else [f"Its exit status was {status}."])
        self.close()
        raise CodeFault("\n  ".join([f"On this computer the C {what}.", *said]))
