"""Figures of a track. They use no global state of matplotlib's, and need no display."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from hil.errors import UsageError
from hil.jobs.job import Job
from hil.outputs import PathName
from hil.reports.overlay import Overlay
from hil.reports.series import draw_series, name_series
from hil.reports.sketch import Sketch
from hil.reports.spectrogram import spectrogram
from hil.reports.symbols import BIT, SYMBOL, draw_symbols, symbols_of
from reference import Column, Series

_KINDS = ("png", "svg", "pdf", "jpg", "jpeg")
_WIDTH_INCHES, _DOTS_AN_INCH = 10, 110
_RANGE_DB = 50
_BIT_STRETCHES = 60
# A report's figures have these edges, as shares of their width, so that one moment lies on one vertical.
_LEFT, _RIGHT = 0.125, 0.985
# Told apart with any colour vision.
_TRUTH, _FLOAT, _BOARD, _RAW = "#222222", "#56b4e9", "#d55e00", "#b8b8b8"


def image_kind(path: PathName) -> str:
    """The format that a plot's file name asks for; PNG if it has no extension."""
    kind = Path(path).suffix.lower().removeprefix(".") or "png"
    if kind not in _KINDS:
        raise UsageError(f"Cannot draw a .{kind} file. End the plot's name in .png, .svg, .pdf or .jpg.")
    return kind


def image(figure: Figure, kind: str = "png") -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=_DOTS_AN_INCH)
    return file.getvalue()


def track_figure(job: Job, track: Sketch, title: str) -> Figure:
    """The first trial's track over its spectrogram or raw record, with the other outputs below."""
    if track.series is not None:
        return _series_figure(job, track, track.series, title)
    columns, symbols = _timed_columns(job), symbols_of(job.first_trial, track)
    as_record = job.twin.real_input or job.first_trial.source.read(0, 1).ndim > 1
    kind = "level" if as_record else "frequency"
    overlaid = next(
        (each for each in columns if each.kind == kind and not track.holds_arrays(each.name)), None
    )
    others = [column for column in columns if column is not overlaid]
    figure, (top, *panels) = _panels(
        job, [3.2] + [2.6 if track.holds_arrays(each.name) else 1.3 for each in others], bool(symbols)
    )
    if symbols:
        draw_symbols(figure.subfigs[1].subplots(), *symbols, _BOARD)
    top.set_title(_text(title + (", trial 0" if job.has_trials else "")))
    if as_record:
        _draw_record(top, job, track.points(overlaid.name)[1] if overlaid else np.empty(0))
    else:
        _draw_spectrogram(top, job)
    if overlaid is not None:
        _draw(top, track, overlaid, _BOARD)
        top.set_ylabel(_label(job, overlaid))
    for axes, column in zip(panels, others, strict=True):
        if track.holds_arrays(column.name):
            _draw_arrays(axes, track, column)
        else:
            _draw(axes, track, column, _BOARD)
            axes.set_ylabel(_label(job, column, track))
    return figure


def _series_figure(job: Job, track: Sketch, series: Series, title: str) -> Figure:
    figure, (top, *panels) = _panels(job, [2.4, 2.6] + [1.6] * (len(series.plotted) - 1))
    top.set_title(_text(title + (", trial 0" if job.has_trials else "")), loc="left")
    _draw_spectrogram(top, job)
    for axes, name in zip(panels, series.plotted, strict=True):
        draw_series(axes, track, name)
        axes.set_ylabel(_text(name))
    name_series(panels[0], _text(series.key))
    if track.tone and series.tone and series.tone[0] in track.tone:
        times, hertz = track.tone.points(series.tone[0])
        frequencies = job.first_trial.units.frequency(hertz / series.sample_rate)
        top.plot(times, frequencies, ".", color=_BOARD, markersize=2, label=_text(series.tone[0]))
        _legend(top)
    return figure


def overlay_figure(job: Job, overlay: Overlay) -> Figure:
    """Truth, float and board together, a panel for each output."""
    columns = _timed_columns(job)
    figure, panels = _report_panels(job, [2.6] + [1.4] * (len(columns) - 1))
    for axes, column in zip(panels, columns, strict=True):
        _draw(axes, overlay.reference, column, _FLOAT, "float", width=3.2)
        _draw(axes, overlay.board, column, _BOARD, "board")
        _draw(axes, overlay.truth, column, _TRUTH, "truth", width=0.6)
        axes.set_ylabel(_label(job, column, overlay.board))
    _legend(panels[0])
    return figure


