"""Samples: their format, turning them back by a phase, and what is done with an outlier."""

import math
from typing import Any

import numpy as np

from fixedpoint import Angle, Complex, Constant, Fixed, Flag, Record, abs2, clamp, kernel, ldexp, sqrt
from reference.tones import LOST_EXPONENT

LOST = round(LOST_EXPONENT)

Sample = Fixed(16, 12, unit="input")
Unit = Fixed(16, 14)
Arc = Fixed(9, signed=False, rounding="floor", overflow="wrap")
WithinArc = Fixed(12, 12, rounding="floor", overflow="wrap")
SlightAngle = Fixed(16, 20, rounding="floor", unit="radians")
# Two bits more than a sample, so that no turn can overflow.
Turned = Fixed(19, 12, rounding="floor", unit="input")
Modulus = Fixed(16, 12, signed=False, unit="input")
Gate = Fixed(16, 12, signed=False, unit="input")

CIRCLE = Constant(
    Complex[Unit], np.exp(2j * np.pi * (np.arange(512) + 0.5) / 512), doc="The middles of 512 equal arcs."
)
root = sqrt.within(1e-4)


class Screen(Record):
    level: Modulus  # the tracked amplitude
    outlier: Flag  # whether the last sample's modulus was too far from it


@kernel
def coarse_phasor(angle: Angle) -> Any:
    """The point at this angle on the unit circle, within 0.0062, for one lookup."""
    return CIRCLE[Arc(ldexp(angle, 9))]


@kernel
def fine_phasor(angle: Angle) -> Any:
    """The same within 1.2e-4, by going on along the tangent."""
    middle = coarse_phasor(angle)
    onwards = SlightAngle(WithinArc(ldexp(angle, 9) - Unit(0.5)) * SlightAngle(math.tau / 512))
    return Complex[Unit](middle + Complex[Unit](middle * Complex(0, onwards)))


@kernel
def turned_back(sample: Any, phase: Angle, unit_at: Any) -> Any:
    """`sample * exp(-j phase)`, with `unit_at` as the table."""
    return Complex[Turned](sample * unit_at(phase).conjugate())


@kernel
def limited(value: Any) -> Any:
    """A complex value clipped to the range of a sample, as the input itself is."""
    return Complex[Sample](
        clamp(value.real, Sample.min, Sample.max), clamp(value.imag, Sample.min, Sample.max)
    )


@kernel
def modulus_of(value: Any) -> Any:
    return Modulus(root(abs2(limited(value))))


@kernel
def agreement_of(turned: Complex[Turned], amplitude: Any) -> Any:
    """The part of a sample that lies along the predicted amplitude, times that amplitude."""
    return (limited(turned) * limited(amplitude).conjugate()).real


@kernel
def admit(screen: Screen, gate: Gate, sample: Complex[Sample]) -> Any:
    """Whether to use a sample. The first outlier of a run is passed over; a second means a changed tone."""
    power = abs2(sample)
    least, most = max(screen.level - gate, 0), min(screen.level + gate, Modulus.max)
    outlier = power < least * least or power > most * most
    use = screen.outlier or not outlier
    screen.outlier = outlier
    return use
