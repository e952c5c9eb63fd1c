"""GPS C/A code tracking under tone jamming (Kim and Iltis).

The paper prints no figures of merit, only plots, so the tables have no column of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from reference.lab import ENGINES, Cell, Curve, Engine, Lab, Plot, Starter, Table, mean_of, root_mean_of
from reference.trackers.gps import CODE_PHASE, TWINS
from reference.trackers.gps.filters import CodeTracker
from reference.trackers.gps.parameters import JAMMERS, PAPER_RATE, PAPER_SNR_DB, GpsParameters
from reference.trackers.gps.scenario import simulate

SAMPLES_PER_CHIP = 4
RUN_CHIPS, PULL_IN_CHIPS = 20_000, 3000
MARKS = (250, 1000, 3000, 12_000)  # chips after which the error is tabulated
# The most that each method's mean absolute error may be over the second half of a run, in chips.
LATE_ERROR_LIMITS = {"none": 0.009, "swept": 0.010, "hopping": 0.030}
LOST = 0.5  # chips of final error

_TRIALS = 64  # as in the paper
_EVERY = 50  # chips between the points that a trial hands back
_TITLES = {"none": "no jammer", "swept": "a swept tone", "hopping": "a hopping tone"}


@dataclass(frozen=True)
class Trial:
    """One signal, which every method gets in both engines."""

    seed: int
    chips: int
    jammer: str
    true_delay: float = -0.25
    uncertainty: float | None = (
        None  # chips; the priors are made for a delay within this, or are the defaults
    )
    extra_snr_db: float = 0.0  # above the paper's


Errors = dict[tuple[str, Engine], np.ndarray]  # by (method, engine): absolute error every _EVERY chips


def run(lab: Lab) -> Iterator[Table | Plot]:
    yield from _convergence(lab)
    yield _pull_in(lab)
    yield _by_snr(lab)
    yield from _sample_path(lab.seed)
    yield _notch("swept", (400, 1400, 2400, 3400), lab.seed)
    yield _notch("hopping", (30_000, 64_000, 98_000), lab.seed)


def settings(method: str, trial: Trial) -> GpsParameters:
    """A method's parameters for a trial."""
    prior = {}
    if reach := trial.uncertainty:
        prior = {"spread": 0.8 * reach} if method == "gsf" else {"delay_variance": (reach / 2) ** 2}
    noise_variance = GpsParameters().noise_variance / 10 ** (trial.extra_snr_db / 10)
    signal = {"jammer": trial.jammer, "true_delay": trial.true_delay, "noise_variance": noise_variance}
    parameters = TWINS[method].defaults.updated(signal | prior)
    assert isinstance(parameters, GpsParameters)
    return parameters


def errors_of(start: Starter, trial: Trial) -> Errors:
    scenario = simulate(settings("ekf", trial), trial.chips * SAMPLES_PER_CHIP, trial.seed)
    points = slice(_EVERY * SAMPLES_PER_CHIP - 1, None, _EVERY * SAMPLES_PER_CHIP)
    errors = {}
    for method, engine in product(TWINS, ENGINES):
        rows = start(TWINS[method].name, engine, settings(method, trial), trial.seed)(scenario.samples)
        error = CODE_PHASE.difference(rows["code_phase"][points], scenario.truth["code_phase"][points])
        errors[method, engine] = np.abs(error)
    return errors


def pull_in_trials(count: int, uncertainty: float, seed: int) -> list[Trial]:
    """Trials whose true delays cover +-`uncertainty` evenly."""
    delays = uncertainty * ((2 * np.arange(count) + 1) / count - 1)
    return [
        Trial(seed + number, PULL_IN_CHIPS, "swept", float(delay), uncertainty)
        for number, delay in enumerate(delays)
    ]


def _gathered(lab: Lab, label: str, trials: Sequence[Trial]) -> Errors:
    """Errors with a row for each trial."""
    results = lab.map(label, errors_of, trials)
    return {key: np.array([result[key] for result in results]) for key in results[0]}


