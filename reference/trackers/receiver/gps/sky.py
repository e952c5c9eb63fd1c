"""A simulated sky: satellites with their messages, noise and a tone. It is streamed, so it may be long."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from reference.trackers.gps import CODE_PHASE
from reference.trackers.gps.codes import CHIP_RATE, CODE_CHIPS, CYCLES_PER_CHIP, PRNS, waveform
from reference.trackers.gps.scenario import CHIPS_PER_BIT, HOPS_PER_SECOND
from reference.trackers.receiver.gps.navigation import SUBFRAME_BITS, subframe
from reference.trackers.receiver.gps.parameters import GpsReceiverParameters
from reference.twin import Columns, Filter, Scenario, reported

_POINTS_A_CHIP = 32
_SUBFRAMES = 25  # then the message repeats
_SWEEP_SECONDS = 1e-3
_WIDEST_HZ = 2 * CHIP_RATE  # one-sided, of the signals and of the sweep
_CHUNK_SECONDS = 0.02
_PIECE = 4096  # samples over which a satellite's Doppler shift is steady


@dataclass(frozen=True)
class Satellite:
    prn: int
    cn0_dbhz: float
    doppler_hz: float  # at the first sample
    chips: float  # since the start of its message, at the first sample
    drift: float = 0.0  # Hz a second

    def doppler_at(self, seconds: np.ndarray) -> np.ndarray:
        return self.doppler_hz + self.drift * seconds

    def cycles_at(self, seconds: np.ndarray) -> np.ndarray:
        return seconds * self.doppler_at(seconds / 2)

    def chips_at(self, seconds: np.ndarray) -> np.ndarray:
        return self.chips + seconds * CHIP_RATE + self.cycles_at(seconds) / CYCLES_PER_CHIP

    def errors(self, rows: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The times of its locked rows, and their code phase less the true one."""
        own = (rows["prn"] == self.prn) & (rows["locked"] != 0)
        seconds = rows["time"][own]
        return seconds, CODE_PHASE.difference(rows["code_phase"][own], self.chips_at(seconds))


def satellites_of(parameters: GpsReceiverParameters) -> list[Satellite]:
    """The scenario's satellites, strongest first. They do not depend on the seed, so a start can be warm."""
    random, count = np.random.default_rng(parameters.sky), parameters.satellites
    return [
        Satellite(
            int(prn),
            parameters.cn0_dbhz + float(more),
            random.uniform(-5900, 5900),
            random.uniform(0, SUBFRAME_BITS * CHIPS_PER_BIT),
            random.uniform(-0.9, 0),
        )
        for prn, more in zip(random.permutation(PRNS), np.linspace(0, 6, count)[::-1], strict=False)
    ]


