"""Draws the symbols of a track that gives bits: a constellation, or an eye."""

import numpy as np
from matplotlib.axes import Axes

from hil.jobs.trial import Trial
from hil.reports.sketch import RUN_ROWS, Sketch

BIT, SYMBOL = "bit", "symbol"


def symbols_of(trial: Trial, sketch: Sketch) -> tuple[np.ndarray, str] | None:
    """Runs of successive symbols, each at unit level, and what they are."""
    runs, rate = sketch.runs, trial.prepared.signal.rate
    if BIT not in sketch or not runs:
        return None
    if SYMBOL in runs[0]:
        values, title = np.array([run[SYMBOL] for run in runs]), "symbols in lock"
    elif rate and trial.prepared.locate:
        # The filter knows the carrier's phase and does not tell it, so only the turns can be shown.
        start = trial.units.time(np.zeros(1))[0]
        values = np.array([_input_at(trial, (run["time"] - start) * rate) for run in runs])
        values, title = values[:, 1:] * values[:, :-1].conj(), "turn from symbol to symbol"
    else:
        return None
    levels = np.sqrt(np.mean(np.abs(values) ** 2, 1, keepdims=True))
    return values / np.where(levels > 0, levels, 1), title


def _input_at(trial: Trial, places: np.ndarray) -> np.ndarray:
    first, stop = int(np.floor(places.min())), int(places.max()) + 2
    return np.interp(places, np.arange(first, stop), trial.prepared.signal.read_padded(first, stop))


def draw_symbols(axes: Axes, values: np.ndarray, title: str, colour: str) -> None:
    axes.set_title(title, fontsize="medium")
    axes.set_box_aspect(1)
    axes.set_ylim(-2, 2)
    axes.grid(alpha=0.25)
    if np.iscomplexobj(values):
        axes.plot(values.real.ravel(), values.imag.ravel(), ".", color=colour, markersize=2, alpha=0.4)
        axes.set(xlim=(-2, 2), xlabel="I", ylabel="Q")
    else:
        traces = np.concatenate([values[:, at : at + 3] for at in range(0, RUN_ROWS - 2, 2)])
        axes.plot([-1, 0, 1], traces.T, color=colour, linewidth=0.5, alpha=min(0.05 + 20 / len(traces), 1))
        axes.set(xlim=(-1, 1), xticks=[-1, 0, 1], xlabel="symbols; centres joined by lines")
