"""Pieces of float twins that keep their place in a stream, however it is cut into calls."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from reference.blocks.common import prepare_raw
from reference.parameters import ParameterError
from reference.twin import OUTPUT, READY, Columns, Twin

block_twin = partial(Twin, prepare=prepare_raw, raw_input=True, samples=4000)

STEP = 2.0**-15  # of a 16-bit sample


def steps(narrow: float, wide: float | None = None) -> Callable[[Any], dict[str, float]]:
    """A twin's `tolerances`: so many steps of a 16-bit output, or of a 32-bit one."""
    return lambda parameters: {
        OUTPUT: narrow * STEP if parameters.bits == 16 else (wide or narrow) * 2.0**-31
    }


def oscillator(frequency: float) -> Callable[[int], np.ndarray]:
    """Gives the next values of exp(-2 pi j `frequency` n)."""
    phase = 0.0

    def run(count: int) -> np.ndarray:
        nonlocal phase
        phases, phase = phase + frequency * np.arange(count), (phase + frequency * count) % 1
        return np.exp(-2j * np.pi * phases)

    return run


def framer(length: int) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Gives the frames that the next samples complete, one a row, and the index of each one's last sample."""
    held = np.zeros(0)

    def run(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal held
        ends = np.arange(length - 1 - len(held), len(samples), length)
        whole, held = np.split(np.concatenate([held, samples]), [len(ends) * length])
        return whole.reshape(-1, length), ends

    return run


def decimator(taps: np.ndarray, factor: int) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Gives an FIR filter's output at the last of each `factor` samples, and those samples' indices."""
    reach = -(-len(taps) // factor)
    weights = np.pad(taps, (0, reach * factor - len(taps)))[::-1].reshape(reach, factor)
    frames_of, earlier = framer(factor), np.zeros((reach - 1, factor))

    def run(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal earlier
        frames, ends = frames_of(samples)
        frames = np.concatenate([earlier, frames])
        earlier = frames[len(ends) :]
        return np.sum([frames[at : at + len(ends)] @ row for at, row in enumerate(weights)], 0), ends

    return run


def sparse_rows(count: int, indices: np.ndarray, **columns: np.ndarray) -> Columns:
    """A row for each of `count` samples, of which those at `indices` are ready and hold `columns`."""
    rows = {}
    for name, values in {**columns, READY: np.ones(len(indices))}.items():
        rows[name] = np.zeros(count, values.dtype)
        rows[name][indices] = values
    return rows


def check_complex(name: str, iq: bool) -> None:
    if not iq:
        raise ParameterError(f"{name} takes complex samples. Put a tuner or hilbert block before it.")


def gaussian_noise(random: np.random.Generator, count: int, rms: float) -> np.ndarray:
    """Complex white noise."""
    return rms / np.sqrt(2) * random.standard_normal(2 * count).view(complex)
