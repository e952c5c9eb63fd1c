"""Save inputs with the model's exact outputs; replay them on a board; export them as CSV or C."""

from pathlib import Path
from typing import Annotated, Any

import typer

import hil
from hil.cli import terminal
from hil.cli.commands.block_option import Block
from hil.cli.commands.cover_option import Cover
from hil.cli.failures import VERDICT_FAILED
from hil.cli.options import Json, option, with_bench, with_job
from hil.cli.terminal import listener, say, say_table, say_verdicts
from hil.errors import UsageError
from hil.outputs import check_outputs, write_json

_SHOWN_FIELDS = 32

VectorFile = Annotated[Path, typer.Argument(metavar="F.btv", help="From `bittrue vectors save` or `verify`.")]
Tracker = Annotated[
    str | None,
    option("--tracker", metavar="TRACKER", help="Your own tracker's .py file. [default: the one it names]"),
]


@with_job
def save(
    job: "hil.Job",
    output: Annotated[Path, option("-o", "--output", metavar="F.btv", help="The vector file to write.")],
    cover: Cover = False,
) -> None:
    """Run the fixed-point model, and save its inputs and outputs."""
    from hil import vectors

    check_outputs([output], job.input_files())
    recorded = vectors.record(job, cover=cover)
    recorded.save(output)
    added = f", with {len(recorded.runs) - job.trial_count:,} covering runs" * cover
    say(f"Saved {recorded.samples:,} samples of {recorded.tracker} in {output}{added}")


@with_bench
def replay(
    file: VectorFile,
    bench_options: dict[str, Any],
    tracker: Tracker = None,
    block: Block = None,
    outputs_only: Annotated[
        bool, option("--outputs-only", help="Do not compare the state or the saturation count.")
    ] = False,
    json: Json = None,
) -> None:
    """Play a vector file to a board, and compare every bit."""
    from hil import vectors

    check_outputs([json], [file, tracker])
    result = vectors.replay(
        file, tracker=tracker, outputs_only=outputs_only, listener=listener, block=block, **bench_options
    )
    if json is not None:
        write_json(json, result.summary())
    say_verdicts("\n".join(result.describe()))
    if not result.passed:
        raise typer.Exit(VERDICT_FAILED)


def export(
    file: VectorFile,
    csv: Annotated[Path | None, option("--csv", metavar="F.csv", help="Write a row for each sample.")] = None,
    selftest: Annotated[
        Path | None,
        option(
            "--selftest", metavar="DIR", help="Add a C self-test to this generated folder, or to a new one."
        ),
    ] = None,
    tracker: Tracker = None,
) -> None:
    """Write a vector file as CSV, or as a C self-test that needs no Python."""
    from hil import vectors

    if csv is None and selftest is None:
        raise UsageError("There is nothing to write. Give --csv F.csv, --selftest DIR or both.")
    check_outputs([csv], [file, tracker])
    saved = vectors.Vectors.read(file)
    if selftest is not None:
        folder = vectors.write_selftest(saved, selftest, tracker=tracker, listener=listener)
        say(f"Wrote {folder}. Run it with: {terminal.command_line(['make', '-C', str(folder)])}")
    if csv is not None:
        vectors.write_csv(saved, csv)
        say(f"Wrote {saved.samples:,} rows to {csv}")


def show(file: VectorFile) -> None:
    """Say what a vector file holds."""
    from hil import vectors

    saved = vectors.Vectors.read(file)
    layouts, run = saved.layouts, saved.runs[0]
    start = "init" if run.start_state is None else f"the state before sample {run.first}"
    say_table(
        [
            ("tracker", f"{saved.tracker}, build {saved.build_hash.hex()}"),
            ("origin", saved.origin),
            ("trials", len(saved.runs)),
            ("samples", saved.samples),
            ("starts from", start),
            ("state", f"{layouts.state.size} bytes"),
        ]
    )
    rows = [("field", "bits", "frac", "signed", "in trial 0")]
    values = layouts.params.packing.unpack(run.coefficients)
    for record in ("input", "output", "params"):
        for index, field in enumerate(getattr(layouts, record).fields[:_SHOWN_FIELDS]):
            value = field.show(values[index]) if record == "params" else ""
            name = f"{record}.{field.name}"
            rows.append((name, str(field.bits), str(field.frac), "yes" if field.signed else "no", value))
    say("")
    say_table(rows)
    if (
        hidden := sum(len(each.fields) for each in (layouts.input, layouts.output, layouts.params))
        + 1
        - len(rows)
    ):
        say(f"and {hidden} more fields")


SUBCOMMANDS = {"save": save, "replay": replay, "export": export, "show": show}
