"""Flat fading for simulated signals."""

import numpy as np

_PATHS = 32


def clarke_fading(rate: float, count: int, random: np.random.Generator) -> np.ndarray:
    """`count` complex gains of unit power, from paths with Doppler shifts of up to `rate` cycles a step."""
    dopplers = rate * np.cos(2 * np.pi * random.random(_PATHS))
    gains = np.zeros(count, complex)
    for doppler, phase in zip(dopplers, random.random(_PATHS), strict=True):
        gains += np.exp(2j * np.pi * (doppler * np.arange(count) + phase))
    return gains / np.sqrt(_PATHS)
