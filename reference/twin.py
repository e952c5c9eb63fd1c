"""What a float reference filter declares, so that every command can run and judge it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from reference.parameters import Parameters
from reference.signals import Prepared, Signal, prepare_unit_power

# One float64 array a column, all of one length.
Columns = dict[str, np.ndarray]

# A running filter. It takes the next samples and returns one row for each of them. A filter that reports
# less often adds the column `ready`, which is 1 on the rows to report.
Filter = Callable[[np.ndarray], Columns]

READY = "ready"


@dataclass(frozen=True)
class Column:
    """One output. Its `kind` says how it is referred back to the original file.

    `frequency` is in cycles a sample, `rate` in cycles a sample squared, `amplitude` scales with the
    input, `level` also takes the input's offset, and `plain` is left as it is.
    """

    name: str
    kind: Literal["frequency", "rate", "amplitude", "level", "plain"] = "plain"
    doc: str = ""
    period: float | None = None  # differences wrap at this value
    # The rms difference from float that a deterministic fixed-point form may show; None is not judged.
    tolerance: float | None = None
    # A column whose float value, up to 1, scales this one's differences: a silent tone has no frequency.
    weight: str | None = None

    def difference(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """`first - second`, wrapped where the column is periodic."""
        if self.period is None:
            return first - second
        return (first - second + self.period / 2) % self.period - self.period / 2


@dataclass(frozen=True)
class Scenario:
    """A simulated signal. `truth` holds true values, one a sample, named as the columns are."""

    samples: np.ndarray
    truth: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Twin:
    """A float64 filter with its parameters, outputs and simulated scenario."""

    name: str  # TRACKER or TRACKER:METHOD
    defaults: Parameters
    columns: tuple[Column, ...]  # the first is the one that is scored and plotted
    start: Callable[[Any, int], Filter]  # (parameters, seed)
    scenario: Callable[[Any, int, int], Scenario]  # (parameters, samples, seed)
    summary: str = ""
    samples: int = 1000  # the scenario's usual length
    real_input: bool = False
    random: bool = False  # draws random numbers, so it is judged by its error over many runs
    # (recording, parameters, names that the user set, gain). With a gain given it estimates nothing.
    prepare: Callable[[Signal, Any, frozenset[str], float | None], Prepared] = prepare_unit_power
    # One run's loss, from (its rows, the scenario, parameters). Default: mean squared error of column 0.
    loss: Callable[[Columns, Scenario, Any], float] | None = None
    # The same measure between two runs on one signal, from (rows, other rows, parameters).
    distance: Callable[[Columns, Columns, Any], float] | None = None
    loss_is_squared: bool = True  # the reported error is the root of the mean loss, else the mean itself
    margin: float = 0.02  # share by which the fixed-point error may exceed the float error
    longest: tuple[int, str] | None = None  # past this many samples, warn with this text
    # Lists what a recording holds that could be tracked, a row each, from (recording, parameters).
    acquire: Callable[[Signal, Any], list[dict[str, Any]]] | None = None

    def loss_of(self, rows: Columns, scenario: Scenario, parameters: Parameters) -> float:
        """One run's loss against the truth. `rows` holds a row for every sample."""
        if self.loss is not None:
            return self.loss(rows, scenario, parameters)
        return self._mean_square(rows, scenario.truth)

    def distance_of(self, rows: Columns, other: Columns, parameters: Parameters) -> float:
        """The loss of one run when another run on the same signal is taken as the truth."""
        if self.distance is not None:
            return self.distance(rows, other, parameters)
        return self._mean_square(rows, other)

    def _mean_square(self, rows: Columns, other: Mapping[str, np.ndarray]) -> float:
        column = self.columns[0]
        difference = column.difference(rows[column.name], other[column.name])[reported(rows)]
        return float(np.mean(difference**2)) if len(difference) else 0.0


def reported(rows: Columns) -> np.ndarray:
    """Indices of the rows that a filter reports."""
    if READY in rows:
        return np.flatnonzero(rows[READY])
    return np.arange(len(next(iter(rows.values()))))
