"""A deterministic filter against its float twin, sample by sample.

A filter that takes decisions has knife edges: a reading that just raises an alarm in float just fails to in
fixed point, and the two part for a while. That says nothing of the arithmetic. So when a column is over
its tolerance, the float filter is run again on faintly dithered input, and the samples on which it then
parts from itself are left out. Nothing about the board or its formats has a say in which those are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hil.errors import UsageError
from hil.jobs.trial import Trial
from hil.listener import Listener
from hil.verification.accuracy.series import compare_series
from hil.verification.accuracy.verdict import BoardRun, Check
from reference import Column, Columns, Filter, Twin
from reference.rows import READY, burst_items, reported, values_at
from reference.signals import CHUNK_SAMPLES

# Each dither is tried with both signs, so one of the two pushes a decision towards its edge.
_DITHERS = 8
_DITHER_SHARE = 2.0**-8  # of the input's usual step from one sample to the next
_LEAST_DITHER = 2.0**-14
_EDGE_FACTOR = 10


@dataclass
class _Tally:
    """One column's differences so far."""

    column: Column
    count: int = 0
    left_out: int = 0
    squares: float = 0.0
    worst: float = 0.0
    weight: float = 0.0
    float_squares: float = 0.0
    has_weight: bool = False
    in_full: "_Tally | None" = None  # the same rows without weights, kept until one has weight
    waiting: list[np.ndarray] = field(default_factory=list)  # items of a burst that only some runs have given

    @property
    def error(self) -> float:
        return math.sqrt(self.squares / max(self.count, 1))

    @property
    def judged(self) -> "_Tally":
        """Weights that are all 0 would excuse anything, so every row then counts in full."""
        return self if self.has_weight or self.in_full is None else self.in_full

    def add(self, board: Columns, reference: Columns, dithered: Sequence[Columns], tolerance: float) -> None:
        column = self.column
        weights, (expected, *others) = self._aligned([reference, board, *dithered])
        if not len(weights):
            return
        _check_shapes(column, others[0], expected)
        self.has_weight |= bool(weights.any())
        if not self.has_weight:
            self.in_full = self.in_full or _Tally(replace(column, weight=None))
            self.in_full.add(board, reference, dithered, tolerance)
        apart, *moves = (_row_sizes(column.difference(values, expected)) * weights for values in others)
        firm = np.ones(len(weights), bool)
        if moves and weights.any():
            moved = np.max(moves, 0)
            # Any filter answers dither a little. Were that enough, a tight tolerance would excuse every row.
            usual = float(np.quantile(np.nan_to_num(moved), 0.25, weights=weights, method="inverted_cdf"))
            firm = ~(moved > max(tolerance, _EDGE_FACTOR * usual))
        self.count += int(firm.sum())
        self.weight += float(weights[firm].sum())
        self.left_out += int((~firm).sum())
        self.squares += float(np.sum(apart[firm] ** 2))
        peaks = np.abs(column.difference(others[0], expected)).reshape(len(firm), -1).max(axis=1) * weights
        self.worst = max(self.worst, float(peaks[firm].max(initial=0)))
        self.float_squares += float(np.sum(_row_sizes(expected)[firm] ** 2))

    def _aligned(self, runs: Sequence[Columns]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The weight of each row to compare, and each run's values there. Float and board come first."""
        column, (reference, board) = self.column, runs[:2]
        if not column.burst:
            kept = _compared(column, board, reference)
            return _weights(column, reference, kept), [values_at(rows, column.name, kept) for rows in runs]
        # Items are matched by their order, since rounding may move one to the next sample's burst.
        streams = [burst_items(rows, column.name)[0] for rows in runs]
        if self.waiting:
            streams = [np.concatenate(pair) for pair in zip(self.waiting, streams, strict=True)]
        count = min(map(len, streams))
        self.waiting = [stream[count:] for stream in streams]
        return np.ones(count), [stream[:count] for stream in streams]


def mean_square_difference(column: Column, rows: Columns, reference: Columns) -> float:
    """Between two whole runs, on the rows that both report."""
    tally = _Tally(column)
    tally.add(rows, reference, [], math.inf)
    return tally.judged.error**2


def _compared(column: Column, board: Columns, reference: Columns) -> np.ndarray:
    """Indices of the rows that both report or, for `ready` itself, that either does."""
    flags = [rows[READY] != 0 for rows in (board, reference) if READY in rows]
    if not flags:
        return reported(board)
    return np.flatnonzero(np.any(flags, axis=0) if column.name == READY else np.all(flags, axis=0))


def _row_sizes(values: np.ndarray) -> np.ndarray:
    """Each row's magnitude: of an array, the rms over its elements."""
    sizes = np.abs(values)
    return sizes if sizes.ndim == 1 else np.sqrt(np.mean(sizes.reshape(len(sizes), -1) ** 2, axis=1))


def _check_shapes(column: Column, board: np.ndarray, reference: np.ndarray) -> None:
    if board.shape != reference.shape:
        raise UsageError(
            f"A row of {column.name} has the shape {board.shape[1:]} in the kernel, and "
            f"{reference.shape[1:]} in the float twin. Make them agree."
        )


def compare_samples(runs: Sequence[BoardRun], listener: Listener) -> list[Check]:
    """A check for each column with a tolerance."""
    twin = runs[0].trial.twin
    if twin.series is not None:
        return compare_series(runs, listener)
    tallies = _tally(runs, {}, listener)
    tolerances = _tolerances(twin, tallies)
    if not all(tallies[name].judged.error <= tolerance for name, tolerance in tolerances.items()):
        tallies = _tally(runs, tolerances, listener)
    return [
        _check(tallies[name], tolerance)
        for name, tolerance in tolerances.items()
        if name != READY or tallies[name].squares
    ]


def _tolerances(twin: Twin, tallies: dict[str, _Tally]) -> dict[str, float]:
    tolerances = {column.name: column.tolerance for column in twin.columns if column.tolerance is not None}
    if not tolerances:
        first = tallies[twin.columns[0].name]
        tolerances[first.column.name] = twin.margin * math.sqrt(first.float_squares / max(first.count, 1))
    if READY in tallies:
        tolerances[READY] = math.sqrt(twin.margin)  # the rms when that share of rows is reported by one only
    return tolerances


def _tally(runs: Sequence[BoardRun], tolerances: dict[str, float], listener: Listener) -> dict[str, _Tally]:
    """With `tolerances`, samples on which dither moves the float filter far are left out."""
    tallies: dict[str, _Tally] = {}
    label = "Looking for knife edges" if tolerances else "Comparing with float"
    done, total = 0, sum(run.trial.length for run in runs)
    for run in runs:
        trial = run.trial
        running = trial.start("float")
        shaken = _dithered_filters(trial) if tolerances else []
        for samples, board in run.chunks():
            reference, dithered = running(samples), [other(samples) for other in shaken]
            reports_some = READY in board and READY in reference
            for column in (*trial.twin.columns, *([Column(READY)] if reports_some else [])):
                tally = tallies.setdefault(column.name, _Tally(column))
                tally.add(board, reference, dithered, tolerances.get(column.name, math.inf))
            done += len(samples)
            listener.progress(label, done, total)
    return tallies


def _dithered_filters(trial: Trial) -> list[Filter]:
    steps = np.abs(np.diff(trial.prepared.signal.read(0, min(trial.length, CHUNK_SAMPLES)), axis=0))
    size = max(_DITHER_SHARE * float(np.median(steps)) if len(steps) else 0.0, _LEAST_DITHER)

    def dithered(seed: int, scale: float) -> Filter:
        running, random = trial.start("float"), np.random.default_rng(seed)

        def step(samples: np.ndarray) -> Columns:
            parts = np.ascontiguousarray(samples).view(float)
            return running((parts + scale * random.standard_normal(parts.shape)).view(samples.dtype))

        return step

    return [dithered(seed, sign * size) for seed in range(_DITHERS) for sign in (1, -1)]


def _weights(column: Column, reference: Columns, kept: np.ndarray) -> np.ndarray:
    if column.weight is None or not len(kept):
        return np.ones(len(kept))
    if column.weight not in reference:
        raise UsageError(f"The weight of {column.name} is {column.weight!r}, which is no column. Name one.")
    return np.fmin(_row_sizes(values_at(reference, column.weight, kept)), 1)


def _check(weighted: _Tally, tolerance: float) -> Check:
    tally = weighted.judged
    if math.isnan(tally.error):
        text = "the float reference gave values that are not finite"
    elif tally.count and not tally.weight:
        text = f"there is nothing to compare, since {tally.column.weight} is 0 on every row that is left"
    elif tally.count:
        text = f"{tally.error:.2g} rms from float (limit {tolerance:.2g}), {tally.worst:.2g} at worst"
    else:
        text = "there is no row to compare. Give a longer signal, or one that the filter reports on"
    if tally is not weighted:
        text += f"; {weighted.column.weight} is 0 on every row of the float run, so all count in full"
    if tally.left_out:
        text += f"; left out {tally.left_out:,} rows on which float is on a knife edge"
    return Check(
        method="samples",
        column=tally.column.name,
        passed=tally.error <= tolerance and tally.weight > 0,
        error=tally.error,
        limit=tolerance,
        text=text,
        details={"worst": tally.worst, "rows": tally.count, "left_out": tally.left_out},
    )
