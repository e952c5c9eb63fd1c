"""Runs every method and block on every board against the fixed-point model, in buffers where they fit.

    python benchmarks/board_table.py [--write] [--samples N] [--boards B ...] [--methods NAME ...]

It prints the exceptions, which `--write` puts into docs/boards.md. It exits with 1 if any run differs or
fails. Firmware that does not fit is no failure.
"""

import argparse
import re
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import boards
import hil
from hil.link import LinkError
from hil.verification import Exactness

MANUAL = Path(__file__).parents[1] / "docs" / "boards.md"
PLACE = re.compile(r"(?<=<!-- board table -->\n).*?(?=<!-- end of board table -->)", re.DOTALL)
EXACT, TOO_LARGE, FAILED = "exact", "does not fit", "failed"
BLOCK = 37  # no multiple of a frame or of a group of rows


def run(job: hil.Job, board: str, block: int | None) -> str:
    exactness = Exactness()
    try:
        with hil.Bench(board=board, block=block).attach(job.design) as attached:
            for _ in exactness.compare_ready(attached.link, job.first_trial, block):
                pass
    except boards.DoesNotFit:
        return TOO_LARGE
    except (boards.BoardError, LinkError) as error:
        print(f"{job.name} on {board}: {error}", file=sys.stderr)
        return FAILED
    if exactness.first:
        print(f"{job.name} on {board}: {exactness.first.describe(False)}", file=sys.stderr)
    return EXACT if exactness.passed and exactness.samples == job.first_trial.length else FAILED


def outcomes(name: str, board_names: list[str], samples: int) -> dict[str, str]:
    job = hil.Job(name, samples=min(samples, hil.load_tracker(name).twin.samples))
    found = {board: run(job, board, BLOCK) for board in board_names}
    return {board: run(job, board, None) if seen == TOO_LARGE else seen for board, seen in found.items()}


def main() -> int:
    shipped = [method["name"] for family in hil.list_trackers() for method in family["methods"]]
    shipped += [block["name"] for block in hil.list_blocks()]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--write", action="store_true", help="replace the table in docs/boards.md")
    parser.add_argument("--samples", type=int, default=1000, help="at most this many of each scenario")
    parser.add_argument("--boards", nargs="+", default=boards.names())
    parser.add_argument("--methods", nargs="+", default=shipped)
    options = parser.parse_args()

    exceptions = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        each = partial(outcomes, board_names=options.boards, samples=options.samples)
        for name, found in zip(options.methods, pool.map(each, options.methods), strict=True):
            print(name, {board: seen for board, seen in found.items() if seen != EXACT} or EXACT, flush=True)
            for board, seen in found.items():
                exceptions[board, seen] += [f"`{name}`"] * (seen != EXACT)
    rows = [
        f"| `{board}` | {seen} | {', '.join(names)} |\n"
        for (board, seen), names in sorted(exceptions.items())
        if names
    ]
    table = "| Board | Exception | At their defaults |\n|---|---|---|\n" + "".join(rows)
    print(table)
    if options.write:
        MANUAL.write_text(PLACE.sub(lambda _: table, MANUAL.read_text(encoding="utf-8")), encoding="utf-8")
    return int(any(seen == FAILED and names for (_, seen), names in exceptions.items()))


if __name__ == "__main__":
    sys.exit(main())
