"""`bittrue doctor`."""

from typing import Annotated, Any

import hil
from hil.cli import terminal
from hil.cli.options import Json, option
from hil.outputs import check_outputs, write_json

_HEADINGS = {"build": "Toolchains", "emulate": "Emulators", "flash": "Programmers"}


def command(
    board: Annotated[
        str | None, option("--board", metavar="BOARD", help="Only what this board or TOML file needs.")
    ] = None,
    json: Json = None,
) -> None:
    """Say which toolchains, emulators and programmers are installed or missing, and what is plugged in."""
    check_outputs([json], [board])
    report = hil.doctor(board)
    for purpose, heading in _HEADINGS.items():
        if rows := [_program(each) for each in report["programs"] if each["purpose"] == purpose]:
            _section(heading, rows)
    readiness = [[each["name"], *(_ability(each[key]) for key in _HEADINGS)] for each in report["boards"]]
    _section("Boards", [["", *_HEADINGS], *readiness])
    _section("Serial ports", [_port(port) for port in report["ports"]] or [["none found"]])
    terminal.say(f"Builds are cached in {report['cache']}, which is safe to delete.")
    if json is not None:
        write_json(json, report)


def _section(heading: str, rows: list[list[str]]) -> None:
    terminal.say(heading)
    terminal.say_table(rows, "  ")
    terminal.say("")


def _program(program: dict[str, Any]) -> list[str]:
    state = (program["version"] or "installed") if program["ready"] else f"missing. {program['remedy']}"
    return [program["name"], state]


def _ability(ability: dict[str, Any] | None) -> str:
    if ability is None:
        return "-"
    return ability["program"] if ability["ready"] else f"needs {ability['program']}"


def _port(port: dict[str, Any]) -> list[str]:
    guess = f"may be {' or '.join(port['boards'])}" if port["boards"] else ""
    return [port["device"], port["usb_id"] or "", port["description"], guess, port["problem"] or ""]
