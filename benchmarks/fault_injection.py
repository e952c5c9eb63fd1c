"""How much of each generated library the covering vectors reach, and how many one-token faults they catch.

Run: python benchmarks/fault_injection.py [--faults N] [--write] [--survivors] [--untaken] [NAME ...].
It needs gcc, gcov and clang, and exits 1 if a design misses a target. The vectors run as the C self-test.
A crash or a hang counts as caught. A fault that does not compile is left out.
"""

import argparse
import gzip
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import covering_vectors
import harmless
import mutants
from mutants import Fault

import codegen
import hil
from hil import vectors
from hil.vectors.selftest import selftest_bytes

BRANCHES, FAULTS, SECONDS = 0.90, 0.95, 60
INCLUDES = ["-Ilib", "-Ifirmware", "-w"]
PAGE = Path(__file__).parent / "results" / "coverage.md"
TEXT = """# What covering vectors reach

Written by `python benchmarks/fault_injection.py --write`, which runs each design's covering vectors as the
self-test, with no more than the start of its scenario. Branches are gcov's, unoptimised: in the library's C
file, and with the primitives that it uses. A fault is `+` for `-`, `<` for `>`, the reverse, or a shift by
one more. Every fault of the C file is tried, or {faults} drawn at random where there are more.

The targets are 90 % of branches either way, 95 % of the faults that can change a result, and a minute to
compile the kernels, search and record, on one core. Missed: {misses}.

| Design | Branches | With primitives | Faults caught | Of those that can show | Runs | KiB | Seconds |
|---|---|---|---|---|---|---|---|
{rows}

The last row sums the counts, and has the most runs, KiB and seconds.

## Survivors that change nothing

| Faults | Why no vectors can catch them |
|---|---|
{reasons}

## Other survivors

These count as missed, since nothing proves them harmless. Most skip the zeroing of an array that is then
filled, or negate a sum of which only the modulus is used. The brackets hold the fault.

| Line | In |
|---|---|
{others}
"""


@dataclass(frozen=True)
class Branch:
    file: str
    function: str
    text: str
    taken: bool


@dataclass(frozen=True)
class Survivor:
    text: str
    reason: str | None  # why no vectors could catch it


@dataclass(frozen=True)
class Measured:
    name: str
    branches: list[Branch]
    faults: int
    survivors: list[Survivor]
    runs: int
    size: int
    seconds: float

    def taken(self, own: bool) -> tuple[int, int]:
        counted = [each.taken for each in self.branches if each.file == "library.c" or not own]
        return sum(counted), len(counted)

    def caught(self, of_all: bool) -> tuple[int, int]:
        left_out = 0 if of_all else sum(bool(each.reason) for each in self.survivors)
        return self.faults - len(self.survivors), self.faults - left_out

    def misses(self) -> list[str]:
        shares = {
            "branches": (self.taken(own=True), BRANCHES),
            "branches with primitives": (self.taken(own=False), BRANCHES),
            "faults": (self.caught(of_all=False), FAULTS),
        }
        missed = [what for what, ((part, whole), least) in shares.items() if part < least * whole]
        return missed + ["time"] * (self.seconds > SECONDS)

    def row(self) -> str:
        counts = self.taken(own=True), self.taken(own=False), self.caught(True), self.caught(False)
        shares = [f"{part}/{whole}, {100 * part // whole if whole else 100} %" for part, whole in counts]
        cells = [f"`{self.name}`", *shares, self.runs, round(self.size / 1024), f"{self.seconds:.0f}"]
        return f"| {' | '.join(map(str, cells))} |"


def call(folder: Path, *command: str) -> bytes:
    return subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout


def build(folder: Path, source: str, *flags: str) -> None:
    (folder / "library.c").write_text(source)
    call(folder, "gcc", *INCLUDES, *flags, "library.c", *map(str, folder.glob("*.o")), "-o", "library")


