"""Monte Carlo runs, tables and plots that the harmonic's and the chirp's experiments share."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from reference.lab import (
    ENGINES,
    Cell,
    Curve,
    Engine,
    Lab,
    Measured,
    Plot,
    Starter,
    Table,
    mean_of,
    root_mean_of,
)
from reference.trackers import chirp, harmonic
from reference.trackers.harmonic.baselines import cramer_rao_bound, ratio_to_bound, spectrogram_peak
from reference.trackers.harmonic.model import HarmonicParameters, simulate

MARKS = (10, 20, 40, 60, 80, 100)  # samples at which errors are tabulated
HIGH_SNR = {"noise_variance": 1e-3}  # 20 dB above the paper's
SPECTROGRAM = "spectrogram"
LABELS = {"frequency": "frequency (radians a sample)", "rate": "rate (radians a sample²)"}

# The most that each method's ratio to the bound may be, at the defaults.
LIMITS = {
    **{f"harmonic:{method}": 1.05 for method in ("rbpf", "gauss", "optimal", "aux")},
    **{"harmonic:sir": 1.04, "harmonic:rpf": 1.07, "harmonic:ekf": 1.13},
    **{f"chirp:{method}": 1.10 for method in ("rbpf", "gauss", "optimal", "ekf")},
    "chirp:sir": 1.07,
}

_TWINS = {"harmonic": harmonic.TWINS, "chirp": chirp.TWINS}
_TRIALS_A_JOB = 25


@dataclass(frozen=True)
class Study:
    """Methods that all see the same signals."""

    tracker: str
    methods: Sequence[str]
    signal: Mapping[str, float] = field(default_factory=dict)  # changes to the defaults
    belief: Mapping[str, float] = field(default_factory=dict)  # further changes, for the filters alone
    engines: Sequence[Engine] = ENGINES
    samples: int = 100

    @property
    def parameters(self) -> HarmonicParameters:
        """The signal's."""
        parameters = _TWINS[self.tracker]["ekf"].defaults.updated(self.signal)
        assert isinstance(parameters, HarmonicParameters)
        return parameters

    def bound(self, column: str = "frequency") -> np.ndarray:
        """In radians."""
        return math.tau * cramer_rao_bound(self.parameters, self.samples)[column]

    def label(self, method: str) -> str:
        twin = _TWINS[self.tracker].get(method)
        particles = getattr(twin.defaults, "particles", None) if twin else None
        return f"{method} {particles}" if particles else method


@dataclass(frozen=True)
class Errors:
    """In radians, a row for each trial."""

    frequency: np.ndarray
    rate: np.ndarray
    seconds: np.ndarray  # of processor time, a sample

    @property
    def slipped(self) -> np.ndarray:
        """Whether each trial ended with its phase more than half a turn off."""
        k = self.frequency.shape[1]
        return np.abs(k * self.frequency[:, -1] + k * k * self.rate[:, -1]) > np.pi


Results = dict[tuple[str, Engine], Errors]


def run_trials(start: Starter, job: tuple[Study, Sequence[int]]) -> Results:
    """A study on the signals of some seeds."""
    study, seeds = job
    scenarios = [simulate(study.parameters, study.samples, seed) for seed in seeds]
    results, shape = {}, (len(seeds), study.samples)
    for method in study.methods:
        for engine in study.engines[: 1 if method == SPECTROGRAM else None]:
            errors = Errors(np.zeros(shape), np.zeros(shape), np.zeros(len(seeds)))
            for trial, (seed, scenario) in enumerate(zip(seeds, scenarios, strict=True)):
                if method == SPECTROGRAM:
                    run = lambda samples: {"frequency": spectrogram_peak(samples)}  # noqa: E731
                else:
                    twin = _TWINS[study.tracker][method]
                    run = start(
                        twin.name, engine, twin.defaults.updated({**study.signal, **study.belief}), seed
                    )
                began = time.process_time()
                rows = run(scenario.samples)
                errors.seconds[trial] = (time.process_time() - began) / study.samples
                for column in rows.keys() & LABELS.keys():
                    getattr(errors, column)[trial] = math.tau * (rows[column] - scenario.truth[column])
            results[method, engine] = errors
    return results


