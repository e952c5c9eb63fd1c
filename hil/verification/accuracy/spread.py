"""A random filter where there is no truth: is it further from a float run than other float seeds are?"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.jobs.trial import SEEDS, Trial
from hil.listener import Listener
from hil.verification.accuracy.statistics import chance_of_ranking_so_high, error_of
from hil.verification.accuracy.verdict import BoardRun, Check
from reference import Columns, Filter, Twin
from reference.lab import Engine
from reference.twin import reported

_WIDTH = 1.5  # times the float runs' own distance
_FIRST_FLOAT_RUNS = 3
# One run of a correct filter may slip where no float run happened to, so a board that lies outside is
# judged together with the model's runs from other seeds.
_RUNS = 20
_UNLIKELY = 1e-6
# Runs that only choose the stretches to judge. Those that set the limit would choose their own luck.
_CHOOSING_SEEDS = (1001, 1002, 1003)
_AGREEING_SHARE = 0.02


@dataclass(frozen=True)
class _Distances:
    """From one float run."""

    fixed: list[float]  # the board's, then the model's
    floats: list[float]
    judged: int  # rows, where the twin has `disagreements`
    rows: int


def compare_with_spread(runs: Sequence[BoardRun], exact: bool, listener: Listener) -> Check:
    """Judge the board by its distance from one float run. If `exact`, the model may add more seeds."""
    twin = runs[0].trial.twin
    found = _distances(runs, 0, _FIRST_FLOAT_RUNS, listener)
    if twin.disagreements and not found.judged:
        text = (
            f"the float runs agree with each other on none of the {found.rows:,} rows, so there is nothing "
            "to judge by. Check that the signal is there, and --shift, --start and the parameters"
        )
        details = {"rows": 0.0, "left_out": found.rows}
        column = twin.columns[0].name
        return Check(
            method="spread", column=column, passed=False, error=math.nan, limit=0, text=text, details=details
        )
    (board,), spread = found.fixed, found.floats
    fixed, floor = [board], _floor(runs[0].trial)
    # The median, because a single slip among so few runs would excuse anything.
    passed = board <= (limit := _WIDTH * float(np.median(spread)) + floor)
    if not passed:
        found = _distances(runs, _RUNS - 1 if exact else 0, _RUNS, listener)
        fixed, spread = found.fixed, found.floats
        limits = [_WIDTH * distance + floor for distance in spread]
        limit = float(np.median(limits)) if exact else max(limits)
        passed = float(np.median(fixed)) <= limit or (
            exact and chance_of_ranking_so_high(fixed, limits) > _UNLIKELY
        )
    error, usual = float(np.median(fixed)), float(np.median(spread))
    text = f"{error:.2g} from a float run, where {len(spread)} other float seeds are {usual:.2g} from it"
    if len(fixed) > 1:
        text = f"over {len(fixed)} seeds, {text}"
    text += f" (limit {limit:.2g}{', not shown to be exceeded' if passed and error > limit else ''})"
    details = {"float_spread": usual, "fixed_runs": len(fixed), "float_runs": len(spread)}
    if twin.disagreements:
        text += f", on the {found.judged:,} of {found.rows:,} rows where the float runs agree"
        details |= {"rows": found.judged, "left_out": found.rows - found.judged}
    return Check(
        method="spread",
        column=twin.columns[0].name,
        passed=passed,
        error=error,
        limit=limit,
        text=text,
        details=details,
    )


def _floor(trial: Trial) -> float:
    """What is allowed even where all float seeds agree: by default one step of the output, or two rows."""
    column = trial.twin.columns[0]
    if column.tolerance is not None:
        return column.tolerance
    if not trial.twin.loss_is_squared:
        return 2 / max(len(reported(trial.start("float")(next(trial.chunks())))), 1)
    leaves = trial.design.output.leaves
    own = (leaf for leaf in leaves if column.name in (leaf.name, re.split(r"[.\[]", leaf.name)[0]))
    return next((math.ldexp(1, -leaf.format.frac) for leaf in own), 0.0)


def _distances(runs: Sequence[BoardRun], fixed_runs: int, float_runs: int, listener: Listener) -> _Distances:
    """From one float run: those of the board and of `fixed_runs` model runs, and those of `float_runs`."""
    twin: Twin = runs[0].trial.twin
    sums = np.zeros(1 + fixed_runs + float_runs)
    done, total = 0, sum(run.trial.length for run in runs)
    judged = reported_rows = 0
    engines: list[Engine] = ["fixed"] * fixed_runs + ["float"] * float_runs  # type: ignore[assignment]
    for run in runs:
        trial = run.trial
        anchor = _reseeded(trial, 1, "float")
        others = [_reseeded(trial, number, engine) for number, engine in enumerate(engines, 2)]
        choosing = [_reseeded(trial, number, "float") for number in _CHOOSING_SEEDS if twin.disagreements]
        parameters = trial.prepared.parameters
        for samples, board in run.chunks():
            centre = anchor(samples)
            if twin.disagreements:
                sizes, firm = _firm_stretches(trial, centre, [running(samples) for running in choosing])
                judged, reported_rows = judged + int(sizes[firm].sum()), reported_rows + int(sizes.sum())
            for place, other in enumerate([None, *others]):
                listener.progress(f"Comparing with {float_runs} float seeds", done, total * len(sums))
                rows = board if other is None else other(samples)
                if twin.disagreements:
                    sums[place] += twin.disagreements(rows, centre, parameters)[1][firm].sum()
                else:
                    sums[place] += len(samples) * twin.distance_of(rows, centre, parameters)
                done += len(samples)
    distances = [error_of([value / (judged or total)], twin) for value in sums]
    return _Distances(distances[: 1 + fixed_runs], distances[1 + fixed_runs :], judged, reported_rows)


def _firm_stretches(trial: Trial, centre: Columns, others: list[Columns]) -> tuple[np.ndarray, np.ndarray]:
    """How many rows each stretch of `centre` has, and whether the other float runs agree with it there."""
    assert trial.twin.disagreements is not None
    found = [trial.twin.disagreements(rows, centre, trial.prepared.parameters) for rows in others]
    sizes, differing = found[0][0], np.mean([counts for _, counts in found], axis=0)
    return sizes, (differing <= _AGREEING_SHARE * sizes) & (sizes * _AGREEING_SHARE >= 1)


def _reseeded(trial: Trial, number: int, engine: Engine) -> Filter:
    seed = int(np.random.SeedSequence([trial.seed, number]).generate_state(1)[0]) % SEEDS
    return replace(trial, seed=seed).start(engine)