def _convergence(lab: Lab) -> Iterator[Table | Plot]:
    """The paper's figures 1 and 2, and the same for its hopping tone."""
    count = lab.trials(_TRIALS)
    rows: list[list[Cell]] = []
    chips = np.arange(_EVERY, RUN_CHIPS + 1, _EVERY)
    for jammer in JAMMERS:
        trials = [Trial(lab.seed + number, RUN_CHIPS, jammer) for number in range(count)]
        curves = []
        for (method, engine), errors in _gathered(lab, f"jammer: {jammer}", trials).items():
            spread = np.array([mean_of(point).standard_error for point in errors.T])
            curves.append(Curve(method, chips, errors.mean(axis=0), engine, spread))
            marks = [mean_of(errors[:, mark // _EVERY - 1]) for mark in MARKS]
            late = mean_of(errors[:, len(chips) // 2 :].mean(axis=1))
            rows.append([jammer, method, engine, *marks, late, LATE_ERROR_LIMITS[jammer]])
        title = f"Convergence with {_TITLES[jammer]}"
        yield Plot(f"error-{jammer}", title, "chips", "mean absolute error (chips)", curves, log_y=True)
    yield Table(
        "error",
        "Mean absolute code phase error in chips, from a start 0.25 chip off",
        [
            "jammer",
            "method",
            "engine",
            *(f"after {mark} chips" for mark in MARKS),
            "second half",
            "its limit",
        ],
        rows,
        f"{count} trials, default priors. The paper prints no numbers; it says that mvt is best.",
    )


def _pull_in(lab: Lab) -> Table:
    count = 4 * lab.trials(_TRIALS)
    rows: list[list[Cell]] = []
    for uncertainty in (0.5, 1.0):
        errors = _gathered(
            lab, f"pull-in from {uncertainty:g} chip", pull_in_trials(count, uncertainty, lab.seed)
        )
        for method in TWINS:
            finals = [errors[method, engine][:, -1] for engine in ENGINES]
            rows.append(
                [uncertainty, method, *map(mean_of, finals), *(mean_of(final > LOST) for final in finals)]
            )
    return Table(
        "pull-in",
        f"Pull-in under a swept tone: the error in chips after {PULL_IN_CHIPS} chips",
        [
            "delay within",
            "method",
            *(f"{what}, {engine}" for what in ("error", "share lost") for engine in ENGINES),
        ],
        rows,
        f"{count} trials. The priors cover the delays. A lost trial ends more than {LOST} chip off.",
    )


def _by_snr(lab: Lab) -> Table:
    count = lab.trials(_TRIALS)
    rows: list[list[Cell]] = []
    for extra_db in (0, 10, 20):
        trials = [Trial(lab.seed + n, PULL_IN_CHIPS, "swept", extra_snr_db=extra_db) for n in range(count)]
        errors = _gathered(lab, f"SNR {PAPER_SNR_DB + extra_db} dB", trials)
        for method in TWINS:
            settled = [np.array_split(errors[method, engine], 2, axis=1)[1] for engine in ENGINES]
            rmse = [root_mean_of(np.mean(half**2, axis=1)) for half in settled]
            rows.append([PAPER_SNR_DB + extra_db, method, *rmse])
    return Table(
        "snr",
        f"RMSE in chips over the second half of {PULL_IN_CHIPS} chips, under a swept tone",
        ["SNR (dB)", "method", *ENGINES],
        rows,
        f"{count} trials. The paper's SNR is {PAPER_SNR_DB} dB.",
    )


def _sample_path(seed: int) -> Iterator[Plot]:
    """The paper's figure 3: what each particle believes, and its weight."""
    parameters = settings("mvt", Trial(seed, 500, "swept", -0.6, 1.0))
    scenario, tracker = simulate(parameters, 2001, seed), CodeTracker(parameters, seed)
    stops = np.arange(10, 2001, 10)
    errors, weights = [], []
    for stop in stops:
        tracker(scenario.samples[stop - 10 : stop])
        errors.append(CODE_PHASE.difference(tracker.code_phases, scenario.truth["code_phase"][stop]))
        weights.append(tracker.weights)

    def each(values: list[np.ndarray]) -> list[Curve]:
        return [Curve(f"particle {number}", stops, y) for number, y in enumerate(np.transpose(values), 1)]

    mean = Curve("weighted mean", stops, np.sum(np.multiply(errors, weights), axis=1))
    yield Plot(
        "particle-delays", "One run of mvt, in float", "sample", "error (chips)", [*each(errors), mean]
    )
    yield Plot("particle-weights", "The weights in that run", "sample", "weight", each(weights))


def _notch(jammer: str, stops: Sequence[int], seed: int) -> Plot:
    """The paper's figures 4 and 5: the whitening filter's response at a few moments."""
    parameters = settings("ekf", Trial(seed, RUN_CHIPS, jammer))
    scenario, tracker = simulate(parameters, stops[-1], seed), CodeTracker(parameters)
    frequencies, megahertz = np.linspace(-0.5, 0.5, 801), PAPER_RATE / 1e6
    curves = []
    for stop, piece in zip(stops, np.split(scenario.samples, stops[:-1]), strict=True):
        tracker(piece)
        tone = scenario.truth["jammer_frequency"][stop - 1] * megahertz
        gain = 20 * np.log10(np.abs(tracker.notch_response(frequencies)))
        curves.append(Curve(f"sample {stop}, tone at {tone:+.2f} MHz", frequencies * megahertz, gain))
    return Plot(f"notch-{jammer}", f"The notch under {_TITLES[jammer]}, in float", "MHz", "gain (dB)", curves)