def measure(lab: Lab, label: str, study: Study, trials: int) -> Results:
    seeds = range(lab.seed, lab.seed + trials)
    jobs = [(study, seeds[first : first + _TRIALS_A_JOB]) for first in range(0, trials, _TRIALS_A_JOB)]
    parts = lab.map(label, run_trials, jobs)
    return {
        key: Errors(*(np.concatenate([getattr(part[key], name) for part in parts]) for name in vars(errors)))
        for key, errors in parts[0].items()
    }


def _rmse(errors: np.ndarray, scale: float = 1.0) -> list[Measured]:
    """At each sample."""
    return [root_mean_of(column**2) for column in scale * errors.T]


def error_plot(name: str, title: str, study: Study, results: Results, column: str = "frequency") -> Plot:
    k = np.arange(1, study.samples + 1)
    curves = [Curve("Cramér-Rao bound", k, study.bound(column))]
    for (method, engine), errors in results.items():
        values, spreads = np.array([(m.value, m.standard_error) for m in _rmse(getattr(errors, column))]).T
        curves.append(Curve(study.label(method), k, values, engine, spreads))
    return Plot(name, title, "sample", f"RMSE of {LABELS[column]}", curves, log_y=True)


def error_table(name: str, title: str, study: Study, results: Results, column: str = "frequency") -> Table:
    scale, at = (1e3 if column == "frequency" else 1e6), np.array(MARKS) - 1
    rows: list[Sequence[Cell]] = [["bound", None, *scale * study.bound(column)[at]]]
    for (method, engine), errors in results.items():
        rows.append([study.label(method), engine, *_rmse(getattr(errors, column)[:, at], scale)])
    header = ["method", "engine", *(f"sample {mark}" for mark in MARKS)]
    return Table(
        name, f"{title}: RMSE of {LABELS[column]}, times {scale:,.0f}", header, rows, _trials(results)
    )


def ratio_table(name: str, title: str, study: Study, results: Results) -> Table:
    bound, rows = study.bound(), []
    for method in study.methods:
        engines = [results.get((method, engine)) for engine in ENGINES]
        ratios = [ratio_to_bound(errors.frequency, bound) if errors else None for errors in engines]
        slips = [mean_of(100 * errors.slipped) if errors else None for errors in engines]
        rows.append([study.label(method), *ratios, *slips])
    return Table(
        name,
        f"{title}: frequency error over the Cramér-Rao bound, samples 10 to 60",
        ["method", *(f"{what}, {engine}" for what in ("ratio", "% slipped") for engine in ENGINES)],
        rows,
        f"{_trials(results)} A trial has slipped if its phase is over half a turn off at the last sample.",
    )


def time_table(study: Study, results: Results, paper: Mapping[str, float]) -> Table:
    rows = []
    for method in study.methods:
        engines = [results.get((method, engine)) for engine in ENGINES]
        # The median leaves out the first run, which also compiles.
        times = [1e6 * float(np.median(errors.seconds)) if errors else None for errors in engines]
        rows.append([study.label(method), *times, 1e6 * paper[method] if method in paper else None])
    return Table(
        "time",
        "Microseconds a sample on the host",
        ["method", *ENGINES, "paper (Matlab, 2008)"],
        rows,
        "These depend on the machine and its load; `bittrue cost` counts a board's instructions.",
    )


def bound_plots(
    name: str, title: str, study: Study, varied: str, values: Sequence[float], columns: Sequence[str]
) -> Iterator[Plot]:
    """The bound for each standard deviation, in radians, of the start whose spread is `varied`."""
    k = np.arange(1, study.samples + 1)
    spreads = [{varied: deviation * math.sqrt(3) / math.tau} for deviation in values]
    studies = [replace(study, signal={**study.signal, **spread}) for spread in spreads]
    for column in columns:
        curves = [
            Curve(f"start known to {deviation:g}", k, one.bound(column))
            for deviation, one in zip(values, studies, strict=True)
        ]
        yield Plot(f"{name}-{column}", title, "sample", f"least RMSE of {LABELS[column]}", curves, log_y=True)


def _trials(results: Results) -> str:
    return f"{len(next(iter(results.values())).seconds)} trials."
