"""The mass of a particle's optimal density, which is its weight: the paper's series of Bessel functions.

At one sample the particles' concentrations differ by a few percent. So the tables are read for the least and
the greatest of them, and each particle's coefficients lie on the line between the two.
"""

from typing import Any

from fixedpoint import Angle, Array, Fixed, Record, clamp, cos, exp, kernel, ldexp, log, reciprocal
from fixedpoint.maths.bessel import ORDERS, Argument, bessel_ratio, locate
from fixedpoint.trackers.harmonic.density import (
    Narrowing,
    Prior,
    Shape,
    Signed,
    Sine,
    gaussian_exponent,
    shape_of,
)
from fixedpoint.trackers.tones.particles import LogWeight

Decay = Fixed(32, 30, rounding="floor", low=0, high=1)
BesselRatio = Fixed(17, 15, rounding="floor")
Term = Fixed(16, 14)
Position = Fixed(16, 14, rounding="floor", low=0, high=1)
Logarithm = Fixed(20, 14)
# Clenshaw's sums stay below ORDERS^2, so wrapping only spares them the checks.
Partial = Fixed(32, 19, rounding="floor", overflow="wrap")

# Past this sharpness the last order's term still counts. The density is then so narrow that it is Gaussian.
_SHARPEST_SERIES = 50
_SERIES_FLOOR = Partial(2**-7)  # the tables' errors leave about a tenth of this where the terms cancel

series_log = log.within(2e-6)
series_exp = exp.within(1e-5)


class End(Record):
    """What the mass depends on, for one concentration z."""

    terms: Array[Term, ORDERS]  # I_order(z) / I_0(z) * exp(-order^2 s^2 / 2), by order from 1
    log_scaled_i0: Logarithm
    log_narrowing: Logarithm
    shape: Shape


class Series(Record):
    least: End
    greatest: End
    orders: Fixed(8, low=0, high=ORDERS)  # how many count; 0 where the Gaussian takes over


@kernel
def expand(end: End, z: Argument, prior: Prior) -> Any:
    """Fill one end. Returns the number of terms that are not 0."""
    point, orders = locate(z), 0
    end.shape = shape_of(z, prior)
    end.log_scaled_i0 = Logarithm(point.log_scaled_i0)
    end.log_narrowing = Logarithm(series_log(max(end.shape.narrowing, Narrowing.eps)))
    # From one order to the next, exp(-order^2 s^2 / 2) falls by a ratio that itself falls by exp(-s^2).
    ratio = Decay(series_exp(-ldexp(prior.radians * prior.radians, -1)))
    ratio_change, damping = Decay(ratio * ratio), ratio
    for order in range(1, ORDERS + 1):
        term = Term(BesselRatio(bessel_ratio(point, order)) * damping)
        end.terms[order - 1] = term
        if term > 0:
            orders = order
        ratio = Decay(ratio * ratio_change)
        damping = Decay(damping * ratio)
    return orders


@kernel
def prepare(series: Series, least: Argument, greatest: Argument, prior: Prior) -> Any:
    """Read the tables for this sample. Returns what `log_mass` needs to place a particle between the ends."""
    expand(series.least, least, prior)
    orders = max(expand(series.greatest, greatest, prior), 1)
    series.orders = 0 if series.greatest.shape.sharpness > _SHARPEST_SERIES else orders
    return reciprocal(max(greatest - least, Argument.eps))


@kernel
def between(least: Any, greatest: Any, position: Position) -> Any:
    return least + position * (greatest - least)


@kernel
def log_mass(series: Series, inverse_span: Any, z: Argument, offset: Angle) -> Any:
    """The logarithm of the density's integral."""
    least, greatest = series.least, series.greatest
    mantissa, exponent = inverse_span
    position = Position(min(Signed(ldexp(max(z - least.shape.concentration, 0), exponent)) * mantissa, 1))
    ceiling = LogWeight(0)
    if series.orders > 0:
        cosine = Sine(clamp(cos(offset), -1, 1))
        latest, before = Partial(0), Partial(0)
        for index in range(series.orders - 1, -1, -1):
            term = Partial(between(least.terms[index], greatest.terms[index], position))
            latest, before = Partial(term + Partial(ldexp(cosine * latest, 1)) - before), latest
        total = Partial(1 + Partial(ldexp(cosine * latest, 1)) - 2 * before)
        log_scaled_i0 = between(least.log_scaled_i0, greatest.log_scaled_i0, position)
        ceiling = LogWeight(Logarithm(log_scaled_i0) + Logarithm(series_log(max(total, _SERIES_FLOOR))))
        if total > _SERIES_FLOOR:
            return ceiling
    sharpness = Argument(max(between(least.shape.sharpness, greatest.shape.sharpness, position), 0))
    log_narrowing = LogWeight(between(least.log_narrowing, greatest.log_narrowing, position))
    return min(ceiling, LogWeight(log_narrowing - gaussian_exponent(sharpness, Signed(offset * offset))))
