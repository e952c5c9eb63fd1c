"""Tracking a frequency-hopped signal (Sidiropoulos, Swami and Valyrakis).

The paper prints no errors, only a plot and the claim that V with 1000 particles matches O with 3000 and P
with 5000.
"""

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
from reference.parameters import Parameters
from reference.trackers.hop import FREQUENCY, TWINS, bayes_reference
from reference.trackers.hop.model import HopParameters, simulate

RUN_SAMPLES, PAPER_TRIALS = 100, 300
PAPER_LETTERS = {"prior": "P", "optimal": "O", "outer": "V"}
PARTICLES = (100, 300, 1000, 3000, 5000)
PAPER_NOISE = HopParameters().noise_variance
NOISE_VARIANCES = (1.0, PAPER_NOISE, 0.02, 0.002)

_TRIALS_A_JOB = 10
_BOTH = tuple(f"RMSE, {engine}" for engine in ENGINES)
Rows = list[list[Cell]]


@dataclass(frozen=True)
class Setting:
    """A filter and the noise that it is run in. `size` counts its particles or bins."""

    method: str  # or "bayes"
    size: int
    engine: Engine = "float"
    noise_variance: float = PAPER_NOISE
    as_printed: bool = False  # with the paper's multinomial resampling and rejection sampler

    def parameters(self) -> Parameters:
        defaults = TWINS[self.method].defaults
        values = {"noise_variance": self.noise_variance, "bins": self.size, "particles": self.size}
        printed = {"resampling": "multinomial", "sampler": "rejection"} if self.as_printed else {}
        return defaults.updated(
            {name: value for name, value in (values | printed).items() if name in defaults.specs()}
        )


