"""`bittrue info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import hil
from hil.cli.options import Json, with_input_options
from hil.cli.terminal import listener, say_table
from hil.outputs import check_outputs, write_json

_SECONDS = ("duration", "first_time", "last_time")
_HERTZ = ("rate", "centre_frequency", "strongest_frequency")


@with_input_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A capture or a log.")],
    input_options: dict[str, Any],
    json: Json = None,
) -> None:
    """Say what a recording holds."""
    check_outputs([json], [file])
    facts = hil.info(file, **input_options)
    for text in facts["warnings"]:
        listener.warn(text)
    for text in facts["notes"]:
        listener.note(text)
    say_table(
        [(key.replace("_", " "), _shown(key, facts)) for key in facts if key not in ("notes", "warnings")]
    )
    if json is not None:
        write_json(json, facts)


def _shown(key: str, facts: dict[str, Any]) -> str:
    value = facts[key]
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if "channels" not in facts:  # a log keeps its own units
        return f"{value:.15g}" if abs(value) >= 1e4 else f"{value:.6g}"
    if key in _SECONDS:
        return f"{value:.12g} {'s' if facts['rate'] else 'samples'}"
    if key in _HERTZ:
        return f"{value:.12g} {'Hz' if facts['rate'] or key == 'centre_frequency' else 'cycles a sample'}"
    return f"{value:.6g}"
