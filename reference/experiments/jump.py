"""Fast detection of frequency jumps (Mohamed, Shalash and Kamal)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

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
from reference.trackers.jump import TWINS, bandwidth, steady_gain
from reference.trackers.jump.model import SAMPLES_BEFORE_JUMP, JumpParameters, simulate
from reference.twin import Columns

# The paper's Table I, in its order: the ordinary filter, then its cases 1 to 4.
PAPER_SETTLING = {"kalman": 400, "pulse": 120, "hold": 170, "ramp-up": 150, "ramp-down": 148}
PAPER_THRESHOLD, LOW_THRESHOLD = 5.0, 2.0
RUN_SAMPLES, QUIET_SAMPLES = 1000, 100_000
SETTLED_WITHIN = 0.05  # of the jump

_JUMP = JumpParameters().jump_size
_TRIALS_A_JOB = 50

Key = tuple[str, Engine]
Rows = list[list[Cell]]


@dataclass(frozen=True)
class Trials:
    """Signals that every method gets in both engines."""

    seeds: range
    threshold: float


def run(lab: Lab) -> Iterator[Table | Plot]:
    yield _settling(lab)
    yield _false_alarms(lab)
    yield from lab.map("sample runs", _sample_runs, [lab.seed])[0]
    yield from _bandwidths()


def outputs(start: Starter, readings: np.ndarray, threshold: float) -> dict[Key, Columns]:
    """What each method makes of `readings`, in each engine."""
    return {
        (method, engine): start(
            TWINS[method].name, engine, TWINS[method].defaults.updated({"threshold": threshold}), 0
        )(readings)
        for method, engine in product(PAPER_SETTLING, ENGINES)
    }


def settling_samples(estimates: np.ndarray) -> tuple[int, int]:
    """The first sample, counted from 1, that is near the new level, and the first from which all are."""
    outside = np.abs(estimates - _JUMP) > SETTLED_WITHIN * _JUMP
    outside[:SAMPLES_BEFORE_JUMP] = True
    return int(np.argmin(np.append(outside, False))) + 1, int(np.flatnonzero(outside)[-1]) + 2


def settling_of(start: Starter, trials: Trials) -> dict[Key, np.ndarray]:
    """A row of `settling_samples` for each trial."""
    runs = [
        outputs(start, simulate(JumpParameters(), RUN_SAMPLES, seed).samples, trials.threshold)
        for seed in trials.seeds
    ]
    return {key: np.array([settling_samples(run[key]["estimate"]) for run in runs]) for key in runs[0]}


def false_alarms_of(start: Starter, trials: Trials) -> dict[Key, np.ndarray]:
    """With no jump: a row of (alarms a sample, mean square of the estimate) for each trial."""
    figures: dict[Key, list[tuple[float, float]]] = {}
    for seed in trials.seeds:
        readings = simulate(JumpParameters(jump_size=0), QUIET_SAMPLES, seed).samples
        for key, rows in outputs(start, readings, trials.threshold).items():
            figures.setdefault(key, []).append((rows["alarm"].mean(), np.mean(rows["estimate"] ** 2)))
    return {key: np.array(values) for key, values in figures.items()}


def _jobs(seeds: range, each: int, threshold: float) -> list[Trials]:
    return [Trials(seeds[first : first + each], threshold) for first in range(0, len(seeds), each)]


def _joined(results: Sequence[dict[Key, np.ndarray]]) -> dict[Key, np.ndarray]:
    return {key: np.concatenate([result[key] for result in results]) for key in results[0]}


def _median_of(values: np.ndarray) -> Measured:
    """The rank of a median has a standard deviation of half the root of the count."""
    reach = 0.5 / np.sqrt(len(values))
    below, median, above = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return Measured(float(median), float(above - below) / 2)


def _settling(lab: Lab) -> Table:
    """The paper's Table I."""
    seeds = range(lab.seed, lab.seed + lab.trials(2000))
    rows: Rows = []
    for threshold in (PAPER_THRESHOLD, LOW_THRESHOLD):
        jobs = _jobs(seeds, _TRIALS_A_JOB, threshold)
        settled = _joined(lab.map(f"settling, threshold {threshold:g}", settling_of, jobs))
        for method, printed in PAPER_SETTLING.items():
            medians = [_median_of(settled[method, engine][:, at]) for at in (0, 1) for engine in ENGINES]
            low, high = np.quantile(settled[method, "float"][:, 1], [0.05, 0.95])
            paper = printed if threshold == PAPER_THRESHOLD else None
            rows.append([threshold, method, paper, *medians, f"{low:.0f} to {high:.0f}"])
    both = (f"{what}, {engine}" for what in ("first", "for good") for engine in ENGINES)
    return Table(
        "settling",
        "Median sample at which the estimate is within 5 % of a jump of 10 at sample 101",
        ["threshold", "method", "paper", *both, "for good, 5 to 95 %"],
        rows,
        f"{len(seeds)} trials of {RUN_SAMPLES} samples. A median without an error has ties all around it.",
    )


