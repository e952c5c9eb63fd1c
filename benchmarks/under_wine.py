"""Runs this checkout in Windows Python under Wine, and compares it with Linux. .ci/wine sets that up.

Wine starts neither the bundled compiler nor QEMU here, so the board is built and emulated on the Linux side.
"""

import os
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sigmf
import soundfile
from scipy.io import savemat

import hil
from boards.emulation import running

ROOT = Path(__file__).resolve().parents[1]
WINDOWS_PYTHON = Path(sys.argv[1])
SECONDS = 600


def windows_path(path: Path) -> str:
    return "Z:" + str(path).replace("/", "\\")


def run(command: list, folder: Path, **variables: str) -> bytes:
    # Wine's Python needs pipes for all three streams.
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, input=b"", capture_output=True, timeout=SECONDS
    )
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-2000:]
    return done.stdout


def wine(folder: Path, *words: str) -> bytes:
    libraries = windows_path(WINDOWS_PYTHON.parent / "Library" / "bin")
    cache = windows_path(WINDOWS_PYTHON.parents[1] / "cache")
    variables = {"PYTHONPATH": windows_path(ROOT), "WINEPATH": libraries, "BITTRUE_CACHE": cache}
    return run(["wine", WINDOWS_PYTHON, *words], folder, **variables, NUMBA_CACHE_DIR=cache)


def on_both(folder: Path, *words: str) -> tuple[bytes, bytes]:
    """What a command prints on Windows and on Linux."""
    return wine(folder, "-m", "hil", *words), run([sys.executable, "-m", "hil", *words], folder)


def fixed_engine(folder: Path) -> None:
    ours, theirs = on_both(folder, "track", "jump", "--engine", "fixed", "-o", "-")
    assert ours == theirs and ours.count(b"\n") > 100


def float_engine(folder: Path) -> None:
    tracks = on_both(folder, "track", "jump", "-o", "-")
    ours, theirs = (np.genfromtxt(text.splitlines()[1:], delimiter=",") for text in tracks)
    assert len(ours) > 100
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


def readers(folder: Path) -> None:
    tone = (np.exp(0.3j * np.arange(500)) / 2).astype(np.complex64)
    soundfile.write(folder / "tön 1.wav", tone.real, 8000)
    np.save(folder / "tön 1.npy", tone)
    savemat(folder / "tön 1.mat", {"tone": tone})
    tone.tofile(folder / "tön 1.cf32")
    tone.tofile(folder / "tön 1.sigmf-data")
    sigmf.SigMFFile(global_info={"core:datatype": "cf32_le"}).tofile(folder / "tön 1.sigmf-meta")
    rows = "".join(f"{at},{value:.4f}\r\n" for at, value in enumerate(tone.real))
    (folder / "tön 1.csv").write_bytes(f"time,level µV\r\n{rows}".encode())
    script = """import hashlib, hil
for kind in ("wav", "npy", "mat", "cf32", "sigmf-meta", "csv"):
    signal = hil.Job("fir", "t\\xf6n 1." + kind, gain=1).first_trial.prepared.signal
    print(hashlib.sha256(signal.read(0, 500).tobytes()).hexdigest())"""
    ours = wine(folder, "-c", script).split()
    assert len(ours) == 6 and ours == run([sys.executable, "-c", script], folder).split()


def generate(folder: Path) -> None:
    words = ["-m", "hil", "generate", "hop", "--board", "nucleo-f446re", "-o"]
    wine(folder, *words, "on windows")
    run([sys.executable, *words, "on linux"], folder)
    ours, theirs = (
        {path.relative_to(top): path.read_bytes() for path in top.rglob("*") if path.is_file()}
        for top in (folder / "on windows", folder / "on linux")
    )
    assert len(ours) > 10 and ours == theirs, [name for name in theirs if ours.get(name) != theirs[name]]


