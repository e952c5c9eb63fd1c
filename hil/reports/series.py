"""Draws a track whose rows take turns among several series."""

from matplotlib import colormaps
from matplotlib.axes import Axes

from hil.reports.sketch import Sketch

_PAIRED = colormaps["tab20"]
_COLOURS = [_PAIRED(at) for at in (*range(0, 20, 2), *range(1, 20, 2))]


def draw_series(axes: Axes, sketch: Sketch, name: str) -> None:
    """One column, in a colour for each series. Dots leave a gap where a series was lost."""
    for at, (key, part) in enumerate(sorted(sketch.parts.items())):
        axes.plot(*part.points(name), ".", color=_COLOURS[at % len(_COLOURS)], markersize=2, label=f"{key:g}")


def name_series(axes: Axes, key: str) -> None:
    if axes.get_legend_handles_labels()[0]:
        columns = 1 + len(axes.lines) // 9
        axes.legend(
            title=key, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, markerscale=5, frameon=False
        )