def _false_alarms(lab: Lab) -> Table:
    """What the paper's figures 4 and 5 show, in numbers."""
    seeds = range(lab.seed, lab.seed + max(lab.trials(2000) // 100, 2))
    rows: Rows = []
    for threshold in (PAPER_THRESHOLD, LOW_THRESHOLD):
        jobs = _jobs(seeds, 1, threshold)
        quiet = _joined(lab.map(f"false alarms, threshold {threshold:g}", false_alarms_of, jobs))
        for method in PAPER_SETTLING:
            alarms = [mean_of(1000 * quiet[method, engine][:, 0]) for engine in ENGINES]
            errors = [root_mean_of(quiet[method, engine][:, 1]) for engine in ENGINES]
            rows.append([threshold, method, *alarms, *errors])
    both = (f"{what}, {engine}" for what in ("alarms in 1000", "rms error") for engine in ENGINES)
    return Table(
        "false-alarms",
        "False alarms and the estimate's noise when there is no jump",
        ["threshold", "method", *both],
        rows,
        f"{len(seeds)} trials of {QUIET_SAMPLES:,} samples. The paper prints no numbers.",
    )


def _sample_runs(start: Starter, seed: int) -> list[Plot]:
    """The paper's figures 3 to 5."""
    scenario = simulate(JumpParameters(), 500, seed)
    samples = np.arange(1, len(scenario.samples) + 1)

    def plot(name: str, title: str, threshold: float, methods: Sequence[str]) -> Plot:
        runs = outputs(start, scenario.samples, threshold)
        curves = [
            Curve(method, samples, runs[method, engine]["estimate"], engine)
            for method, engine in product(methods, ENGINES)
        ]
        return Plot(
            name, title, "sample", "estimate", [*curves, Curve("truth", samples, scenario.truth["estimate"])]
        )

    return [
        plot("response", "A jump of 10, threshold 5", PAPER_THRESHOLD, list(PAPER_SETTLING)),
        plot("false-alarms-pulse", "Threshold 2: pulse", LOW_THRESHOLD, ["kalman", "pulse"]),
        plot(
            "false-alarms-others", "Threshold 2: the others", LOW_THRESHOLD, ["hold", "ramp-up", "ramp-down"]
        ),
    ]


def _printed_bandwidth(gain: float) -> float:
    """The paper's equation 27, whose 2 K^2 should be K^2."""
    return float(np.arccos((2 - 2 * gain - 2 * gain**2) / (2 * (1 - gain))))


def _swept_bandwidth(gain: float) -> float:
    frequencies = np.geomspace(1e-4, np.pi, 20_000)
    power = np.abs(gain / (1 - (1 - gain) * np.exp(-1j * frequencies))) ** 2
    return float(np.interp(-0.5, -power, frequencies))


def _bandwidths() -> Iterator[Table | Plot]:
    defaults = JumpParameters()
    resting = steady_gain(defaults.process_noise, defaults.noise_variance)
    yield Table(
        "bandwidth",
        "Half-power frequency at a constant gain, in radians a sample",
        ["gain", "formula", "frequency sweep", "paper's equation 27"],
        [
            [gain, bandwidth(gain), _swept_bandwidth(gain), _printed_bandwidth(gain)]
            for gain in (resting, 0.1, 0.5)
        ],
        "The first gain is the steady one. Bandwidth rises with the gain; the paper says that it falls.",
    )
    gains = np.geomspace(1e-3, 0.7, 60)
    formulas = {"half-power frequency": bandwidth, "paper's equation 27": _printed_bandwidth}
    curves = [Curve(label, gains, np.vectorize(formula)(gains)) for label, formula in formulas.items()]
    yield Plot(
        "bandwidth", "Bandwidth against gain", "gain", "radians a sample", curves, log_x=True, log_y=True
    )
