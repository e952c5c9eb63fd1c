"""`bittrue flash`."""

from pathlib import Path
from typing import Annotated, Any

import hil
from hil.cli import terminal
from hil.cli.commands.block_option import Block
from hil.cli.options import Json, option, with_build_options, with_tracker_job
from hil.outputs import check_outputs, write_json


@with_tracker_job
@with_build_options
def command(
    job: "hil.Job",
    bench_options: dict[str, Any],
    output: Annotated[
        Path, option("-o", "--output", metavar="DIR", help="The folder for the ELF, HEX and BIN files.")
    ] = Path("build"),
    port: Annotated[
        str | None,
        option("--port", metavar="PORT", help="The board's serial port. [default: found by its USB id]"),
    ] = None,
    programmer: Annotated[
        str | None,
        option("--programmer", metavar="TOOL", help="pyocd, openocd or avrdude. [default: the board's]"),
    ] = None,
    files_only: Annotated[bool, option("--files-only", help="Write the files and program nothing.")] = False,
    block: Block = None,
    json: Json = None,
) -> None:
    """Build a tracker's test firmware and program a real board with it."""
    if json is not None and json.parent != output:
        check_outputs([json], job.input_files())
    bench_options = bench_options | {"block": block}
    board = hil.Bench(**bench_options).description
    done = hil.flash(job, output, port=port, programmer=programmer, program=not files_only, **bench_options)
    image = done.image
    if json is not None:
        sizes = {key: getattr(image, key) for key in ("flash_bytes", "ram_bytes", "stack_bytes", "baud")}
        facts = {key: getattr(done, key) for key in ("files", "address", "programmer", "port")}
        write_json(json, {"tracker": job.tracker.name, "board": board.name, **facts, **sizes})
    terminal.say(f"Wrote {', '.join(map(str, done.files))} (the BIN belongs at {done.address:#x})")
    terminal.say(
        f"It takes {image.flash_bytes:,} of {board.flash_bytes:,} bytes of flash, and "
        f"{image.ram_bytes + image.stack_bytes:,} of {board.ram_bytes:,} bytes of RAM with the stack."
    )
    if done.programmer is not None:
        terminal.say(f"Flashed {job.tracker.name} to {board.name} with {done.programmer}.")
    chosen = bench_options["board"] or board.name
    same = [] if image.baud == board.baud else ["--baud", str(image.baud)]
    same += ["--block", str(block)] if block else []
    check = ["bittrue", "verify", *job.arguments(), "--board", chosen, *same, "--port", done.port or "PORT"]
    terminal.say(f"Check the board with: {terminal.command_line(check)}")