def symbol_figure(job: Job, track: Sketch) -> Figure | None:
    """The constellation or the eye, if the track has symbols."""
    if not (symbols := symbols_of(job.first_trial, track)):
        return None
    figure = Figure((_WIDTH_INCHES, 3.4), layout="constrained")
    draw_symbols(figure.subplots(), *symbols, _BOARD)
    return figure


def error_figure(job: Job, overlay: Overlay, mismatch: int | None) -> Figure:
    """The first output's error against the truth, and its difference between board and float.

    `mismatch` is a sample to mark.
    """
    column = job.twin.columns[0]
    has_truth = column.name in overlay.board_error
    figure, panels = _report_panels(job, [1.9] * (1 + has_truth))
    if has_truth:
        _draw_values(panels[0], overlay.reference_error, column, _FLOAT, "float - truth", width=3.2)
        _draw_values(panels[0], overlay.board_error, column, _BOARD, "board - truth")
    _draw_values(panels[-1], overlay.difference, column, _TRUTH, "board - float")
    if mismatch is not None:
        moment = job.first_trial.input_time(np.array([mismatch]))[0]
        panels[-1].axvline(moment, color=_BOARD, linestyle="--", label="first mismatch")
    for axes in panels:
        axes.set_ylabel(_label(job, column, None if column.name == BIT else overlay.board))
        _legend(axes)
    return figure


def _timed_columns(job: Job) -> list[Column]:
    """Symbols have a figure of their own, and a row's age says nothing of the signal."""
    columns = job.twin.columns
    hidden = (SYMBOL, "age") if any(column.name == BIT for column in columns) else ()
    return [column for column in columns if column.name not in hidden]


def _report_panels(job: Job, heights: list[float]) -> tuple[Figure, list[Axes]]:
    """On the input's span. Else each figure would end at its own last row, and begin after its labels."""
    figure, trial = Figure((_WIDTH_INCHES, height := sum(heights) + 0.8)), job.first_trial
    figure.subplots_adjust(_LEFT, 0.5 / height, _RIGHT, 1 - 0.35 / height, hspace=0.3)
    panels = _stacked(job, figure, heights)
    start, stop = trial.input_time(np.array([0, trial.length - 1]))
    if stop > start:
        panels[0].set_xlim(start - 0.005 * (stop - start), stop + 0.005 * (stop - start))
    return figure, panels


def _panels(job: Job, heights: list[float], with_side: bool = False) -> tuple[Figure, list[Axes]]:
    """With a side, the figure's second subfigure is left empty."""
    figure = Figure((_WIDTH_INCHES, sum(heights) + 0.8), layout="constrained")
    if with_side:
        figure.subfigures(1, 2, width_ratios=[2.6, 1])
    return figure, _stacked(job, figure.subfigs[0] if with_side else figure, heights)


def _stacked(job: Job, figure: FigureBase, heights: list[float]) -> list[Axes]:
    panels = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.margins(x=0.005)
    is_log = job.recording is not None and job.recording.is_log
    panels[-1].set_xlabel("time" if is_log else "time (s)" if _has_rate(job) else "time (samples)")
    figure.align_ylabels()
    return panels


def _draw(
    axes: Axes, sketch: Sketch, column: Column, colour: str, label: str = "", width: float = 1.1
) -> None:
    if column.name not in sketch:
        return
    if column.name == BIT and _has_many_bits(sketch):
        axes.plot(
            *sketch.ones(_BIT_STRETCHES), color=colour, label=label, linewidth=width, drawstyle="steps-post"
        )
        axes.set_ylim(-0.05, 1.05)
    else:
        _draw_values(axes, sketch, column, colour, label, width)
    if column.name == "locked":
        axes.set(ylim=(-0.1, 1.1), yticks=[0, 1])


def _has_many_bits(sketch: Sketch) -> bool:
    """Drawn one by one, they would be a solid block."""
    return not (sketch.is_sparse or sketch.holds_arrays(BIT) or sketch.series)


def _draw_values(
    axes: Axes, sketch: Sketch, column: Column, colour: str, label: str = "", width: float = 1.1
) -> None:
    if column.name not in sketch:
        return
    gaps = column.weight == "locked" or column.kind in ("frequency", "rate")
    # A line across a wrap would be a stroke through values that never occurred.
    style: dict[str, Any] = {"linestyle": "", "marker": ".", "markeredgewidth": 0} if column.period else {}
    size = width * (4.5 if sketch.is_sparse else 2.5)
    axes.plot(
        *sketch.points(column.name, gaps),
        color=colour,
        label=label,
        linewidth=width,
        markersize=size,
        **style,
    )
    if (imaginary := f"{column.name}.imag") in sketch:
        axes.plot(*sketch.points(imaginary, gaps), color=colour, linewidth=width, alpha=0.35)


