"""One signal made ready for a tracker, and the way back from its rows to the original file."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

import fixedpoint
from hil.errors import UsageError
from reference import Column, Columns, Filter, Prepared, Scenario, Signal, Twin
from reference.lab import Engine
from reference.signals import CHUNK_SAMPLES
from reference.twin import READY, reported

SEEDS = 1 << 32


class Units(Protocol):
    """Turns a signal's own units into those of the file it came from. A `Recording` is one."""

    def time(self, indices: np.ndarray, /) -> np.ndarray: ...

    def frequency(self, cycles_a_sample: np.ndarray, /) -> np.ndarray: ...

    def frequency_rate(self, cycles_a_sample_squared: np.ndarray, /) -> np.ndarray: ...

    def amplitude(self, values: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class SimulatedUnits:
    """The units of a simulated signal: samples, or seconds if the user named a rate."""

    rate: float = 1.0

    def time(self, indices: np.ndarray) -> np.ndarray:
        return indices / self.rate

    def frequency(self, cycles_a_sample: np.ndarray) -> np.ndarray:
        return cycles_a_sample * self.rate

    def frequency_rate(self, cycles_a_sample_squared: np.ndarray) -> np.ndarray:
        return cycles_a_sample_squared * self.rate**2

    def amplitude(self, values: np.ndarray) -> np.ndarray:
        return values


@dataclass(frozen=True)
class Trial:
    """One run of a tracker over one signal. `dataclasses.replace` gives it another seed or other formats."""

    index: int
    tracker: fixedpoint.Tracker
    overrides: fixedpoint.Overrides
    seed: int  # of the filter's random source
    source: Signal  # the recording after the input options, before the tracker adapted it
    prepared: Prepared
    length: int  # how many samples of `prepared.signal` are run
    units: Units
    scenario: Scenario | None = None  # holds the truth, when the signal is simulated

    @property
    def twin(self) -> Twin:
        return self.tracker.twin

    @cached_property
    def design(self) -> fixedpoint.Design:
        """The fixed-point form, with this signal's estimates in its coefficients."""
        return self.tracker.configure(self.prepared.parameters, self.seed, self.overrides)

    @property
    def source_length(self) -> int:
        """How many samples of `source` the run covers."""
        return max(1, round(self.source.length * self.length / self.prepared.signal.length))

    def chunks(self, size: int = CHUNK_SAMPLES) -> Iterator[np.ndarray]:
        """What the filter is fed, in order."""
        for start in range(0, self.length, size):
            yield self.prepared.signal.read(start, min(start + size, self.length))

    def start(self, engine: Engine) -> Filter:
        """A fresh filter on the host."""
        if engine == "fixed":
            return self.design.start()
        running = self.twin.start(self.prepared.parameters, self.seed)
        return lambda samples: _checked(self.twin, running(samples), len(samples))

    def run(self, running: Filter) -> Columns:
        """A row for every sample, all in memory: for a simulated signal, not for a long recording."""
        parts = [running(samples) for samples in self.chunks()]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def refer(self, first: int, rows: Columns) -> tuple[np.ndarray, Columns]:
        """The reported ones of `rows`, which came from the samples that start at index `first`.

        Gives their samples' indices, and `time`, `trial` and the outputs in the original file's terms.
        """
        kept = reported(rows)
        indices, rows = first + kept, {name: values[kept] for name, values in rows.items()}
        return indices, {
            "time": self.time(indices, rows),
            "trial": np.full(len(indices), float(self.index)),
            **{column.name: self.restore(column, rows[column.name]) for column in self.twin.columns},
        }

    def time(self, indices: np.ndarray, rows: Columns) -> np.ndarray:
        """The moments in the original file that `rows`, made from the samples `indices`, describe."""
        locate = self.prepared.locate
        return self.units.time(locate(indices, rows) if locate and len(indices) else indices.astype(float))

    def input_time(self, indices: np.ndarray) -> np.ndarray:
        """Near enough for a plot, when in the original file the samples `indices` came."""
        return self.units.time(indices * (self.source.length / self.prepared.signal.length))

    def frequency_scale(self) -> float:
        """A small change of frequency in the original file, for each cycle a sample of the filter's."""
        step = 1e-6
        near = self.restore(Column("", "frequency"), np.array([-step, 0.0, step]))
        return float(np.abs(np.diff(near)).min() / step)  # the band may wrap on one side

    def restore(self, column: Column, values: np.ndarray) -> np.ndarray:
        """`values` of one output with gain, offset and the input options undone."""
        prepared = self.prepared
        resampling = (prepared.signal.rate or 1) / (self.source.rate or prepared.signal.rate or 1)
        band = self.twin.band_of(column.name, prepared.parameters)
        match column.kind:
            case "frequency":
                return self.units.frequency((values * band.rate + band.shift) * resampling)
            case "rate":
                return self.units.frequency_rate(values * (band.rate * resampling) ** 2)
            case "amplitude":
                return self.units.amplitude(values / prepared.gain)
            case "level":
                return values / prepared.gain + prepared.offset
        return values


def _checked(twin: Twin, rows: Columns, count: int) -> Columns:
    """A float filter's rows, which may come from a user's first attempt."""
    names = [column.name for column in twin.columns]
    if isinstance(rows, dict) and READY in rows:
        names.append(READY)
    for name in names:
        if not isinstance(rows, dict) or np.shape(rows.get(name, ())) != (count,):
            raise UsageError(
                f"The float filter of {twin.name} must return a dict whose {name!r} holds "
                f"one value for each of the {count} samples it was given."
            )
    return {name: np.asarray(rows[name], float) for name in names}
