"""What the accuracy verdict is given, and what it says."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from hil.jobs.input_use import InputUse
from hil.jobs.trial import Trial
from reference import Columns
from reference.rows import rows_of
from reference.signals import CHUNK_SAMPLES


@dataclass(frozen=True)
class BoardRun:
    """A trial and what the board made of it."""

    trial: Trial
    rows: Callable[[int, int], Columns]  # (first sample, count) -> a row for each

    @classmethod
    def of_model(cls, trial: Trial) -> Self:
        """What an exact board would make of `trial`, held in memory."""
        rows = trial.run(trial.start("fixed"))
        return cls(trial, partial(rows_of, rows))

    def chunks(self) -> Iterator[tuple[np.ndarray, Columns]]:
        """The trial's samples with the board's rows for them."""
        first = 0
        for samples in self.trial.chunks():
            yield samples, self.rows(first, len(samples))
            first += len(samples)

    def outputs(self) -> Iterator[tuple[int, Columns]]:
        """The board's rows in chunks, each with the index of its first sample."""
        for first in range(0, self.trial.length, CHUNK_SAMPLES):
            yield first, self.rows(first, min(CHUNK_SAMPLES, self.trial.length - first))


@dataclass(frozen=True, kw_only=True)
class Check:
    """One comparison. `error` is the fixed-point figure, and `limit` what it is held against."""

    method: Literal["samples", "truth", "spread", "input"]
    column: str
    passed: bool
    error: float
    limit: float
    text: str
    details: dict[str, float] = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        fields = asdict(self)
        details = fields.pop("details")
        return fields | details


@dataclass(frozen=True)
class Accuracy:
    """Passed if every check did."""

    checks: tuple[Check, ...]
    samples: int  # how many of the board's were judged
    unjudged: tuple[str, ...] = ()  # outputs that are held to the model alone
    input: InputUse | None = None  # of the trial whose signal fared worst

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def as_json(self) -> dict[str, Any]:
        checks = [check.as_json() for check in self.checks]
        return {
            "passed": self.passed,
            "samples": self.samples,
            "checks": checks,
            "unjudged": list(self.unjudged),
        }