def passes(folder: Path, seconds: float, fault: int = -1) -> bool:
    try:
        chosen = os.environ | {mutants.VARIABLE: str(fault)}
        ran = subprocess.run(["./library"], cwd=folder, env=chosen, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        return False
    return ran.returncode == 0


def timed_without_fault(folder: Path) -> float:
    began = time.monotonic()
    if not passes(folder, 600):
        sys.exit(f"The self-test fails with no fault in it: {folder}")
    return time.monotonic() - began


def branches(folder: Path, source: str) -> list[Branch]:
    """Unoptimised, so that a primitive counts once."""
    build(folder, source, "--coverage")
    timed_without_fault(folder)
    call(folder, "gcov", "-b", "--json-format", *map(str, folder.glob("*.gcda")))
    (report,) = folder.glob("*.json.gz")
    found = []
    for file in json.loads(gzip.decompress(report.read_bytes()))["files"]:
        lines = (folder / file["file"]).read_text().splitlines()
        for line in file["lines"]:
            place = file["file"], line["function_name"], lines[line["line_number"] - 1].strip()
            found += [Branch(*place, branch["count"] > 0) for branch in line["branches"]]
    return found


def outcomes(folder: Path, source: str, faults: list[Fault], *flags: str) -> dict[Fault, bool]:
    """Whether each fault passes the self-test."""
    build(folder, mutants.with_switches(source, faults), "-O1", *flags)
    patience = 2 + 3 * timed_without_fault(folder)
    found = {fault: passes(folder, patience, index) for index, fault in enumerate(faults) if fault.operands}
    for fault in (fault for fault in faults if not fault.operands):
        try:
            build(folder, fault.applied(source))
        except subprocess.CalledProcessError:
            continue
        found[fault] = passes(folder, patience)
    return found


def explained(folder: Path, source: str, survivors: list[Fault]) -> list[Survivor]:
    reasons = {fault: harmless.reason(folder, source, fault, INCLUDES) for fault in survivors}
    shifts = [fault for fault in survivors if not reasons[fault] and harmless.may_be_a_count(source, fault)]
    if shifts:
        passed = outcomes(folder, source, shifts, "-fsanitize=shift-exponent", "-fno-sanitize-recover")
        reasons |= {fault: harmless.WRAPPED_COUNT for fault in passed if not passed[fault]}
    return [Survivor(fault.shown(source), reason) for fault, reason in reasons.items()]


def measure(name: str, options: argparse.Namespace, folder: Path) -> Measured:
    saved, seconds = covering_vectors.recorded(name, options.keep)
    runs = saved.runs[:1] if options.plain else covering_vectors.shortened(saved).runs
    vectors.write_selftest(replace(saved, runs=runs), folder)
    stem = f"lib/{codegen.c_name(hil.Job(name).design)}"
    source = (folder / f"{stem}.c").read_text()
    call(folder, "gcc", *INCLUDES, "-O2", "-c", "selftest/selftest.c", "firmware/bittrue_app.c")
    call(folder, "gcc", *INCLUDES, "-c", f"{stem}_defaults.c")
    reached, every = branches(folder, source), mutants.faults_of(source)
    drawn = random.Random(options.seed).sample(every, min(options.faults, len(every)))
    passed = outcomes(folder, source, sorted(drawn, key=lambda fault: fault.start))
    survivors = explained(folder, source, [fault for fault in passed if passed[fault]])
    size = selftest_bytes(saved)
    return Measured(name, reached, len(passed), survivors, len(runs), size, seconds)


def page(results: list[Measured], options: argparse.Namespace) -> str:
    reasons = Counter(each.reason for found in results for each in found.survivors if each.reason)
    others: dict[str, list[str]] = {}
    for found in results:
        for each in found.survivors:
            if not each.reason:
                others.setdefault(each.text, []).append(f"`{found.name}`")
    whole = Measured(
        "all",
        [each for found in results for each in found.branches],
        sum(found.faults for found in results),
        [each for found in results for each in found.survivors],
        *(max(getattr(found, name) for found in results) for name in ("runs", "size", "seconds")),
    )
    return TEXT.format(
        faults=options.faults,
        rows="\n".join(found.row() for found in [*results, whole]),
        misses="; ".join(f"`{x.name}`, {' and '.join(x.misses())}" for x in results if x.misses()) or "none",
        reasons="\n".join(f"| {count} | {reason} |" for reason, count in reasons.most_common()),
        others="\n".join(
            f"| `{text.replace('|', chr(92) + '|')}` | {', '.join(dict.fromkeys(names))} |"
            for text, names in others.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    covering_vectors.add_arguments(parser)
    parser.add_argument("--faults", type=int, default=300, help="the most that are drawn for each library")
    parser.add_argument("--seed", type=int, default=0, help="of that draw")
    parser.add_argument("--plain", action="store_true", help="the scenario alone, without covering runs")
    parser.add_argument("--survivors", action="store_true", help="list the faults that were not caught")
    parser.add_argument("--untaken", action="store_true", help="list the branches that were not taken")
    parser.add_argument("--write", action="store_true", help=f"write {PAGE.name} in results/")
    options = parser.parse_args()
    results = []
    for name in covering_vectors.names(options):
        began = time.monotonic()
        with tempfile.TemporaryDirectory(prefix="bittrue-") as folder:
            results.append(found := measure(name, options, Path(folder)))
        misses = (f"MISSED: {what}." for what in found.misses())
        print(found.row(), *misses, f"({time.monotonic() - began:.0f} s)", flush=True)
        for each in found.survivors if options.survivors else ():
            print(f"    {'harmless' if each.reason else 'survives'}: {each.text}")
        for branch in found.branches if options.untaken else ():
            if not branch.taken:
                print(f"    untaken: {branch.function}: {branch.text}")
    if options.write:
        PAGE.write_text(page(results, options))
    sys.exit(any(found.misses() for found in results))


if __name__ == "__main__":
    main()
