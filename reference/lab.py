"""What a paper's experiments are given to run with, and what they hand back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, TypeVar

import numpy as np

from reference.parameters import Parameters
from reference.twin import Filter

Engine = Literal["float", "fixed"]
ENGINES: tuple[Engine, Engine] = ("float", "fixed")

# (TRACKER:METHOD, engine, parameters, seed) -> a fresh filter. It is passed in because this package
# does not import the fixed-point one.
Starter = Callable[[str, Engine, Parameters, int], Filter]

Job = TypeVar("Job")
Result = TypeVar("Result")


class Lab(Protocol):
    """Runs an experiment's jobs."""

    seed: int

    def trials(self, default: int) -> int:
        """The user's `--trials`, or `default`."""

    def map(self, label: str, work: Callable[[Starter, Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """`work` on every job, on all cores, in order. `work` is a module-level function; jobs pickle."""


@dataclass(frozen=True)
class Measured:
    """A Monte Carlo figure."""

    value: float
    standard_error: float


Cell = str | float | Measured | None


@dataclass(frozen=True)
class Table:
    name: str  # the file's stem
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


@dataclass(frozen=True)
class Curve:
    label: str
    x: np.ndarray
    y: np.ndarray
    engine: Engine | None = None  # curves of one label share a colour; the engine picks the line style
    standard_error: np.ndarray | None = None


@dataclass(frozen=True)
class Plot:
    name: str  # the file's stem
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = False


def mean_of(values: Sequence[float] | np.ndarray) -> Measured:
    """The mean of independent trials."""
    trials = np.asarray(values, float)
    spread = trials.std(ddof=1) if len(trials) > 1 else np.nan
    return Measured(float(trials.mean()), float(spread / np.sqrt(len(trials))))


def root_mean_of(squares: Sequence[float] | np.ndarray) -> Measured:
    """The RMSE from each trial's mean squared error."""
    mean = mean_of(squares)
    root = float(np.sqrt(mean.value))
    return Measured(root, mean.standard_error / (2 * root) if root else 0.0)
