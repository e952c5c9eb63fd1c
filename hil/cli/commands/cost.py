"""`bittrue cost`."""

from typing import Annotated

import hil
from hil import defaults
from hil.cli import terminal
from hil.cli.options import Baud, Board, Compiler, Json, Optimise, Port, option, with_job
from hil.outputs import check_outputs, write_json

_PROFILE_ROWS = 12


@with_job
def command(
    job: "hil.Job",
    board: Board = defaults.BOARD,
    arithmetic: Annotated[
        str,
        option("--arithmetic", metavar="fixed|float32", help="float32 builds the same kernels with floats."),
    ] = "fixed",
    compiler: Compiler = None,
    optimise: Optimise = defaults.OPTIMISE,
    port: Port = None,
    baud: Baud = None,
    json: Json = None,
) -> None:
    """Count a tracker's instructions, flash, RAM and stack on a board.

    With --rate, or a FILE that has one, it says whether that rate can fit. With --port it also reads a real
    board's cycle counter.
    """
    check_outputs([json], job.input_files())
    cost = hil.measure_cost(
        job, board, arithmetic, compiler=compiler, optimise=optimise, port=port, baud=baud
    )
    rate = job.first_trial.prepared.signal.rate if job.file else job.input_options.get("rate")
    fits = None if rate is None or cost.highest_rate is None else bool(rate <= cost.highest_rate)
    if json is not None:
        write_json(json, cost.summary() | {"rate": rate, "rate_fits": fits, "warnings": job.warnings})
    terminal.say(f"{cost.tracker} on {cost.board}, {cost.arithmetic}, built by {cost.compiler}")
    terminal.say_table(_figures(cost) + _rates(cost, rate, fits), "  ")
    terminal.say("Mean instructions in each function, without those it calls")
    rows = list(cost.profile.items())
    rest = [("others", sum(share for _, share in rows[_PROFILE_ROWS:]))] * (len(rows) > _PROFILE_ROWS)
    shown = rows[:_PROFILE_ROWS] + rest
    terminal.say_table(
        [(name, f"{part:,.1f}", f"{part / cost.instructions_mean:.1%}") for name, part in shown], "  "
    )


def _figures(cost: "hil.Cost") -> list[tuple[str, str]]:
    instructions = (
        f"{cost.instructions_mean:,.1f} a sample, {cost.instructions_max:,} at worst "
        f"(emulated, {cost.samples:,} samples)"
    )
    stack = "at its peak" if cost.stack_is_measured else "at most, by the call graph"
    cycles = (
        [] if cost.cycles_mean is None else [("Cycles", f"{cost.cycles_mean:,.1f} a sample on the board")]
    )
    return [
        ("Instructions", instructions),
        *cycles,
        ("Flash", f"{cost.flash_bytes:,} bytes"),
        ("RAM", f"{cost.ram_bytes:,} bytes"),
        ("Stack", f"{cost.stack_bytes:,} bytes {stack}"),
    ]


def _rates(cost: "hil.Cost", rate: float | None, fits: bool | None) -> list[tuple[str, str]]:
    if cost.highest_rate is None or cost.clock_hz is None:
        return [("Rate", "cannot be judged: the board's description has no clock_hz")] if rate else []
    bound = f"{cost.highest_rate:,.0f} samples a second at {cost.clock_hz / 1e6:g} MHz (an upper bound)"
    if rate is None:
        return [("Highest rate", bound)]
    verdict = "fits within that bound" if fits else "does not fit"
    return [
        ("Highest rate", bound),
        ("Rate", f"{rate:,.0f} {verdict}: {rate / cost.highest_rate:.0%} of the core"),
    ]