@njit(cache=True)
def _add_satellite(
    samples: np.ndarray, shape: np.ndarray, levels: np.ndarray, chips: np.ndarray, cycles: np.ndarray
) -> None:
    """`chips` and `cycles` are given at the start of each piece, and after the last."""
    for piece in range(len(chips) - 1):
        step = (chips[piece + 1] - chips[piece]) / _PIECE * _POINTS_A_CHIP
        turn = np.exp(2j * np.pi * (cycles[piece + 1] - cycles[piece]) / _PIECE)
        carrier = np.exp(2j * np.pi * (cycles[piece] % 1))
        period, point = int(chips[piece] // CODE_CHIPS), chips[piece] % CODE_CHIPS * _POINTS_A_CHIP
        level = levels[period // 20 % len(levels)]
        for at in range(piece * _PIECE, min((piece + 1) * _PIECE, len(samples))):
            samples[at] += level * shape[int(point)] * carrier
            carrier *= turn
            point += step
            if point >= len(shape):
                point, period = point - len(shape), period + 1
                level = levels[period // 20 % len(levels)]


class Tone:
    """A jammer of power 1: steady, crossing ±`reach_hz` each millisecond, or hopping about the main lobe."""

    def __init__(self, kind: str, rate: float, reach_hz: float, seed: int, centre_hz: float = 0.0) -> None:
        self._kind, self._rate, self._reach, self._centre = kind, rate, reach_hz, centre_hz
        self._draws = np.random.default_rng([seed, 1]).uniform(-1, 1, 1 << 14)
        self._read, self._turns = 0, 0.0

    def hz_at(self, seconds: np.ndarray) -> np.ndarray:
        if self._kind == "swept":
            return self._centre + ((seconds / _SWEEP_SECONDS + self._draws[0]) % 1 * 2 - 1) * self._reach
        hop = (seconds * (HOPS_PER_SECOND if self._kind == "hopping" else 0)).astype(np.int64)
        return self._centre + self._draws[hop % len(self._draws)] * min(CHIP_RATE, self._reach)

    def read(self, count: int) -> np.ndarray:
        seconds = (self._read + np.arange(count)) / self._rate
        turns = self._turns + np.cumsum(self.hz_at(seconds) / self._rate)
        self._read, self._turns = self._read + count, turns[-1] % 1 if count else self._turns
        return np.exp(2j * np.pi * turns)


class Sky:
    """Samples within ±1. `satellites` replaces those of the parameters."""

    def __init__(
        self, parameters: GpsReceiverParameters, seed: int, satellites: Sequence[Satellite] | None = None
    ) -> None:
        parameters.check_carrier()
        self.satellites = list(satellites_of(parameters) if satellites is None else satellites)
        self._parameters, self._random, self._read = parameters, np.random.default_rng(seed), 0
        rate = parameters.sample_rate
        reach = min(rate / 2 if parameters.iq else parameters.cutoff_hz / 0.85, _WIDEST_HZ)
        self.tone = Tone(parameters.jammer, rate, reach, seed, parameters.if_hz)
        self.messages = {
            each.prn: np.concatenate([subframe(count, self._random) for count in range(_SUBFRAMES)])
            for each in self.satellites
        }
        middles = (np.arange(CODE_CHIPS * _POINTS_A_CHIP) + 0.5) / _POINTS_A_CHIP
        self._shapes = {each.prn: waveform(each.prn, reach / CHIP_RATE, middles) for each in self.satellites}
        # Complex noise has power 1. Taking the real part folds twice as much of it onto the signal.
        self._density = (1 if parameters.iq else 2) / rate
        power = 1 + sum(10 ** (each.cn0_dbhz / 10) * self._density for each in self.satellites)
        self._jammer = (
            0 if parameters.jammer == "none" else (power * 10 ** (parameters.jammer_db / 10)) ** 0.5
        )
        self._scale = 0.9 / (self._jammer + 5 * power**0.5)

    def read(self, count: int, blackout: bool = False) -> np.ndarray:
        """The next samples. In a `blackout` the satellites are missing."""
        samples = self._random.normal(0, 0.5**0.5, 2 * count).view(complex)
        seconds = (self._read + np.arange(0, count + _PIECE, _PIECE)) / self._parameters.sample_rate
        for each in () if blackout else self.satellites:
            levels = (1 - 2 * self.messages[each.prn]) * (10 ** (each.cn0_dbhz / 10) * self._density) ** 0.5
            cycles = each.cycles_at(seconds) + self._parameters.if_hz * seconds
            _add_satellite(samples, self._shapes[each.prn], levels, each.chips_at(seconds), cycles)
        if self._jammer:
            samples += self._jammer * self.tone.read(count)
        self._read += count
        return self._scale * (samples if self._parameters.iq else samples.real)

    def heard_by(self, receiver: Filter, seconds: float, blackout: tuple[float, float] = (0, 0)) -> Columns:
        """The rows that `receiver` reports on the next `seconds`, with their `time`."""
        rate, parts = self._parameters.sample_rate, []
        for _ in range(round(seconds / _CHUNK_SECONDS)):
            first = self._read
            rows = receiver(
                self.read(round(_CHUNK_SECONDS * rate), blackout[0] <= first / rate < blackout[1])
            )
            parts.append(timed(rows, rate, first))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def timed(rows: Columns, rate: float, first: int = 0) -> Columns:
    """The reported ones of `rows`, which begin at sample `first`, with their `time`."""
    kept = reported(rows)
    return {name: values[kept] for name, values in rows.items()} | {"time": (first + kept) / rate}


def simulate(parameters: GpsReceiverParameters, samples: int, seed: int) -> Scenario:
    return Scenario(Sky(parameters, seed).read(samples))
