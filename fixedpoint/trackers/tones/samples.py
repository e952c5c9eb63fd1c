"""Samples: their format, turning them back by a phase, and what is done with an outlier."""

from fixedpoint import Angle, Complex, Fixed, Flag, Record, abs2, clamp, kernel, phasor, sqrt
from reference.tones import LOST_EXPONENT

LOST = round(LOST_EXPONENT)

Sample = Fixed(16, 12, unit="input")
Unit = Fixed(16, 14)
# Two bits more than a sample, so that no turn can overflow.
Turned = Fixed(19, 12, unit="input")
Modulus = Fixed(16, 12, signed=False, unit="input")
Gate = Fixed(16, 12, signed=False, unit="input")

fine_phasor = phasor.within(5e-5)
root = sqrt.within(1e-4)


class Screen(Record):
    level: Modulus  # the tracked amplitude
    outlier: Flag  # whether the last sample's modulus was too far from it


@kernel
def turned_back(sample, phase: Angle, unit_at):
    """`sample * exp(-j phase)`, with `unit_at` as the table."""
    return Complex[Turned](sample * Complex[Unit](unit_at(phase)).conjugate())


@kernel
def limited(value):
    """A complex value clipped to the range of a sample, as the input itself is."""
    return Complex[Sample](
        clamp(value.real, Sample.min, Sample.max), clamp(value.imag, Sample.min, Sample.max)
    )


@kernel
def modulus_of(value):
    return Modulus(root(abs2(limited(value))))


@kernel
def agreement_of(turned: Complex[Turned], amplitude):
    """The part of a sample that lies along the predicted amplitude, times that amplitude."""
    return (limited(turned) * limited(amplitude).conjugate()).real


@kernel
def admit(screen: Screen, gate: Gate, sample: Complex[Sample]):
    """Whether to use a sample. The first outlier of a run is passed over; a second means a changed tone."""
    power = abs2(sample)
    least, most = max(screen.level - gate, 0), min(screen.level + gate, Modulus.max)
    outlier = power < least * least or power > most * most
    use = screen.outlier or not outlier
    screen.outlier = outlier
    return use
