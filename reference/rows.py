"""A filter's rows, whose columns may be complex or hold arrays."""

from collections.abc import Mapping

import numpy as np

# One array a column, float64 or complex128, with a row for each sample. A column of arrays has more
# dimensions, and where there is `ready` it holds only the rows to report: a spectrum for each sample of
# its frame would not fit in memory.
Columns = dict[str, np.ndarray]

READY = "ready"


def reported(rows: Mapping[str, np.ndarray]) -> np.ndarray:
    """Indices of the rows that a filter reports."""
    if READY in rows:
        return np.flatnonzero(rows[READY])
    return np.arange(len(next(iter(rows.values()))))


def values_at(rows: Mapping[str, np.ndarray], name: str, indices: np.ndarray) -> np.ndarray:
    """One column at the samples `indices`. An array is 0 on a row that is not reported."""
    values = rows[name]
    if READY not in rows or len(values) == len(rows[READY]):
        return values[indices]
    is_held = rows[READY][indices] != 0
    found = np.zeros((len(indices), *values.shape[1:]), values.dtype)
    found[is_held] = values[np.searchsorted(reported(rows), indices[is_held])]
    return found


def rows_of(rows: Columns, first: int, count: int) -> Columns:
    """The part of `rows` that `count` samples from `first` on gave."""
    span = held = slice(first, first + count)
    if READY in rows:
        held = slice(*np.searchsorted(reported(rows), [first, first + count]))
    return {name: values[held if values.ndim > 1 else span] for name, values in rows.items()}


def burst_items(rows: Mapping[str, np.ndarray], name: str) -> tuple[np.ndarray, np.ndarray]:
    """The valid items of a burst column in order, and how many each reported row has."""
    kept = reported(rows)
    bursts = values_at(rows, name, kept)
    room = bursts.shape[1]
    counts = np.minimum(rows[READY][kept], room).astype(int) if READY in rows else np.full(len(kept), room)
    return bursts[np.arange(room) < counts[:, np.newaxis]], counts


def number_names(name: str, values: np.ndarray) -> list[str]:
    """A name for each real number in a row of a column: `y`, `y.real`, `y[3]` or `y[3].real`."""
    parts = (".real", ".imag") if np.iscomplexobj(values) else ("",)
    places = ("".join(f"[{at}]" for at in index) for index in np.ndindex(values.shape[1:]))
    return [name + place + part for place in places for part in parts]


def numbers(values: np.ndarray) -> np.ndarray:
    """A column as a table of real numbers, in the order of `number_names`."""
    table = np.ascontiguousarray(values, complex if np.iscomplexobj(values) else float)
    return table.reshape(len(table), int(np.prod(table.shape[1:]))).view(float)
