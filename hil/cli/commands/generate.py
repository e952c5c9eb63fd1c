"""`bittrue generate`."""

from pathlib import Path
from typing import Annotated

import hil
from hil import defaults
from hil.cli import terminal
from hil.cli.commands.block_option import Block
from hil.cli.options import Baud, Board, Json, option, with_job
from hil.outputs import check_outputs, write_json


@with_job
def command(
    job: "hil.Job",
    output: Annotated[Path, option("-o", "--output", metavar="DIR", help="The folder to write.")],
    board: Board = defaults.BOARD,
    baud: Baud = None,
    block: Block = None,
    json: Json = None,
) -> None:
    """Write a tracker as C, with test firmware for a board.

    With a FILE, the library's default coefficients hold what was estimated from it.
    """
    if json is not None and json.parent != output:
        check_outputs([json], job.input_files())
    paths = hil.generate(job, output, board=board, baud=baud, block=block)
    names = [path.relative_to(output).as_posix() for path in paths]
    if json is not None:
        write_json(json, {"tracker": job.tracker.name, "board": board, "folder": output, "files": names})
    library = [name.removeprefix("lib/") for name in names if name.startswith("lib/")]
    terminal.say(f"Wrote {job.tracker.name} to {output}")
    parts = [
        ("lib/", f"for your own firmware: {', '.join(library)}"),
        ("firmware/", f"test firmware for {board}"),
        ("Makefile, CMakeLists.txt", "build both without Python"),
    ]
    terminal.say_table(parts, "  ")
