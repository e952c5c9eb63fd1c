"""Measures candidate formats on one set of signals. The float filter runs on them only once."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np

from fixedpoint import Overrides
from hil.jobs.trial import Trial
from hil.listener import Listener
from hil.verification.accuracy import BoardRun, Check
from hil.verification.accuracy.sample_by_sample import compare_samples
from reference import Columns, Filter
from reference.lab import Engine
from reference.rows import rows_of
from reference.signals import CHUNK_SAMPLES

# Of a longer signal, only this much is run for each candidate. It comes in one chunk.
SEARCHED_SAMPLES = CHUNK_SAMPLES


@dataclass(frozen=True)
class _Remembering(Trial):
    """A trial of one chunk whose float filter answers an input that it has met before from memory."""

    memory: dict[bytes, Columns] = field(default_factory=dict, compare=False)

    def start(self, engine: Engine) -> Filter:
        if engine == "fixed":
            return Trial.start(self, engine)

        def running(samples: np.ndarray) -> Columns:
            key = hashlib.sha256(samples.tobytes()).digest()
            if key not in self.memory:
                self.memory[key] = Trial.start(self, engine)(samples)
            return self.memory[key]

        return running


@dataclass(frozen=True)
class Run:
    """The fixed-point model's run of one signal."""

    trial: Trial
    rows: Columns
    saturations: int  # clipped inputs included

    @property
    def float_rows(self) -> Columns:
        return self.trial.run(self.trial.start("float"))

    def as_board_run(self) -> BoardRun:
        return BoardRun(self.trial, partial(rows_of, self.rows))

    def checks(self) -> list[Check]:
        """The accuracy verdict's comparison of a deterministic filter."""
        return compare_samples([self.as_board_run()], Listener())

    def loss(self, rows: Columns) -> float:
        """Against the truth or, where there is none, against the float filter."""
        twin, scenario, parameters = self.trial.twin, self.trial.scenario, self.trial.prepared.parameters
        if scenario is None or not has_truth(self.trial):
            return twin.distance_of(rows, self.float_rows, parameters)
        return twin.loss_of(rows, scenario, parameters)


def has_truth(trial: Trial) -> bool:
    twin, scenario = trial.twin, trial.scenario
    return scenario is not None and (twin.loss is not None or twin.columns[0].name in scenario.truth)


def searchable(trial: Trial) -> Trial:
    """The start of `trial`, made ready to be run many times."""
    parts = {each.name: getattr(trial, each.name) for each in fields(Trial)}
    return replace(_Remembering(**parts), length=usable_length(trial, trial.length))


def usable_length(trial: Trial, length: int) -> int:
    longest = trial.twin.longest
    return min(length, SEARCHED_SAMPLES, longest[0] if longest else length)


def run_model(trial: Trial, overrides: Overrides) -> Run:
    trial = replace(trial, overrides=overrides)
    design, clipped = trial.design, 0
    model = design.model()

    def running(samples: np.ndarray) -> Columns:
        nonlocal clipped
        raw, count = design.quantise(samples)
        clipped += count
        return design.run(model, raw)

    rows = trial.run(running)
    return Run(trial, rows, model.saturations + clipped)


def share_of_limit(check: Check) -> float:
    """1 where the error is just at its limit."""
    if math.isnan(check.error):
        return math.inf
    return check.error / check.limit if check.limit else math.inf if check.error else 0.0


def saturates_more(runs: Sequence[Run], before: Sequence[Run]) -> bool:
    """Where the first formats saturated too, the count varies with rounding, so it may double."""
    return sum(run.saturations for run in runs) > 2 * sum(run.saturations for run in before)
