"""Turns a sample back by a phase, with a table of 2 KB."""

import math
from typing import Any

import numpy as np

from fixedpoint import Angle, Complex, Constant, Fixed, kernel, ldexp

_INDEX_BITS = 9
_COUNT = 1 << _INDEX_BITS

# Without -1, a product with a sample fits 32 bits.
Unit = Fixed(16, 15, low=-1 + 2.0**-15)
Sector = Fixed(_INDEX_BITS, signed=False, rounding="floor", overflow="wrap")
Rest = Fixed(12, 12, rounding="floor", overflow="wrap", unit="sectors")
Radians = Fixed(16, 20, rounding="floor")
Turned = Fixed(32, 20, rounding="floor")
Lever = Fixed(32, 14, rounding="floor")

_HALF = Fixed(2, 1)(0.5)
_SECTOR = Fixed(16, 20)(math.tau / _COUNT)
_TURNS = Constant(
    Complex[Unit],
    np.exp(-2j * np.pi * (np.arange(_COUNT) + 0.5) / _COUNT),
    name="turns_back",
    doc="The conjugate phasor at the middle of each sector of a turn.",
)


@kernel
def roughly_turned(sample: Any, phase: Angle) -> Any:
    """The sample times exp(-2 pi j phase), with spurs 54 dB down."""
    return sample * _TURNS[Sector(ldexp(phase, _INDEX_BITS))]


@kernel
def turned(sample: Any, phase: Angle) -> Any:
    """The sample times exp(-2 pi j phase), within 3e-5 of its size."""
    rough = Complex[Turned](roughly_turned(sample, phase))
    rest = Radians(Rest(ldexp(phase, _INDEX_BITS) - _HALF) * _SECTOR)
    return rough + Complex[Turned](rest * Lever(rough.imag), -rest * Lever(rough.real))
