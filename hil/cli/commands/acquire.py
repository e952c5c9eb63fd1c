"""`bittrue acquire`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import terminal
from hil.cli.options import Json, option, with_settings
from hil.outputs import check_outputs, write_json

_COLUMNS = {
    "prn": ("PRN", "d"),
    "doppler_hz": ("Doppler (Hz)", ".0f"),
    "code_phase": ("code phase (chips)", ".2f"),
    "cn0_dbhz": ("C/N0 (dB-Hz)", ".1f"),
}


@with_settings
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    settings: dict[str, Any],
    tracker: Annotated[
        str | None,
        option("--tracker", metavar="TRACKER", help="Use this tracker's search, such as your own."),
    ] = None,
    json: Json = None,
) -> None:
    """List the GPS satellites at the start of a recording."""
    from hil.runs.acquisition import search, search_job

    job = search_job(file, tracker, **settings)
    check_outputs([json], job.input_files())
    rows = search(job)
    if rows:
        titles, styles = zip(*(_COLUMNS.get(name, (name, "")) for name in rows[0]), strict=True)
        terminal.say_table([titles, *([*map(format, row.values(), styles)] for row in rows)], right=True)
    else:
        terminal.say("No satellite was found. Check --rate, --format and --shift, or widen -p search_hz=.")
    absent = _absent(job.parameters.specs().get("prn"), rows)
    if "prn" in job.given:
        prn = job.parameters.values()["prn"]
        terminal.say(f"PRN {prn} is {'absent' if prn in absent else 'present'}.")
    elif absent:
        terminal.say(f"Absent: PRN {', '.join(map(str, absent))}")
    if json is not None:
        write_json(json, {"file": file, "satellites": rows, "absent": absent, "warnings": job.warnings})


def _absent(spec: Any, rows: list[dict[str, Any]]) -> list[int]:
    """The PRNs that the parameter `spec` allows and that have no row."""
    if spec is None or spec.low is None or spec.high is None:
        return []
    return sorted(set(range(int(spec.low), int(spec.high) + 1)) - {row.get("prn") for row in rows})
