"""`bittrue sweep`."""

from pathlib import Path
from typing import Annotated, Any

import hil
from hil.cli.options import Json, Seed, TrackerName, option, parse_assignments
from hil.cli.terminal import listener, say, say_table
from hil.outputs import check_outputs, write_json

_MOST_ROWS_SHOWN = 40


def command(
    tracker: TrackerName,
    parameters: Annotated[
        list[str] | None,
        option(
            "-p",
            "--parameter",
            metavar="NAME=VALUES",
            help="Set a parameter, or sweep it over A,B,C or FIRST:LAST:STEP. May be repeated.",
        ),
    ] = None,
    snr: Annotated[str | None, option("--snr", metavar="VALUES", help="Signal-to-noise ratios, dB.")] = None,
    bits: Annotated[
        list[str] | None,
        option(
            "--bits",
            metavar="[FORMAT=]VALUES",
            help="Word lengths of one format, or the most that any format may have. May be repeated.",
        ),
    ] = None,
    trials: Annotated[int, option("--trials", metavar="N", help="Simulated signals at each point.")] = 100,
    samples: Annotated[int | None, option("--samples", metavar="N", help="Length of each signal.")] = None,
    engine: Annotated[str, option("--engine", metavar="float|fixed|both", help="What to run.")] = "both",
    output: Annotated[Path, option("-o", "--output", metavar="F.csv", help="A row for each point.")] = Path(
        "sweep.csv"
    ),
    plot: Annotated[
        Path | None, option("--plot", metavar="PNG", help="The errors as curves. [default: beside the CSV]")
    ] = None,
    workers: Annotated[
        int | None, option("--workers", metavar="N", help="Processes to run. [default: one a core]")
    ] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    config: Annotated[
        Path | None, option("--config", metavar="F.toml", help="Start from these parameters and formats.")
    ] = None,
    seed: Seed = 0,
    json: Json = None,
) -> None:
    """Monte Carlo over a grid of parameters, SNR and word lengths. An interrupted sweep resumes."""
    from hil.porting.sweeps.grid import is_list

    assigned = parse_assignments(parameters)
    axes = {name: text for name, text in assigned.items() if is_list(text)}
    steady = {name: text for name, text in assigned.items() if name not in axes}
    job = hil.Job(tracker, parameters=steady, config=config, seed=seed, samples=samples, listener=listener)
    if plot is None and output.name and output.absolute().parent != Path("/dev"):
        plot = output.with_suffix(".png")
    check_outputs([output, plot, json], job.input_files())
    lengths = {
        name.strip() or None: values for name, _, values in (text.rpartition("=") for text in bits or ())
    }
    result = hil.sweep(
        job,
        output,
        parameters=axes,
        snr=snr,
        bits=lengths or None,
        trials=trials,
        engine=engine,
        plot=plot,
        workers=workers,
        scheduler=scheduler,
    )
    if json is not None:
        write_json(json, result.as_json())
    shown = [_cells(row) for row in result.rows[:_MOST_ROWS_SHOWN]]
    say_table([list(shown[0]), *(list(cells.values()) for cells in shown)])
    say(
        f"Wrote {len(result.rows):,} points of {trials:,} trials to {output}"
        + (f" and {plot}." if plot else ".")
    )


def _cells(row: dict[str, Any]) -> dict[str, str]:
    cells: dict[str, str] = {}
    for name, value in row.items():
        if name.endswith("_standard_error"):
            cells[name.replace("_standard", "")] += f" +- {value:.1e}"
        elif name != "trials":
            cells[name] = f"{value:.4g}" if isinstance(value, float) else str(value)
    return cells