def _draw_arrays(axes: Axes, sketch: Sketch, column: Column) -> None:
    times, elements, magnitudes = sketch.picture(column.name)
    decibels = 20 * np.log10(np.nan_to_num(magnitudes, posinf=0) + 1e-30)
    axes.grid(False)
    shades = {"cmap": "Oranges", "vmin": decibels.max() - _RANGE_DB, "vmax": decibels.max()}
    axes.pcolormesh(times, elements, decibels, shading="nearest", rasterized=True, **shades)
    axes.set_ylabel(f"element of {_text(column.name)}\n(top {_RANGE_DB} dB)")


def _draw_record(axes: Axes, job: Job, track: np.ndarray) -> None:
    trial, first = job.first_trial, 0
    length = trial.source_length
    record = Sketch(length)
    for samples in trial.source.chunks():
        indices = np.arange(first, min(first + len(samples), length))
        values = samples.reshape(len(samples), -1)[: len(indices), 0].real
        record.add(indices, {"time": trial.units.time(indices.astype(float)), "input": values})
        if (first := first + len(samples)) >= length:
            break
    times, values = record.points("input")
    axes.plot(times, values, color=_RAW, linewidth=0.7)
    axes.set_ylabel("input")
    # A few wild readings must not flatten the track.
    shown = np.concatenate([np.nanpercentile(values, [5, 95]), track[np.isfinite(track)]])
    if (room := np.ptp(shown) / 3) > 0:
        axes.set_ylim(shown.min() - room, shown.max() + room)


def _draw_spectrogram(axes: Axes, job: Job) -> None:
    trial = job.first_trial
    centres, cycles, decibels = spectrogram(trial.source, trial.source_length)
    frequencies = trial.units.frequency(cycles)
    order = np.argsort(frequencies)
    if not np.iscomplexobj(trial.source.read(0, 1)):  # the negative half is a mirror image
        order = order[cycles[order] >= 0]
    # Leave out the empty edges of the band, such as the negative half of a real recording.
    usual = np.median(decibels[order], axis=1)
    (occupied,) = np.nonzero(
        (usual > usual.max() - _RANGE_DB) | (decibels[order].max(axis=1) > decibels.max() - _RANGE_DB / 2)
    )
    order = order[max(occupied[0] - 2, 0) : occupied[-1] + 3]
    frequencies, decibels, peak = frequencies[order], decibels[order], decibels.max()
    axes.grid(False)
    axes.pcolormesh(
        trial.units.time(centres),
        frequencies,
        decibels,
        shading="nearest",
        cmap="Greys",
        vmin=min(max(float(np.median(decibels)), peak - _RANGE_DB), peak - 1),
        vmax=peak + 20,  # keeps the strongest tone grey, so that a track shows on it
        rasterized=True,
    )
    axes.set_ylabel(_label(job, Column("frequency", "frequency")))


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0
        )
        for line in legend.get_lines():
            line.set_markersize(10)


def _has_rate(job: Job) -> bool:
    return bool(job.input_options.get("rate") or (job.recording and job.recording.rate))


def _label(job: Job, column: Column, sketch: Sketch | None = None) -> str:
    if sketch is not None and sketch.holds_arrays(column.name):
        return f"{_text(column.name)}\n(largest element)"
    if sketch is not None and f"{column.name}.imag" in sketch:
        return f"{_text(column.name)}\n(Q is paler)"
    if column.name == BIT and sketch is not None and _has_many_bits(sketch):
        return "share of\nbits at 1"
    if _has_rate(job):
        units = {"frequency": " (Hz)", "rate": " (Hz/s)"}
    else:
        units = {"frequency": "\n(cycles/sample)", "rate": "\n(cycles/sample²)"}
    if job.recording and job.recording.origin:
        units["level"] = f"\nless {job.recording.origin!r}"
    return _text(column.name) + units.get(column.kind, "")


def _text(text: str) -> str:
    """A user's words, which matplotlib would take for mathematics between dollar signs."""
    return "".join(letter if letter.isprintable() else "?" for letter in text).replace("$", r"\$")
