"""Sine, cosine and arctangent. Angles are in turns."""

from functools import cache
from typing import Any

import numpy as np

from fixedpoint.language.formats import Angle, Complex, Fixed
from fixedpoint.language.intrinsics import frexp, ldexp
from fixedpoint.language.kernels import kernel
from fixedpoint.language.numbers import Number
from fixedpoint.maths.elementary import inverse_table
from fixedpoint.maths.tables import HALF, Approximation, lookup

Sine = Fixed(32, 30)
Slope = Fixed(32, 30, rounding="floor", low=0, high=1)
Fraction = Fixed(31, 31, signed=False, rounding="floor", overflow="wrap")
Octant = Fixed(34, 34)
QUARTER = Number(1, 2)


@cache
def _sine(error: float) -> Any:
    table = lookup("sin", lambda turns: np.sin(2 * np.pi * turns), Angle, Sine, error)
    table.meaning = "sin"
    return table


def _cosine(error: float) -> Any:
    sine = _sine(error)

    @kernel
    def cos(angle: Angle) -> Any:
        return sine(Angle(angle + QUARTER))

    cos.meaning = "cos"
    return cos


def _both(error: float) -> Any:
    sine, cosine = _sine(error), _cosine(error)

    @kernel
    def sincos(angle: Angle) -> Any:
        return sine(angle), cosine(angle)

    return sincos


def _phasor(error: float) -> Any:
    sine, cosine = _sine(error), _cosine(error)

    @kernel
    def phasor(angle: Angle) -> Any:
        """The point at this angle on the unit circle."""
        return Complex(cosine(angle), sine(angle))

    return phasor


def _arctangent(error: float) -> Any:
    # An error in the slope moves the angle by at most 1 / (4 pi) of it, in turns.
    inverse = inverse_table(3 * error)
    octant = lookup("atan", lambda slope: np.arctan(slope) / (2 * np.pi), Slope, Octant, 0.35 * error)

    @kernel
    def atan2(y: Any, x: Any) -> Angle:
        """The angle of the point (x, y); 0 at the origin."""
        across, up = abs(x), abs(y)
        longer = max(across, up)
        if longer == 0:
            return 0
        mantissa, exponent = frexp(longer)
        shorter = Fraction(ldexp(min(across, up), -exponent))
        angle = Angle(octant(Slope(min(Sine(shorter * inverse(mantissa)), 1))))
        if up > across:
            angle = QUARTER - angle
        if x < 0:
            angle = Angle(HALF - angle)
        return Angle(-angle) if y < 0 else angle

    atan2.meaning = "atan2"
    return atan2


sin = Approximation("sin", 1e-6, _sine)
cos = Approximation("sin", 1e-6, _cosine)
sincos = Approximation("sin", 1e-6, _both)
phasor = Approximation("sin", 1e-6, _phasor)
atan2 = Approximation("atan2", 1e-7, _arctangent)
