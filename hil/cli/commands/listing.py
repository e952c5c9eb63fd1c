"""`bittrue list`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import hil
from hil.cli.options import Json
from hil.cli.terminal import say, say_table
from hil.outputs import check_outputs, write_json


def command(
    tracker: Annotated[
        str | None,
        typer.Argument(metavar="TRACKER", help="Explain this tracker's outputs and parameters."),
    ] = None,
    json: Json = None,
) -> None:
    """Show the trackers, blocks, parameters and boards."""
    check_outputs([json], [Path(tracker)] if tracker else [])
    if tracker is None:
        report = {"trackers": hil.list_trackers(), "blocks": hil.list_blocks(), "boards": hil.list_boards()}
        _say_overview(report)
    else:
        report = {"trackers": hil.list_trackers(tracker)}
        _say_details(report["trackers"][0])
    if json is not None:
        write_json(json, report)


def _say_overview(report: dict[str, Any]) -> None:
    import textwrap

    say("Trackers (the first method is the default; `bittrue list TRACKER` explains the parameters)")
    for family in report["trackers"]:
        say("")
        say_table([(method["name"], method["summary"]) for method in family["methods"]], "  ")
        names = ", ".join(_parameters_by_name(family))
        say(textwrap.fill(f"parameters: {names}", 110, initial_indent=" " * 4, subsequent_indent=" " * 6))
    say("\nBlocks (each runs alone, or as a stage of a chain)\n")
    say_table([(block["name"], block["summary"]) for block in report["blocks"]], "  ")
    say("\nBoards\n")
    say_table([(board["name"], board["summary"]) for board in report["boards"]], "  ")


def _say_details(family: dict[str, Any]) -> None:
    methods = family["methods"]
    say("Methods")
    say_table([(method["name"], method["summary"]) for method in methods], "  ")
    say("\nOutput columns")
    columns = {column["name"]: column["doc"] for method in methods for column in method["columns"]}
    say_table(list(columns.items()), "  ")
    say("\nParameters")
    for name, by_method in _parameters_by_name(family).items():
        first = next(iter(by_method.values()))
        marks = [text for key, text in _MARKS.items() if first[key]]
        say(f"  {name} = {_defaults(by_method, len(methods))}")
        say(f"      {first['doc']} [{'; '.join([first['allowed'], *marks])}]")


_MARKS = {"size": "fixed when C is generated", "float_only": "float engine only"}


def _parameters_by_name(family: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Parameter -> method -> its description there."""
    parameters: dict[str, dict[str, Any]] = {}
    for method in family["methods"]:
        for parameter in method["parameters"]:
            parameters.setdefault(parameter["name"], {})[method["method"]] = parameter
    return parameters


def _defaults(by_method: dict[str, Any], method_count: int) -> str:
    """One value if every method has it, or else each value with the methods that do."""
    methods_by_default: dict[str, list[str]] = {}
    for method, parameter in by_method.items():
        methods_by_default.setdefault(str(parameter["default"]), []).append(method)
    return ", ".join(
        default if len(methods) == method_count else f"{default} ({', '.join(methods)})"
        for default, methods in methods_by_default.items()
    )