def frequencies_of(start: Starter, setting: Setting, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The estimated and the true frequency on one signal, in cycles a sample."""
    model = HopParameters(noise_variance=setting.noise_variance)
    scenario = simulate(model, RUN_SAMPLES, seed)
    if setting.method == "bayes":
        rows = bayes_reference(scenario.samples, model, setting.size)
    else:
        rows = start(TWINS[setting.method].name, setting.engine, setting.parameters(), seed)(scenario.samples)
    return rows["frequency"], scenario.truth["frequency"]


def errors_of(start: Starter, job: tuple[Setting, range]) -> np.ndarray:
    """Wrapped errors in radians a sample, a row for each seed."""
    setting, seeds = job
    return (
        2 * np.pi * np.array([FREQUENCY.difference(*frequencies_of(start, setting, seed)) for seed in seeds])
    )


def rmse(errors: np.ndarray) -> Measured:
    return root_mean_of(np.mean(errors**2, axis=1))


def rmse_difference(first: np.ndarray, second: np.ndarray) -> Measured:
    """RMSE of `first` less that of `second`. They come from the same signals, which narrows the error."""
    paired = mean_of(np.mean(first**2 - second**2, axis=1))
    scale = rmse(first).value + rmse(second).value
    return Measured(paired.value / scale, paired.standard_error / scale)


class _Errors(dict[Setting, np.ndarray]):
    """The errors of each setting on the same signals. Tables share settings, so each is run once."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self.seeds = range(lab.seed, lab.seed + lab.trials(PAPER_TRIALS))
        self.note = f"{len(self.seeds)} trials of {RUN_SAMPLES} samples; errors are wrapped."

    def gather(self, label: str, settings: Sequence[Setting]) -> None:
        new = [setting for setting in settings if setting not in self]
        parts = [
            self.seeds[first : first + _TRIALS_A_JOB] for first in range(0, len(self.seeds), _TRIALS_A_JOB)
        ]
        results = iter(self._lab.map(label, errors_of, list(product(new, parts))))
        for setting in new:
            self[setting] = np.concatenate([next(results) for _ in parts])

    def curve(self, label: str, x: Sequence[float], settings: Sequence[Setting]) -> Curve:
        figures = [rmse(self[setting]) for setting in settings]
        values, errors = np.transpose([(figure.value, figure.standard_error) for figure in figures])
        return Curve(label, np.array(x), values, settings[0].engine, errors)


def run(lab: Lab) -> Iterator[Table | Plot]:
    errors = _Errors(lab)
    yield from lab.map("sample run", _sample_run, [lab.seed])
    yield from _against_particles(errors)
    yield _claim(errors)
    yield _newer_methods(errors)
    yield _against_noise(errors)


def _is_telling(seed: int) -> bool:
    """Whether a signal hops twice and never sinks under the noise, where nothing could follow it."""
    amplitudes = np.unique(simulate(HopParameters(), RUN_SAMPLES, seed).truth["amplitude"])
    return len(amplitudes) >= 3 and amplitudes[0] ** 2 > 2 * PAPER_NOISE


def _sample_run(start: Starter, seed: int) -> Plot:
    """The paper's figure 1, on the first signal that shows something."""
    while not _is_telling(seed):
        seed += 1
    samples, curves = np.arange(1, RUN_SAMPLES + 1), []
    for (method, size), engine in product(
        (("prior", 5000), ("optimal", 3000), ("outer", 1000), ("bank", 64)), ENGINES
    ):
        estimate, truth = frequencies_of(start, Setting(method, size, engine), seed)
        curves.append(Curve(f"{method} {size}", samples, 2 * np.pi * estimate, engine))
    curves.append(Curve("truth", samples, 2 * np.pi * truth))
    return Plot(
        "sample-run",
        "One run whose tones are above the noise",
        "sample",
        "frequency (radians a sample)",
        curves,
    )


def _against_particles(errors: _Errors) -> Iterator[Table | Plot]:
    """The paper's figure 2."""
    rows: Rows = []
    curves = []
    for method, letter in PAPER_LETTERS.items():
        errors.gather(method, [Setting(method, *rest) for rest in product(PARTICLES, ENGINES)])
        for size in PARTICLES:
            rows.append(
                [f"{method} ({letter})", size, *(rmse(errors[Setting(method, size, e)]) for e in ENGINES)]
            )
        for engine in ENGINES:
            curves.append(
                errors.curve(method, PARTICLES, [Setting(method, size, engine) for size in PARTICLES])
            )
    title = "Frequency RMSE in radians a sample, against the number of particles"
    yield Table("particles", title, ["method", "particles", *_BOTH], rows, errors.note)
    yield Plot(
        "particles",
        "Error against the number of particles",
        "particles",
        "RMSE (radians a sample)",
        curves,
        log_x=True,
    )


def _claim(errors: _Errors) -> Table:
    rivals = {("optimal", 1000): "negative", ("optimal", 3000): "0", ("prior", 5000): "0"}
    readings: list[tuple[Engine, bool]] = [("float", True), ("float", False), ("fixed", False)]

    def each(method: str, size: int) -> list[Setting]:
        return [Setting(method, size, engine, as_printed=printed) for engine, printed in readings]

    errors.gather("the paper's samplers", [each(*which)[0] for which in (("outer", 1000), *rivals)])
    rows: Rows = [
        [
            f"{method} ({PAPER_LETTERS[method]}) {size}",
            claim,
            *(
                rmse_difference(errors[ours], errors[theirs])
                for ours, theirs in zip(each("outer", 1000), each(method, size), strict=True)
            ),
        ]
        for (method, size), claim in rivals.items()
    ]
    header = ["against", "paper", "float, the paper's samplers", *ENGINES]
    return Table(
        "claim",
        "RMSE of outer (V) with 1000 particles, less that of another filter",
        header,
        rows,
        errors.note,
    )


def _newer_methods(errors: _Errors) -> Table:
    chosen = [("outer", 1000), ("rbpf", 100), ("rbpf", 300), *(("bank", bins) for bins in (8, 16, 32, 64))]
    bayes = Setting("bayes", 256)
    errors.gather(
        "bank and rbpf", [Setting(*which, engine) for which in chosen for engine in ENGINES] + [bayes]
    )
    rows: Rows = []
    for which in chosen:
        both = [errors[Setting(*which, engine)] for engine in ENGINES]
        rows.append([*which, *map(rmse, both), *map(_median, both)])
    rows.append(["Bayes reference", bayes.size, rmse(errors[bayes]), None, _median(errors[bayes]), None])
    header = ["method", "particles or bins", *_BOTH, *(f"median error, {engine}" for engine in ENGINES)]
    return Table(
        "methods", "Methods that are not in the paper, in radians a sample", header, rows, errors.note
    )


def _median(errors: np.ndarray) -> Measured:
    """The median over all samples. Its standard error comes from resampling whole trials."""
    sizes, random = np.abs(errors), np.random.default_rng(0)
    medians = [np.median(random.choice(sizes, len(sizes))) for _ in range(50)]
    return Measured(float(np.median(sizes)), float(np.std(medians, ddof=1)))


def _against_noise(errors: _Errors) -> Table:
    sizes = {"bank": 64, "prior": 1000, "optimal": 1000, "outer": 1000, "rbpf": 100}
    cases = list(product(sizes.items(), NOISE_VARIANCES))
    errors.gather(
        "noise levels", [Setting(*which, engine, noise) for which, noise in cases for engine in ENGINES]
    )
    rows: Rows = []
    for which, noise in cases:
        floating, fixed = (errors[Setting(*which, engine, noise)] for engine in ENGINES)
        rows.append(
            [
                which[0],
                f"{10 * np.log10(1 / noise):.0f}",
                rmse(floating),
                rmse(fixed),
                rmse_difference(fixed, floating),
            ]
        )
    header = ["method", "SNR (dB)", *_BOTH, "fixed less float"]
    return Table(
        "noise",
        "Frequency RMSE against SNR, at the default sizes",
        header,
        rows,
        f"{errors.note} The paper's SNR is 7 dB.",
    )