def makefile_without_sh(folder: Path) -> None:
    """Linux's make with cmd as its shell. A batch file that only writes its output is the compiler."""
    run([sys.executable, "-m", "hil", "generate", "jump", "--board", "cortex-m4", "-o", "c"], folder)
    stand_in = '@echo off\n:next\nif "%1"=="-o" goto found\nshift\ngoto next\n:found\necho.>%2\n'
    (folder / "c" / "compile.bat").write_text(stand_in, newline="\r\n")
    shell = folder / "c" / "cmd"
    shell.write_text(
        '#!/bin/sh\nprintf "@%s\\r\\n" "$2" >line.bat\nWINEDLLOVERRIDES= exec wine cmd /c line.bat\n'
    )
    shell.chmod(0o755)
    make = ["make", "SHELL=./cmd", "COMPILER=zig", "CC=compile.bat"]
    assert b"del build\\" in run([*make, "-n", "clean"], folder / "c")
    run([*make, "firmware"], folder / "c")
    assert (folder / "c/build/firmware.elf").exists() and list(folder.glob("c/build/lib/*.o"))
    run([*make, "clean"], folder / "c")
    assert not list(folder.glob("c/build/**/*.*"))


def verify_port(folder: Path) -> None:
    """Straight, and through a fake line that damages bytes. A port that is in use is refused."""
    start = running.RunningBoard
    running.RunningBoard = lambda job: start(running.Job(job.board, job.elf, job.command, use_socket=True))
    script = """import sys, hil
from hil.link import fake
with fake.FakeLine(sys.argv[1], fake.Damage(one_in=5000)) as line:
    assert hil.verify(hil.Job("jump", samples=500), board="microbit", port=line.port).passed
with hil.link.connect(sys.argv[1]):
    try:
        hil.link.connect(sys.argv[1]).__enter__()
    except hil.link.PortBusy:
        print("busy")"""
    with hil.emulate("jump", board="microbit") as board:
        words = ["verify", "jump", "--samples", "500", "--board", "microbit", "--port", board.port]
        assert b"PASSED" in wine(folder, "-m", "hil", *words)
        assert b"busy" in wine(folder, "-c", script, board.port)


def open_file(folder: Path) -> None:
    script = """import hil, hil.outputs
with open("held.csv", "w"):
    try:
        hil.outputs.write_text("held.csv", "new")
    except hil.UsageError as error:
        print(error)"""
    assert b"have it open" in wine(folder, "-c", script)
    assert [path.read_text() for path in folder.glob("held-*.csv")] == ["new"]


def killed_pool(folder: Path) -> None:
    parent = """import os, time, hil.parallel
pool = hil.parallel.Pool(2)
print(*set(pool.map(lambda _: os.getpid(), range(4))), flush=True)
time.sleep(600)"""
    script = """import _winapi, subprocess, sys
parent = subprocess.Popen([sys.executable, "-c", sys.argv[1]], stdout=subprocess.PIPE)
ids = parent.stdout.readline().split()
workers = [_winapi.OpenProcess(_winapi.PROCESS_ALL_ACCESS, False, int(each)) for each in ids]
parent.kill()
left = [each for each in workers if _winapi.WaitForSingleObject(each, 20_000)]
for each in left:
    _winapi.TerminateProcess(each, 1)
assert workers and not left"""
    wine(folder, "-c", script, parent)


def passes(check: Callable[[Path], None]) -> bool:
    began, complaint = time.monotonic(), None
    with tempfile.TemporaryDirectory(prefix="bittrue wine ") as folder:
        try:
            check(Path(folder))
        except (AssertionError, subprocess.TimeoutExpired):
            complaint = f"FAILED\n{traceback.format_exc()}"
    print(f"{check.__name__} ({time.monotonic() - began:.0f} s): {complaint or 'passed'}", flush=True)
    return complaint is None


if __name__ == "__main__":
    checks = [fixed_engine, float_engine, readers, generate, verify_port, open_file, killed_pool]
    checks.append(makefile_without_sh)
    results = [passes(check) for check in checks if check.__name__ in sys.argv[2:] or not sys.argv[2:]]
    sys.exit(not (results and all(results)))
