"""Blind timing recovery and data detection in fast fading (Ghirmai, Miguez, Bugallo and Djuric).

The paper prints no figures of merit, only plots, so the tables have no column of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from reference.lab import ENGINES, Curve, Engine, Lab, Measured, Plot, Starter, Table, mean_of, root_mean_of
from reference.trackers.timing import TWINS
from reference.trackers.timing.baselines import BASELINES
from reference.trackers.timing.model import SAMPLES_PER_SYMBOL, TimingParameters
from reference.trackers.timing.scenario import transmit
from reference.trackers.timing.scoring import delay_square_error, error_rate, symbol_centres
from reference.twin import Columns, reported

FRAME_SYMBOLS = 1100  # the first 100 are not scored
FRAMES = 50
HIGH_SNR = 45  # 20 dB above that of the paper's sample run
SNRS = (10, 15, 20, 25, 30, HIGH_SNR)
CLOCK_OFFSETS = (-0.01, -0.005, 0.0, 0.005, 0.01)

# What both engines must reach over 200 frames: error rates by SNR, and the delay's RMSE at 25 dB.
LIMITS = {
    "closed": {10: 0.055, 15: 0.020, 20: 0.0075, 25: 0.0032},
    "robust": {10: 0.053, 15: 0.019, 20: 0.0075, 25: 0.0032, 30: 0.0016},
}
RMSE_LIMITS = {"closed": 0.042, "robust": 0.043}


@dataclass(frozen=True)
class Setup:
    """A receiver: a method in one engine, or a baseline on that method's parameters."""

    label: str
    method: str
    engine: Engine = "float"
    changes: Mapping[str, object] = field(default_factory=dict)

    def parameters(self, signal: Mapping[str, object]) -> TimingParameters:
        parameters = TWINS[self.method].defaults.updated({**signal, **self.changes})
        assert isinstance(parameters, TimingParameters)
        return parameters


@dataclass(frozen=True)
class Frame:
    """One signal, from the first receiver's scenario, which all the receivers get."""

    seed: int
    signal: Mapping[str, object]  # parameters
    receivers: Sequence[Setup]


@dataclass(frozen=True)
class Score:
    error_rate: Measured
    delay_rmse: Measured


def run(lab: Lab) -> Iterator[Table | Plot]:
    baselines = [Setup(name, "closed") for name in BASELINES]
    paper = [*in_both_engines("closed", "closed"), *in_both_engines("open", "open"), *baselines]
    yield from _against_snr(lab, "paper", "The paper's receivers in AR(2) fading", paper)
    robust = [
        *in_both_engines("100 particles", "robust", particles=100),
        *in_both_engines("30 particles", "robust", particles=30),
        Setup("optimal", "robust"),
    ]
    yield from _against_snr(lab, "robust", "The robust receiver in Clarke fading", robust)
    yield _against_clock_offset(lab)
    yield from lab.map("sample run", _sample_run, [lab.seed])


def at_snr(decibels: float) -> dict[str, object]:
    return {"noise_variance": 10 ** (-decibels / 10)}


def in_both_engines(label: str, method: str, **changes: object) -> list[Setup]:
    return [Setup(label, method, engine, changes) for engine in ENGINES]


def losses_of(start: Starter, frame: Frame) -> np.ndarray:
    """A row for each receiver: its error rate, and the mean square error of its delay."""
    sent = transmit(
        frame.receivers[0].parameters(frame.signal), FRAME_SYMBOLS * SAMPLES_PER_SYMBOL, frame.seed
    )
    scenario, losses = sent.scenario(), []
    for receiver in frame.receivers:
        parameters = receiver.parameters(frame.signal)
        if receiver.label in BASELINES:
            rows = BASELINES[receiver.label](sent, parameters, frame.seed)
        else:
            rows = start(TWINS[receiver.method].name, receiver.engine, parameters, frame.seed)(sent.samples)
        losses.append((error_rate(rows, scenario), delay_square_error(rows, scenario)))
    return np.array(losses)


def _scores(lab: Lab, label: str, signal: Mapping[str, object], receivers: Sequence[Setup]) -> list[Score]:
    frames = [Frame(lab.seed + number, signal, receivers) for number in range(lab.trials(FRAMES))]
    errors, delays = np.transpose(lab.map(label, losses_of, frames))
    return [Score(mean_of(error), root_mean_of(delay)) for error, delay in zip(errors, delays, strict=True)]


def _per_thousand(rate: Measured) -> Measured:
    return Measured(1000 * rate.value, 1000 * rate.standard_error)


def _note(lab: Lab) -> str:
    return (
        f"{lab.trials(FRAMES)} frames of 1000 scored bits, realigned every 100 bits. "
        "The paper prints no numbers."
    )


def _against_snr(lab: Lab, name: str, title: str, receivers: Sequence[Setup]) -> Iterator[Table | Plot]:
    """The paper's figure 2."""
    by_snr = {snr: _scores(lab, f"{name}, {snr} dB", at_snr(snr), receivers) for snr in SNRS}
    curves, rows = [], []
    for number, receiver in enumerate(receivers):
        rates = [by_snr[snr][number].error_rate for snr in SNRS]
        values, spreads = np.transpose([(rate.value, rate.standard_error) for rate in rates])
        curves.append(Curve(receiver.label, np.array(SNRS), values, receiver.engine, spreads))
        is_told = receiver.label in ("optimal", "known timing")
        rmse = None if is_told else by_snr[25][number].delay_rmse
        rows.append([receiver.label, receiver.engine, *map(_per_thousand, rates), rmse])
    yield Plot(f"errors-{name}", title, "SNR (dB)", "symbol error rate", curves, log_y=True)
    header = ["receiver", "engine", *(f"{snr} dB" for snr in SNRS), "delay RMSE at 25 dB (symbols)"]
    yield Table(f"error-rates-{name}", f"{title}: errors in 1000 bits", header, rows, _note(lab))


def _against_clock_offset(lab: Lab) -> Table:
    receivers = in_both_engines("robust", "robust")
    rows: list[list[str | Measured]] = []
    for offset in CLOCK_OFFSETS:
        scores = _scores(lab, f"clock {offset:+.1%}", {"clock_offset": offset}, receivers)
        rates = [_per_thousand(score.error_rate) for score in scores]
        rows.append([f"{100 * offset:+.1f} %", *rates, *(score.delay_rmse for score in scores)])
    figures = [f"{what}, {engine}" for what in ("errors in 1000 bits", "delay RMSE") for engine in ENGINES]
    title = "The robust receiver at 25 dB with a symbol clock that is off nominal"
    return Table("clock-offset", title, ["clock offset", *figures], rows, _note(lab))


def _sample_run(start: Starter, seed: int) -> Plot:
    """The paper's figure 3."""
    parameters = Setup("closed", "closed").parameters(at_snr(25))
    sent = transmit(parameters, 500 * SAMPLES_PER_SYMBOL, seed)

    def estimate(rows: Columns, engine: Engine) -> Curve:
        indices = reported(rows)
        delay = rows["delay"][indices]
        return Curve("estimate", symbol_centres(indices, delay) / SAMPLES_PER_SYMBOL, delay, engine)

    truth = sent.delay[::SAMPLES_PER_SYMBOL]
    curves = [Curve("true delay", np.arange(len(truth)), truth)]
    for engine in ENGINES:
        curves.append(estimate(start(TWINS["closed"].name, engine, parameters, seed)(sent.samples), engine))
    return Plot("delay", "One run of the closed loop at 25 dB", "symbol", "delay (symbols)", curves)
