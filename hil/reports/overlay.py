"""The truth, the float filter and the board on one trial, ready to be drawn together."""

from dataclasses import dataclass

import numpy as np

from hil.jobs.trial import Trial
from hil.listener import Listener
from hil.reports.sketch import Sketch
from hil.verification.accuracy import BoardRun
from reference import Columns
from reference.rows import reported, values_at


@dataclass(frozen=True)
class Overlay:
    """All in the original file's terms. A column without a truth is not in `truth`."""

    truth: Sketch
    reference: Sketch
    board: Sketch
    difference: Sketch  # board minus float, each of the board's rows against float's nearest
    reference_error: Sketch  # float minus truth
    board_error: Sketch


def overlay_of(run: BoardRun, listener: Listener) -> Overlay:
    """Runs the float filter once more beside the board's stored outputs."""
    trial = run.trial
    overlay = Overlay(
        *(Sketch(trial.length, trial.series) for _ in range(3)), *(Sketch(trial.length) for _ in range(3))
    )
    running, first = trial.start("float"), 0
    bursts = {column.name for column in trial.twin.columns if column.burst}
    for samples, board in run.chunks():
        reference = running(samples)
        truth = {
            name: np.asarray(values[first : first + len(samples)]) + 0.0
            for name, values in (trial.scenario.truth if trial.scenario else {}).items()
            if name not in bursts
        }
        overlay.board.add(*trial.refer(first, board))
        overlay.reference.add(*trial.refer(first, reference))
        indices, true_rows = trial.refer(first, reference | truth)
        overlay.truth.add(indices, {name: true_rows[name] for name in true_rows if name in ("time", *truth)})
        ours, theirs = reported(board), reported(reference)
        _add_difference(overlay.difference, trial, first, _paired(ours, theirs), board, reference)
        _add_difference(overlay.reference_error, trial, first, (theirs, theirs), reference, truth)
        _add_difference(overlay.board_error, trial, first, (ours, ours), board, truth)
        first += len(samples)
        listener.progress("Drawing", first, trial.length)
    return overlay


def _paired(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a partner within half their spacing, and those partners.

    Two filters with clocks of their own may report the same symbols a sample apart for a long time.
    """
    if len(ours) < 2 or not len(theirs):
        return (np.intersect1d(ours, theirs),) * 2
    nearest = theirs[np.searchsorted((theirs[:-1] + theirs[1:]) / 2, ours)]
    is_near = 2 * np.abs(nearest - ours) < np.median(np.diff(ours))
    return ours[is_near], nearest[is_near]


def _add_difference(
    sketch: Sketch,
    trial: Trial,
    first: int,
    pairs: tuple[np.ndarray, np.ndarray],
    rows: Columns,
    other: Columns,
) -> None:
    kept, partners = pairs
    differences = {"time": trial.time(first + kept, {name: values_at(rows, name, kept) for name in rows})}
    for column in trial.twin.columns:
        if column.name in other:
            values, others = values_at(rows, column.name, kept), values_at(other, column.name, partners)
            if column.kind == "frequency":
                # Only the scale is undone, so that two frequencies either side of the band's edge stay close.
                differences[column.name] = column.difference(values, others) * trial.frequency_scale()
            else:
                nearest = others + column.difference(values, others)
                differences[column.name] = trial.restore(column, nearest) - trial.restore(column, others)
    differences.pop("lost", None)
    if "locked" in rows and not trial.series:  # it says where to leave gaps
        differences["locked"] = rows["locked"][kept] * other.get("locked", rows["locked"])[partners]
    sketch.add(first + kept, differences)
