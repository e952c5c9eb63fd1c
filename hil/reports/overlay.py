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
    difference: Sketch  # board minus float, on the rows that both report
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
        both = np.intersect1d(reported(board), reported(reference))
        _add_difference(overlay.difference, trial, first, both, board, reference)
        _add_difference(overlay.reference_error, trial, first, reported(reference), reference, truth)
        _add_difference(overlay.board_error, trial, first, reported(board), board, truth)
        first += len(samples)
        listener.progress("Drawing", first, trial.length)
    return overlay


def _add_difference(
    sketch: Sketch, trial: Trial, first: int, kept: np.ndarray, rows: Columns, other: Columns
) -> None:
    differences = {"time": trial.time(first + kept, {name: values_at(rows, name, kept) for name in rows})}
    for column in trial.twin.columns:
        if column.name in other:
            values, others = (values_at(each, column.name, kept) for each in (rows, other))
            if column.kind == "frequency":
                # Only the scale is undone, so that two frequencies either side of the band's edge stay close.
                differences[column.name] = column.difference(values, others) * trial.frequency_scale()
            else:
                nearest = others + column.difference(values, others)
                differences[column.name] = trial.restore(column, nearest) - trial.restore(column, others)
    sketch.add(first + kept, differences)
