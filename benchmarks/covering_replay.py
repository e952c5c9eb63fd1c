"""Replays every design's covering vectors under gcc and clang at -O0, -O2 and -Os, and on the emulated AVR.

Run: python benchmarks/covering_replay.py [--write] [NAME ...]. It needs gcc, clang, avr-gcc and
qemu-system-avr, and exits 1 if a bit differs or a compiler warns. Firmware that does not fit is no failure.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import covering_vectors

import boards
from hil import vectors
from hil.link import LinkError

PAGE = Path(__file__).parent / "results" / "covering-replay.md"
BUILDS = [(compiler, f"-O{level}") for compiler in ("gcc", "clang") for level in "02s"]
FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Ilib", "-Ifirmware"]
BLOCK = 37  # no multiple of a frame or of a group of rows
EXACT, TOO_LARGE, FAILED = "exact", "does not fit", "failed"
HEADING = """# Where covering vectors replay

Written by `python benchmarks/covering_replay.py --write`, for every method and block at its defaults.
gcc and clang build the library for the self-test, which runs `_step` and `_process`. The AVR is an emulated
Arduino Mega, with 8 KiB of RAM. It plays the long runs in buffers where those fit, and the others in steps.

| Build | Exact | Failed | Does not fit |
|---|---|---|---|
"""


def natively(saved: vectors.Vectors, folder: Path) -> dict[str, str]:
    """The self-test, with the library built each way."""

    def run(*command: str) -> bool:
        ran = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if ran.returncode:
            print(f"{saved.tracker}: {' '.join(command)}\n{ran.stdout}{ran.stderr[:2000]}", file=sys.stderr)
        return ran.returncode == 0

    vectors.write_selftest(saved, folder)
    sources = [str(path) for path in (folder / "lib").glob("*.c")]
    is_ready = run("gcc", *FLAGS, "-O1", "-c", "selftest/selftest.c", "firmware/bittrue_app.c")
    return {
        " ".join(build): EXACT
        if is_ready
        and run(*build, *FLAGS, *sources, "selftest.o", "bittrue_app.o", "-o", "test")
        and run("./test")
        else FAILED
        for build in BUILDS
    }


def on_avr(saved: vectors.Vectors, most_long: int | None) -> dict[str, str]:
    """Each run once: those that fill a buffer through `_process`, if there is room for one."""
    long = [run for run in saved.runs if run.samples > BLOCK][:most_long]
    buffers = replayed(replace(saved, runs=tuple(long)), BLOCK)
    rest = (*(run for run in saved.runs if run.samples <= BLOCK), *(long if buffers == TOO_LARGE else ()))
    return {
        "AVR, in steps": replayed(replace(saved, runs=rest), None),
        f"AVR, in buffers of {BLOCK}": buffers,
    }


def replayed(saved: vectors.Vectors, block: int | None) -> str:
    try:
        found = vectors.replay(saved, board="arduino-mega", block=block)
    except boards.DoesNotFit:
        return TOO_LARGE
    except (boards.BoardError, LinkError) as error:
        print(f"{saved.tracker} on the AVR: {error}", file=sys.stderr)
        return FAILED
    if not found.passed:
        print(saved.tracker, *found.describe(), sep="\n", file=sys.stderr)
    return EXACT if found.passed else FAILED


def listed(names: list[str]) -> str:
    return ", ".join(names) or "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    covering_vectors.add_arguments(parser)
    parser.add_argument("--write", action="store_true", help=f"write {PAGE.name} in results/")
    parser.add_argument("--long-runs", type=int, help="the most that the AVR plays, which takes its time")
    options = parser.parse_args()
    table: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in covering_vectors.names(options):
        saved = covering_vectors.shortened(covering_vectors.recorded(name, options.keep)[0], most_samples=300)
        with tempfile.TemporaryDirectory(prefix="bittrue-") as folder:
            found = natively(saved, Path(folder))
        found |= on_avr(saved, options.long_runs)
        print(name, {where: seen for where, seen in found.items() if seen != EXACT} or EXACT, flush=True)
        for where, seen in found.items():
            table[where][seen].append(f"`{name}`")
    if options.write:
        rows = [
            f"| {where} | {len(seen[EXACT])} | {listed(seen[FAILED])} | {listed(seen[TOO_LARGE])} |\n"
            for where, seen in table.items()
        ]
        most = options.long_runs
        note = (
            f"\nWith `--long-runs {most}`: the AVR played every short run, and the first {most} long ones.\n"
        )
        PAGE.write_text(HEADING + "".join(rows) + note * bool(most))
    sys.exit(any(seen[FAILED] for seen in table.values()))


if __name__ == "__main__":
    main()
