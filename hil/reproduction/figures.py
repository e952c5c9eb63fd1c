"""An experiment's plot as a PNG."""

import io

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from reference.lab import Curve, Plot

# Where fixed point agrees with float, its dashes show inside the float curve's pale band.
_STYLES: dict[str | None, dict] = {
    "float": {"linewidth": 3.2, "alpha": 0.4},
    "fixed": {"linewidth": 1.3, "linestyle": (0, (4, 2))},
    None: {"linewidth": 1.1},
}
_MOST_MARKED_POINTS = 15


def png(plot: Plot) -> bytes:
    figure = Figure(figsize=(9, 4.6), dpi=100, layout="constrained")
    axes = figure.subplots()
    labels = list(dict.fromkeys(curve.label for curve in plot.curves))
    palette = colormaps["tab10" if len(labels) <= 10 else "tab20"]
    colours = {label: palette(position % palette.N) for position, label in enumerate(labels)}
    for curve in plot.curves:
        _draw(axes, curve, colours[curve.label])
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
    if plot.log_x:
        axes.set_xscale("log")
    if plot.log_y and any(np.any(np.asarray(curve.y) > 0) for curve in plot.curves):
        axes.set_yscale("log", nonpositive="mask")
    axes.grid(alpha=0.3)
    engines = dict.fromkeys(curve.engine for curve in plot.curves if curve.engine)
    keys = [Line2D([], [], color=colour, label=label) for label, colour in colours.items()]
    keys += [Line2D([], [], color="black", label=engine, **_STYLES[engine]) for engine in engines]
    figure.legend(handles=keys, loc="outside right center", frameon=False, fontsize="small")
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def _draw(axes: Axes, curve: Curve, colour: tuple[float, float, float, float]) -> None:
    x, y, error = np.asarray(curve.x), np.asarray(curve.y), curve.standard_error
    axes.plot(x, y, color=colour, **_STYLES[curve.engine])
    if error is None:
        return
    if len(x) <= _MOST_MARKED_POINTS:
        axes.errorbar(x, y, error, fmt="none", ecolor=colour, elinewidth=0.8, capsize=2)
    else:
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.1, linewidth=0)
