"""Twins of the small stages between a receiver's blocks. A record comes as a column for each number."""

from collections.abc import Callable

import numpy as np
from numba import njit

from reference import Numbers, linear
from reference.blocks import gardner
from reference.blocks.streams import block_twin
from reference.parameters import Parameters, parameter
from reference.trackers.timing.model import LATENCY, SAMPLES_PER_SYMBOL
from reference.twin import OUTPUT, READY, Column, Columns, Filter, Twin, reported

AMPLIFIER_OCTAVES = 2
STRAY_OCTAVES = 5  # the further tone moves this much more slowly


def _twin(name: str, columns: str, start: Callable[..., Filter], defaults: Parameters | None = None) -> Twin:
    return block_twin(name, defaults or Parameters(), tuple(map(Column, columns.split())), start)


def _memoryless(name: str, columns: str, function: Callable[[np.ndarray], tuple[np.ndarray, ...]]) -> Twin:
    def run(samples: np.ndarray) -> Columns:
        return dict(zip(columns.split(), function(samples), strict=True))

    return _twin(name, columns, lambda parameters, seed: run)


def _age(fields: np.ndarray) -> tuple[np.ndarray]:
    delay, beat = fields.T
    return (LATENCY + SAMPLES_PER_SYMBOL * ((beat / SAMPLES_PER_SYMBOL + delay + 0.5) % 1 - 0.5),)


GATE = _memoryless("gate", "output present", lambda f: (f[:, 0] + 1j * f[:, 1], f[:, 2] * f[:, 3]))
SLICER = _memoryless("slicer", "bit", lambda symbols: (1.0 * (symbols > 0),))
AMPLIFIER = _memoryless("amplifier", "output", lambda samples: (samples * 2**AMPLIFIER_OCTAVES,))
DATER = _memoryless("dater", "age", _age)


class DecoderParameters(Parameters):
    coherent: bool = parameter(True, "the symbols lie on I, so Q is only noise", size=True)


def _start_decoder(parameters: DecoderParameters, seed: int) -> Filter:
    last = np.zeros(1)

    def run(symbols: np.ndarray) -> Columns:
        nonlocal last
        known = np.concatenate([last, symbols.real if parameters.coherent else symbols])
        last = known[-1:]
        return {"bit": 1.0 * ((known[1:] * known[:-1].conj()).real > 0)}

    return run


def _start_watcher(parameters: gardner.ClockParameters, seed: int) -> Filter:
    clock, seen, held = gardner.TWIN.start(parameters, seed), 0, {"locked": 0.0, OUTPUT: 0j}

    def run(samples: np.ndarray) -> Columns:
        nonlocal seen
        rows = clock(samples)
        latest, symbols = np.cumsum(rows["ready"], dtype=int), reported(rows)
        for name, value in held.items():
            rows[name] = np.r_[value, rows[name][symbols]][latest]
            held[name] = rows[name][-1]
        beat, seen = (seen + np.arange(len(samples))) % SAMPLES_PER_SYMBOL, seen + len(samples)
        return {OUTPUT: samples, "locked": rows["locked"], "symbol": rows[OUTPUT], "beat": beat}

    return run


class MatcherParameters(Parameters):
    taps: Numbers = parameter(Numbers([1]), "an odd number of them, symmetric", size=True)


class SplitterParameters(Parameters):
    share: float = parameter(0.02, "of the way to a sample's frequency that its tone moves", low=0, high=0.5)


@njit(cache=True)
def _middles(frequencies: np.ndarray, tones: np.ndarray, share: float) -> np.ndarray:
    middles = np.empty(len(frequencies))
    for index, frequency in enumerate(frequencies):
        middles[index] = tones.mean()
        nearer = int(frequency > middles[index])
        tones[nearer] += share * (frequency - tones[nearer])
        tones[1 - nearer] += share / 2**STRAY_OCTAVES * (frequency - tones[1 - nearer])
    return middles


def _start_splitter(parameters: SplitterParameters, seed: int) -> Filter:
    tones = np.zeros(2)

    def run(frequencies: np.ndarray) -> Columns:
        middles = _middles(np.array(frequencies), tones, parameters.share)
        return {OUTPUT: frequencies - middles, "frequency": middles}

    return run


class ReportParameters(Parameters):
    takes: str = parameter("frequency", "which of tuning, frequency and age come before it", size=True)
    centre: float = parameter(0.0, "what the tuners took off, in cycles an input sample")
    tuning: float = parameter(0.0, "the rate at which it is counted, over the input's")
    frequency: float = parameter(0.0, "the same for this")
    age: float = parameter(0.0, "input samples for each that it is counted in")
    delay: float = parameter(0.0, "of the filters, in input samples")
    skipped: int = parameter(0, "rows at the start that are not reported", low=0, high=255)


def _start_reporter(parameters: ReportParameters, seed: int) -> Filter:
    seen = 0

    def run(fields: np.ndarray) -> Columns:
        nonlocal seen
        names, zeros = parameters.takes.split(), np.zeros(len(fields))
        parts = {name: getattr(parameters, name) * fields[:, place] for place, name in enumerate(names)}
        frequency = parameters.centre + parts.get("tuning", zeros) + parts.get("frequency", zeros)
        ready, seen = seen + np.arange(len(fields)) >= parameters.skipped, seen + len(fields)
        age = parameters.delay + parts.get("age", zeros)
        return {"frequency": (frequency + 0.5) % 1 - 0.5, "age": age, READY: 1.0 * ready}

    return run


DECODER = _twin("decoder", "bit", _start_decoder, DecoderParameters())
WATCHER = _twin("watcher", "output locked symbol beat", _start_watcher, gardner.ClockParameters(iq=True))
MATCHER = _twin("matcher", "output", lambda own, seed: linear(own.taps.array)(own, seed), MatcherParameters())
SPLITTER = _twin("splitter", "output frequency", _start_splitter, SplitterParameters())
REPORTER = _twin("reporter", "frequency age", _start_reporter, ReportParameters())
