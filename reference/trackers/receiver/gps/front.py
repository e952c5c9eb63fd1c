"""From the converter's samples to the signs of the baseband, with the jammer taken out."""

import numpy as np
from numba import njit

from reference.trackers.receiver.gps.parameters import GpsReceiverParameters
from reference.trackers.receiver.gps.rules import BLOCK, FIT_MEMORY, JAMMED_FIT, RATE_DOUBTS, STRONG_FIT

_HALF = BLOCK // 2


class Tuner:
    """Mixes the carrier to 0, filters and decimates."""

    def __init__(self, parameters: GpsReceiverParameters) -> None:
        self._parameters, self._turns = parameters, 0.0
        self._past = np.zeros(len(parameters.low_pass) - 1, complex)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        parameters = self._parameters
        if not parameters.is_tuned:
            return np.asarray(samples, complex)
        turns = self._turns + np.arange(len(samples) + 1) * (parameters.if_hz / parameters.sample_rate % 1)
        mixed = np.concatenate([self._past, samples * np.exp(-2j * np.pi * turns[:-1])])
        self._turns, self._past = turns[-1] % 1, mixed[len(samples) :]
        filtered = np.convolve(mixed, parameters.low_pass, "valid")
        return filtered[parameters.decimate - 1 :: parameters.decimate]


@njit(cache=True)
def _wrapped(turns: float) -> float:
    return (turns + 0.5) % 1 - 0.5


@njit(cache=True)
def _lagged(samples: np.ndarray) -> complex:
    return np.sum(samples[1:] * np.conj(samples[:-1]))


@njit(cache=True)
def _subtract_tone(blocks: np.ndarray, state: np.ndarray, tones: np.ndarray) -> None:
    frequency, sweep, usual, last, doubts = state
    offsets = np.arange(BLOCK) - (BLOCK - 1) / 2
    for number, block in enumerate(blocks):
        tone = np.exp(2j * np.pi * (frequency * offsets + sweep * offsets**2 / 2))
        mixed, power = block * np.conj(tone), np.sum(block.real**2 + block.imag**2) + 1e-30
        first, second = np.sum(mixed[:_HALF]), np.sum(mixed[_HALF:])
        fit = (abs(first) ** 2 + abs(second) ** 2) / (_HALF * power)
        if fit < usual / 2 or max(fit, usual) < JAMMED_FIT:
            late = _lagged(block[_HALF:])
            if doubts >= RATE_DOUBTS:
                turned = np.angle(late * np.conj(_lagged(block[:_HALF]))) / (2 * np.pi)
                sweep = turned / _HALF if abs(late) > 0.375 * power else 0.0
            frequency = np.angle(late) / (2 * np.pi) - _HALF / 2 * sweep
            doubts += 1
        elif 1 - fit <= 4 * (1 - last) + 2.0**-10:
            error = np.angle(second * np.conj(first)) / (2 * np.pi * _HALF)
            is_strong = fit > STRONG_FIT
            frequency += error * (3 / 4 if is_strong else 1 / 4)
            sweep += error * (3 / 8 if is_strong else 1 / 32) / BLOCK
            doubts = 0 if is_strong else doubts
        usual, last = usual + (fit - usual) / FIT_MEMORY, fit
        if usual > JAMMED_FIT or fit > STRONG_FIT:
            block -= (first + second) / BLOCK * tone
        tones[number] = _wrapped(frequency + _HALF * sweep) if usual > JAMMED_FIT else np.nan
        frequency = _wrapped(frequency + BLOCK * sweep)
    state[:] = frequency, sweep, usual, last, doubts


class Notch:
    """Fits a tone of the expected frequency and sweep to each block, and subtracts it."""

    def __init__(self) -> None:
        self._state = np.zeros(5)

    def __call__(self, baseband: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is left, and the tone's cycles a sample at the end of each block, or NaN without one."""
        blocks = baseband.reshape(-1, BLOCK).copy()
        tones = np.empty(len(blocks))
        _subtract_tone(blocks, self._state, tones)
        return blocks.ravel(), tones


def signs(baseband: np.ndarray) -> np.ndarray:
    return np.where(np.ascontiguousarray(baseband).view(float) < 0, -1.0, 1.0).view(complex)
