"""Runs every method on every board against the fixed-point model, and writes the table in docs/boards.md.

    python benchmarks/board_table.py [--write] [--samples N] [--boards B ...] [--methods T:M ...]

It ends with status 1 if any run differs or fails. Firmware that does not fit is no failure.
"""

import argparse
import math
import re
import sys
from pathlib import Path

import boards
import hil
from hil.link import LinkError
from hil.verification import Exactness

MANUAL = Path(__file__).parents[1] / "docs" / "boards.md"
PLACE = re.compile(r"(?<=<!-- board table -->\n).*?(?=<!-- end of board table -->)", re.DOTALL)
EXACT, FAILED = "✓", "**failed**"


def run(job: hil.Job, board: str) -> str:
    """One cell of the table."""
    exactness = Exactness()
    try:
        with hil.Bench(board=board).attach(job.design) as attached:
            for _ in exactness.compare(attached.link, job.first_trial):
                pass
    except boards.DoesNotFit as error:
        return f"{math.ceil(error.needed / 1024)} KB {error.memory}"
    except (boards.BoardError, LinkError) as error:
        print(f"{job.name} on {board}: {error}", file=sys.stderr)
        return FAILED
    if exactness.first:
        print(f"{job.name} on {board}: {exactness.first.describe(False)}", file=sys.stderr)
    return EXACT if exactness.passed and exactness.samples == job.first_trial.length else FAILED


def main() -> int:
    methods = [method["name"] for family in hil.list_trackers() for method in family["methods"]]
    names = sorted(boards.names(), key=lambda name: bool(boards.load(name).programmers))
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--write", action="store_true", help="replace the table in docs/boards.md")
    parser.add_argument("--samples", type=int, default=1000, help="at most this many of each scenario")
    parser.add_argument("--boards", nargs="+", default=names)
    parser.add_argument("--methods", nargs="+", default=methods)
    options = parser.parse_args()

    lines = []

    def add_row(*cells: str) -> None:
        lines.append(f"| {' | '.join(cells)} |\n")
        print(lines[-1], end="", flush=True)

    add_row("Method", "Samples", *options.boards)
    add_row("---", "--:", *[":-:"] * len(options.boards))
    for method in options.methods:
        job = hil.Job(method, samples=min(options.samples, hil.load_tracker(method).twin.samples))
        add_row(f"`{method}`", str(job.first_trial.length), *(run(job, board) for board in options.boards))
    table = "".join(lines)
    if options.write:
        manual = MANUAL.read_text(encoding="utf-8")
        MANUAL.write_text(PLACE.sub(lambda _: table, manual), encoding="utf-8")
    return int(FAILED in table)


if __name__ == "__main__":
    sys.exit(main())
