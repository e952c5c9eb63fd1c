"""An experiment's table as text, Markdown and CSV."""

import csv
import io
import math
import numbers
from collections.abc import Iterable, Sequence

from reference.lab import Cell, Measured, Plot, Table

NOTATION = "0.574(20) stands for 0.574 with a standard error of 0.020."


def with_error(figure: Measured) -> str:
    """A figure to the second digit of its standard error, which follows in brackets."""
    value, error = figure.value, figure.standard_error
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.4g}"
    if error < 1e-7 * abs(value):
        return f"{value:.7g}"
    places = 1 - int(f"{error:.1e}".partition("e")[2])
    if places > 7:
        power = math.floor(math.log10(max(abs(value), error)))
        return f"{with_error(Measured(value / 10**power, error / 10**power))}e{power}"
    if places <= 1:
        return f"{value:.{max(places, 0)}f}({error:.{max(places, 0)}f})"
    return f"{value:.{places}f}({error * 10**places:.0f})"


def _cell(value: Cell) -> str:
    if isinstance(value, Measured):
        return with_error(value)
    if value is None:
        return "-"
    return str(value) if isinstance(value, str | numbers.Integral) else f"{value:.5g}"


def cells(table: Table) -> list[list[str]]:
    """The header and the rows, as a person reads them."""
    return [list(table.header), *([_cell(value) for value in row] for row in table.rows)]


def markdown(table: Table) -> str:
    header, *rows = ([cell.replace("|", r"\|") for cell in row] for row in cells(table))
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def table_csv(table: Table) -> str:
    """Full precision. A column of Monte Carlo figures is followed by one of their standard errors."""
    columns: list[Sequence[object]] = []
    for position, name in enumerate(table.header):
        values = [row[position] for row in table.rows]
        columns.append([name, *(value.value if isinstance(value, Measured) else value for value in values)])
        if any(isinstance(value, Measured) for value in values):
            errors = (value.standard_error if isinstance(value, Measured) else None for value in values)
            columns.append([f"{name} (standard error)", *errors])
    return _csv(zip(*columns, strict=True))


def plot_csv(plot: Plot) -> str:
    """A row for each point of each curve."""
    rows: list[Sequence[object]] = [("curve", "engine", "x", "y", "standard_error")]
    for curve in plot.curves:
        errors = [None] * len(curve.x) if curve.standard_error is None else curve.standard_error
        rows += [(curve.label, curve.engine, *point) for point in zip(curve.x, curve.y, errors, strict=True)]
    return _csv(rows)


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
