"""How much of each generated library the covering vectors reach, and how many one-token faults they catch.

Run: python benchmarks/fault_injection.py [--faults 40] [--plain] [--survivors] [NAME ...].
It needs gcc and gcov. The vectors run as the C self-test. Branches are gcov's, in the library's C file and
in the primitives that it uses. A fault turns + into -, < into >, or the reverse, or shifts by one more.
A crash or a hang counts as caught. A fault that does not compile is left out. One that survives is void
if gcc makes the same machine code of it.
"""

import argparse
import contextlib
import gzip
import json
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import codegen
import hil
from hil import vectors
from hil.coverage import Case
from hil.coverage.plain_python import PlainPython

SWAPS = {"+": "-", "-": "+", "+=": "-=", "-=": "+=", "<": ">", ">": "<", "<=": ">=", ">=": "<="}
TOKEN = re.compile(
    r"/\*.*?\*/|^#[^\n]*|(?<=\s)(?:([+\-<>]=?)(?=\s)|(?:<<|>>) (\d+))", re.DOTALL | re.MULTILINE
)
INCLUDES = ["-Ilib", "-Ifirmware", "-w"]


def faults_of(source: str) -> list[tuple[int, int, str]]:
    """Each as the span that it replaces, and the new text."""
    return [
        (*match.span(1), SWAPS[match[1]]) if match[1] else (*match.span(2), str(int(match[2]) + 1))
        for match in TOKEN.finditer(source)
        if match.lastindex
    ]


def call(folder: Path, *command: str) -> None:
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def passes(folder: Path, source: str, seconds: float, *flags: str) -> bool:
    (folder / "library.c").write_text(source)
    call(folder, "gcc", *INCLUDES, *flags, "library.c", *map(str, folder.glob("*.o")), "-o", "library")
    try:
        return subprocess.run(["./library"], cwd=folder, capture_output=True, timeout=seconds).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def branches(folder: Path, source: str) -> list[tuple[str, int, bool]]:
    """Each with its file, its line, and whether it was taken. A primitive counts once."""
    if not passes(folder, source, 600, "--coverage"):
        sys.exit(f"With no fault in it: {subprocess.getoutput(str(folder / 'library'))}")
    call(folder, "gcov", "-b", "--json-format", *map(str, folder.glob("*.gcda")))
    (report,) = folder.glob("*.json.gz")
    return [
        (file["file"], line["line_number"], branch["count"] > 0)
        for file in json.loads(gzip.decompress(report.read_bytes()))["files"]
        for line in file["lines"]
        for branch in line["branches"]
    ]


def machine_code(folder: Path, source: str) -> bytes:
    (folder / "library.c").write_text(source)
    call(folder, "gcc", *INCLUDES, "-O1", "-S", "library.c")
    return (folder / "library.s").read_bytes()


def row(name: str, counts: list[int]) -> str:
    own, of_own, every, of_every, caught, tried, void = counts
    return (
        f"{name:17} branches {own:4}/{of_own:<4} {own / of_own:4.0%}, "
        f"with primitives {every / of_every:4.0%}; faults {caught:3}/{tried:<3} {void:2} void"
    )


def check_plain_python(job: hil.Job, saved: vectors.Vectors) -> None:
    design = job.design
    python = PlainPython(design, seconds=1.5)
    for index, run in enumerate(saved.runs[1:]):
        state = None if run.start_state is None else design.state.unpack(run.start_state)[0]
        case = Case(design.params.unpack(run.coefficients)[0], state, design.input.unpack(run.inputs))
        python.check(case, f"in covering run {index}", whole=True)
    for fault in python.faults[:3]:
        print(f"{design.name}: {fault}")


def measure(name: str, options: argparse.Namespace, folder: Path) -> list[int]:
    """The counts that `row` prints."""
    job, began = hil.Job(name), time.monotonic()
    saved = vectors.record(job, cover=not options.plain)
    seconds = time.monotonic() - began
    vectors.write_selftest(saved, folder)
    check_plain_python(job, saved)
    stem = f"lib/{codegen.c_name(job.design)}"
    source = (folder / f"{stem}.c").read_text()
    call(
        folder,
        "gcc",
        *INCLUDES,
        "-O1",
        "-c",
        "selftest/selftest.c",
        "firmware/bittrue_app.c",
        f"{stem}_defaults.c",
    )
    began = time.monotonic()
    reached = branches(folder, source)
    patience = 2 + 2 * (time.monotonic() - began)
    faults = faults_of(source)
    faults = sorted(random.Random(options.seed).sample(faults, min(options.faults, len(faults))))
    outcomes = {}
    for start, stop, new in faults:
        with contextlib.suppress(subprocess.CalledProcessError):
            outcomes[start, stop, new] = passes(folder, source[:start] + new + source[stop:], patience)
    faults, survivors = list(outcomes), [fault for fault, survived in outcomes.items() if survived]
    original = machine_code(folder, source) if survivors else b""
    void = [
        (a, b, new)
        for a, b, new in survivors
        if machine_code(folder, source[:a] + new + source[b:]) == original
    ]
    own, every = [taken for file, _, taken in reached if file == "library.c"], [each[2] for each in reached]
    counts = [
        sum(own),
        len(own),
        sum(every),
        len(every),
        len(faults) - len(survivors),
        len(faults),
        len(void),
    ]
    size = sum(len(part) for run in saved.runs for part in vars(run).values() if isinstance(part, bytes))
    print(f"{row(name, counts)} {len(saved.runs):4} runs {size / 1024:5.0f} KiB {seconds:5.1f} s", flush=True)
    survivors = [fault for fault in survivors if fault not in void]
    for start, stop, new in survivors if options.survivors else ():
        before, after = source[:start].rpartition("\n")[2], source[stop:].partition("\n")[0]
        print(f"    survives: {before.lstrip()}[{source[start:stop]} to {new}]{after}")
    missed = dict.fromkeys((file, line) for file, line, taken in reached if not taken and file == "library.c")
    for file, line in missed if options.untaken else ():
        print(f"    untaken: {file}:{line}: {(folder / file).read_text().splitlines()[line - 1].strip()}")
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--faults", type=int, default=40, help="the most that are drawn for each library")
    parser.add_argument("--seed", type=int, default=0, help="of that draw")
    parser.add_argument("--plain", action="store_true", help="the scenario alone, without covering runs")
    parser.add_argument("--survivors", action="store_true", help="list the faults that were not caught")
    parser.add_argument(
        "--untaken", action="store_true", help="list the lines with a branch that was not taken"
    )
    options = parser.parse_args()
    methods = [method["name"] for family in hil.list_trackers() for method in family["methods"]]
    results = []
    for name in options.names or methods + [block["name"] for block in hil.list_blocks()]:
        with tempfile.TemporaryDirectory(prefix="bittrue-") as folder:
            results.append(measure(name, options, Path(folder)))
    print(row("In all", list(map(sum, zip(*results, strict=True)))))


if __name__ == "__main__":
    main()
