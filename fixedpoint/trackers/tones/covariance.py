"""The covariance of an extended Kalman filter whose states are a tone's amplitude, frequency and rate.

These variances span twenty decades between one setting and another, and several within a run. So each state
has its own binary exponent, which keeps its variance's mantissa between 1/16 and 1:

    covariance[i, j] = entries[SLOTS[i][j]] * 2 ** (exponents[i] + exponents[j])

Every `state` argument is a constant, so that the unrolled loops leave straight code.
"""

import math
from typing import Any

from fixedpoint import Array, Complex, Fixed, Record, frexp, kernel, ldexp, reciprocal, unrolled
from fixedpoint.language.storage import AsManyAsFit
from fixedpoint.trackers.tones.particles import Leak

REAL, IMAG, FREQUENCY, RATE = range(4)
SLOTS = tuple(tuple(max(i, j) * (max(i, j) + 1) // 2 + min(i, j) for j in range(4)) for i in range(4))

Entry = Fixed(31, 28)
# What is added to an entry is bounded by the variances, so wrapping only spares it a check.
Term = Fixed(31, 28, overflow="wrap")
Exponent = Fixed(8)
Places = Fixed(16)
Tone = Fixed(32, 26, rounding="floor", unit="input")
Lever = Fixed(32, 23)
Factor = Fixed(32, 30, low=-1, high=1)
Innovation = Fixed(30, 24, unit="input")
Total = Fixed(64, 28, low=2**-28)
Inverse = Fixed(32, 26, low=0)
KalmanGain = Fixed(32, 27, overflow="wrap")  # at most 4
Weighted = Fixed(32, 24)
Product = Fixed(32, 24)
Change = Fixed(31, 25)
Misfit = Fixed(31, 4, rounding="floor")
Square = Fixed(32, 16, rounding="floor")

TAU = Fixed(32, 28)(math.tau)
# A state's change is held times 2 to this power, so that one format suits all.
CHANGE_PLACES = (0, 0, 6, 11)
_LEAST_EXPONENT = -64  # stands for a variance of 0
_MOST_NOISE_PLACES = 32  # beyond this many bits between noise and variance, the gain rounds to nothing
_reciprocal = reciprocal.within(1e-8)


class Variance(Record):
    """`mantissa * 4 ** exponent`."""

    mantissa: Fixed(32, 28, low=0.25, high=1)
    exponent: Exponent


def split(variance: float) -> dict[str, float]:
    """The coefficients of a `Variance`."""
    if variance < 4.0**_LEAST_EXPONENT:
        return {"mantissa": 0.25, "exponent": _LEAST_EXPONENT}
    exponent = (math.frexp(variance)[1] + 1) // 2
    return {"mantissa": math.ldexp(variance, -2 * exponent), "exponent": exponent}


def in_turns(frequency: float, rate: float, amplitude: float) -> list[dict[str, float]]:
    """The coefficients of each state's `Variance`, from variances with angles in radians."""
    variances = (amplitude, amplitude, frequency / math.tau**2, rate / math.tau**2)
    return AsManyAsFit(map(split, variances))  # A filter without a rate has three states.


def covariance_type(states: int) -> Any:
    class Covariance(Record):
        entries: Array[Entry, states * (states + 1) // 2]  # the lower triangle, by rows
        exponents: Array[Exponent, states]  # of each standard deviation

    return Covariance


@kernel
def set_diagonal(covariance: Any, variances: Any) -> None:
    """Start with independent states."""
    for slot in range(len(covariance.entries)):
        covariance.entries[slot] = 0
    for state in unrolled(range(len(covariance.exponents))):
        covariance.entries[SLOTS[state][state]] = variances[state].mantissa
        covariance.exponents[state] = variances[state].exponent


@kernel
def rescale(covariance: Any, state: int, places: Places) -> None:
    """Raise a state's exponent, and shift its row to match."""
    entries = covariance.entries
    covariance.exponents[state] = Exponent(covariance.exponents[state] + places)
    for other in unrolled(range(len(covariance.exponents))):
        slot = SLOTS[state][other]
        entries[slot] = Entry(ldexp(entries[slot], -2 * places if other == state else -places))


@kernel
def tidy(covariance: Any, state: int) -> None:
    """Bring a state's mantissa back into range, if it has left it."""
    slot = SLOTS[state][state]
    mantissa = max(covariance.entries[slot], Entry.eps)
    if mantissa >= 1 or 16 * mantissa < 1:
        covariance.entries[slot] = mantissa
        rescale(covariance, state, (frexp(mantissa)[1] + 1) >> 1)


@kernel
def shrink(covariance: Any, state: int, leak: Leak) -> None:
    """The state is multiplied by `1 - leak`."""
    if leak > 0:
        entries = covariance.entries
        for other in unrolled(range(len(covariance.exponents))):
            slot = SLOTS[state][other]
            for _ in unrolled(range(2 if other == state else 1)):
                entries[slot] = Entry(entries[slot] - Term(leak * entries[slot]))


@kernel
def add_noise(covariance: Any, state: int, variance: Variance) -> None:
    """The state takes an independent step."""
    if variance.exponent > covariance.exponents[state]:
        rescale(covariance, state, variance.exponent - covariance.exponents[state])
    places = min(variance.exponent - covariance.exponents[state], 0)
    slot = SLOTS[state][state]
    covariance.entries[slot] = Entry(covariance.entries[slot] + Entry(ldexp(variance.mantissa, 2 * places)))
    tidy(covariance, state)


@kernel
def shear(covariance: Any, state: int, source: int, lever: Lever, lever_exponent: Exponent) -> None:
    """`lever * 2 ** lever_exponent` times the source is added to the state."""
    entries, exponents = covariance.entries, covariance.exponents
    places = lever_exponent + exponents[source] - exponents[state]
    excess = frexp(max(abs(lever), Lever.eps))[1] + places
    if excess > 0:
        rescale(covariance, state, excess)
        places -= excess
    factor = Factor(ldexp(lever, places))
    diagonal, shared = SLOTS[state][state], SLOTS[state][source]
    before = entries[shared]
    for other in unrolled(range(len(exponents))):
        if other != state:
            slot = SLOTS[state][other]
            entries[slot] = Entry(entries[slot] + Term(factor * entries[SLOTS[source][other]]))
    entries[diagonal] = Entry(entries[diagonal] + Term(factor * before + factor * entries[shared]))
    tidy(covariance, state)


@kernel
def observe(covariance: Any, state: int, measured: Innovation, noise: Variance, changes: Any) -> Any:
    """The state is measured in noise. `measured` and `changes` count from the prediction.

    Returns the exponent of the measurement's density.
    """
    entries, exponents = covariance.entries, covariance.exponents
    innovation = Innovation(measured - changes[state])
    places = min(2 * (noise.exponent - exponents[state]), _MOST_NOISE_PLACES)
    mantissa, exponent = _reciprocal(
        Total(entries[SLOTS[state][state]] + Total(ldexp(noise.mantissa, places)))
    )
    inverse = Inverse(ldexp(mantissa, exponent))
    weighted = Weighted(innovation * mantissa)
    row = Array[Entry, len(exponents)]()
    for other in unrolled(range(len(exponents))):
        row[other] = entries[SLOTS[state][other]]
    for other in unrolled(range(len(exponents))):
        gain = KalmanGain(inverse * row[other])
        places = exponent + exponents[other] - exponents[state] + CHANGE_PLACES[other]
        change = Change(ldexp(Product(row[other] * weighted), places))
        changes[other] = Change(changes[other] + change)
        for third in unrolled(range(other + 1)):
            slot = SLOTS[other][third]
            entries[slot] = Entry(entries[slot] - Term(gain * row[third]))
    square = Square(abs(innovation * weighted))
    return Misfit(ldexp(square, exponent - 2 * exponents[state] - 1))


@kernel
def change_of(changes: Any, state: int) -> Any:
    return ldexp(changes[state], -CHANGE_PLACES[state])


@kernel
def observe_tone(covariance: Any, innovation: Complex[Innovation], noise: Variance, changes: Any) -> Any:
    """Measure both parts of the amplitude. Returns the exponent of the sample's density."""
    misfit = observe(covariance, REAL, innovation.real, noise, changes)
    tidy(covariance, IMAG)
    misfit += observe(covariance, IMAG, innovation.imag, noise, changes)
    for state in unrolled(range(len(covariance.exponents))):
        tidy(covariance, state)
    return misfit
