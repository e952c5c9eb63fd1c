"""`bittrue ranges`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import hil
from hil.cli.options import Json, option, with_job
from hil.cli.terminal import say, say_table
from hil.outputs import check_outputs, write_json

_WIDEST_NAME = 26
_VERDICTS = {"proved": "never", "found": "can", "undecided": "undecided"}

Headroom = Annotated[int, option("--headroom", metavar="BITS", help="Spare bits above the observed range.")]


@with_job
def command(
    job: "hil.Job",
    headroom: Headroom = 1,
    trials: Annotated[
        int | None, option("--trials", metavar="N", help="Simulated signals to observe. [default: 1]")
    ] = None,
    signals: Annotated[
        Path | None,
        option("--signals", metavar="DIR", help="Write each signal that was found to saturate a cast."),
    ] = None,
    json: Json = None,
) -> None:
    """Show each variable's format, proved and observed range, saturations, and a proposed format."""
    check_outputs([json], job.input_files())
    report = hil.ranges(job, headroom=headroom, trials=trials, signals=signals).as_json()
    if json is not None:
        write_json(json, report)
    say(f"{job.title}: {report['samples']:,} samples, {report['saturations']:,} saturations\n")
    header = ("line", "name", "format", "proved", "observed", "unused", "saturated", "to zero", "proposed")
    say_table([header, *map(_variable_row, report["variables"])])
    _say_casts([each for each in report["variables"] if each["saturation"]])
    if report["formats"]:
        say(f"\nNamed formats over all their uses, with {headroom} spare bit{'s' * (headroom != 1)}\n")
        header_of_formats = ("name", "format", "observed", "saturated", "proposed", "")
        say_table([header_of_formats, *map(_format_row, report["formats"])])


def _say_casts(casts: list[dict[str, Any]]) -> None:
    counts = Counter(cast["saturation"] for cast in casts)
    if casts:
        say(
            f"\nCasts: {counts['proved']} proved never to saturate, {counts['seen']} seen to, "
            f"{counts['found']} found to on another signal, {counts['undecided']} undecided"
        )
    files = [cast["signal_file"] for cast in casts if cast["signal_file"]]
    for file in files:
        say(f"  {file}" + ("  (give it as FILE, with --gain 1)" if file.endswith(".npy") else "  (vectors)"))
    if counts["found"] and not files:
        say("--signals DIR writes the signals that were found.")


def _interval(ends: tuple[float, float] | None) -> str:
    if ends is None:
        return "never ran"
    return f"{ends[0]:.4g}" if ends[0] == ends[1] else f"{ends[0]:.3g} .. {ends[1]:.3g}"


def _short(spelling: str | None) -> str:
    return (spelling or "").replace(", signed=False)", ")u").removeprefix("Fixed")


def _variable_row(variable: dict[str, Any]) -> tuple[object, ...]:
    kind, text, has_run = variable["kind"], variable["text"], variable["observed"] is not None
    return (
        kind if kind in ("input", "coefficient") else f"{Path(variable['file']).name}:{variable['line']}",
        text if len(text) <= _WIDEST_NAME else text[: _WIDEST_NAME - 3] + "...",
        _short(variable["format"]),
        _interval(variable["proved"]) if has_run or not variable["saturations"] else "",
        _interval(variable["observed"]) if has_run or not variable["saturations"] else "",
        variable["unused_bits"] if has_run else "",
        _VERDICTS.get(variable["saturation"], variable["saturations"]),
        variable["underflows"],
        _short(variable["proposed"]),
    )


def _format_row(form: dict[str, Any]) -> tuple[object, ...]:
    observed = _interval(form["observed"]) if form["observed"] else ""
    return form["name"], form["format"], observed, form["saturations"], form["proposed"], form["advice"]
