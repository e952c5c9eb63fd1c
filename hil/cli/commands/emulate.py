"""`bittrue emulate`."""

import time
from typing import Any

import hil
from hil.cli import terminal
from hil.cli.commands.block_option import Block
from hil.cli.options import Json, with_build_options, with_tracker_job
from hil.outputs import check_outputs, write_json

_LOOK_SECONDS = 0.2


@with_tracker_job
@with_build_options
def command(job: "hil.Job", bench_options: dict[str, Any], block: Block = None, json: Json = None) -> None:
    """Keep a virtual board running until Ctrl-C.

    The first line of output ends with its port.
    """
    import boards

    check_outputs([json], job.input_files())
    name = hil.Bench(**bench_options).description.name
    with hil.emulate(job, block=block, **bench_options) as running:
        try:
            if json is not None:
                write_json(json, {"tracker": job.tracker.name, "board": name, "port": running.port})
            terminal.say(f"{job.tracker.name} is running on a virtual {name} at {running.port}")
            buffers = ["--block", str(block)] if block else []
            advice = terminal.command_line(
                ["bittrue", "verify", *job.arguments(), *buffers, "--port", running.port]
            )
            terminal.aside(f"Check it with: {advice}\nCtrl-C stops it.")
            while running.failure() is None:
                time.sleep(_LOOK_SECONDS)
        except KeyboardInterrupt:
            return
        raise boards.BoardError(f"The virtual {name} has stopped: {running.failure()}.")
