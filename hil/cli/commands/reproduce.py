"""`bittrue reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

import hil
from hil.cli.options import Json, Seed, option
from hil.cli.terminal import listener, say, say_table
from hil.outputs import check_outputs, write_json


def command(
    paper: Annotated[
        str, typer.Argument(metavar="PAPER", help="The tracker whose paper it is, as in `bittrue list`.")
    ],
    output: Annotated[
        Path | None,
        option("-o", "--output", metavar="DIR", help="Write into this folder. [default: reproduce-PAPER]"),
    ] = None,
    trials: Annotated[
        int | None,
        option("--trials", metavar="N", help="Monte Carlo trials. [default: each experiment's own]"),
    ] = None,
    workers: Annotated[
        int | None, option("--workers", metavar="N", help="Processes to run. [default: one a core]")
    ] = None,
    seed: Seed = 0,
    json: Json = None,
) -> None:
    """Rerun a paper's experiments, with float and fixed point side by side."""
    from hil.reproduction import folder, tables

    output = output or Path(f"reproduce-{paper}")
    if json is not None and (output.is_dir() or json.resolve().parent != output.resolve()):
        check_outputs([json])
    result = hil.reproduce(paper, output, trials=trials, seed=seed, workers=workers, listener=listener)
    if json is not None:
        write_json(json, result.as_json())
    say(f"{result.title}\n{tables.NOTATION}")
    for table in result.tables:
        say(f"\n{table.title}")
        say_table(tables.cells(table), "  ")
        if table.note:
            say(f"  {table.note}")
    say(f"\nWrote {len(result.tables)} tables and {len(result.plots)} figures: see {output / folder.PAGE}")
