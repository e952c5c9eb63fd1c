"""The optimal importance density of a particle's phase step: its mass, and a draw from it in fixed time.

In units of its prior deviation s, the step u has the density `exp(-u^2 / 2 + z (cos(offset - s u) - 1))`.
`offset` is the angle from the particle's prediction to the sample, and the concentration z is the product of
their moduli over the variance between them.
"""

import math

from fixedpoint import (
    Angle,
    Fixed,
    Random,
    Record,
    cos,
    exp,
    kernel,
    ldexp,
    log,
    random_word,
    reciprocal,
    sin,
    sqrt,
    uniform,
    unrolled,
)
from fixedpoint.maths.bessel import ORDERS, Argument, bessel_ratio, locate
from fixedpoint.trackers.tones.particles import LogWeight

# Beyond this the prior already covers the circle evenly.
Radians = Fixed(32, 28, low=0, high=6.5, unit="radians")
Turns = Fixed(32, 30, unit="turns")
Pull = Fixed(32, 11, low=0)
Narrowing = Fixed(32, 30, rounding="floor", low=0, high=1)
Lean = Fixed(32, 21, low=0, unit="prior deviations a turn")
Deviations = Fixed(32, 20, rounding="floor", unit="prior deviations")
Damping = Fixed(16, 15, signed=False, high=1)
Decay = Fixed(32, 30, rounding="floor", low=0, high=1)
Term = Fixed(17, 15, rounding="floor")
# The recurrences stay far inside these two, so wrapping only spares them the checks.
Cosine = Fixed(32, 29, rounding="floor", overflow="wrap")
Height = Fixed(32, 13, rounding="floor", overflow="wrap")
Series = Fixed(32, 16, rounding="floor")
Sine = Fixed(32, 30)
Factor = Fixed(32, 26)
Bend = Fixed(32, 28)
CellWeight = Fixed(12, 11, signed=False, rounding="floor", high=1)
Mass = Fixed(16, 15, signed=False, rounding="floor", high=1)

CELLS = 16  # each half a deviation wide
# Past this concentration, the prior's included, the last order's term still counts. The density is then so
# narrow that it is Gaussian.
_MOST_FOR_SERIES = 50
_SERIES_FLOOR = 2**-9  # the tables' errors leave about a tenth of this where the terms cancel

_root = sqrt.within(1e-4)
_inverse = reciprocal.within(1e-4)
_log = log.within(2e-6)
_exp = exp.within(1e-5)
cell_exp = exp.within(1e-2)
_sin = sin.within(1e-6)
_cos = cos.within(1e-6)


class Prior(Record):
    """The step's prior at this sample, which is the same for every particle."""

    radians: Radians  # its deviation s
    turns: Turns  # the same


class Shape(Record):
    """The density with its cosine taken for a parabola: a Gaussian of mean `lean * offset`."""

    concentration: Argument  # z
    narrowing: Narrowing  # its deviation, 1 / sqrt(1 + z s^2)
    lean: Lean
    sharpness: Argument  # z / (1 + z s^2): the precision of the offset, in radians


@kernel
def shape_of(z: Argument, prior: Prior) -> Shape:
    pull = Pull(z * prior.radians)
    mantissa, exponent = _inverse(1 + pull * prior.radians)
    kept = Narrowing(min(Sine(ldexp(mantissa, exponent)), 1))
    sharpness = Argument(z * kept)
    lean = Lean(Lean(pull * kept) * Factor(math.tau))
    return Shape(z, Narrowing(min(Sine(_root(kept)), 1)), lean, sharpness)


@kernel
def fill_damping(damping, prior: Prior):
    """exp(-order^2 s^2 / 2) for each order from 1, by its ratio from one order to the next."""
    ratio = Decay(_exp(-ldexp(prior.radians * prior.radians, -1)))
    ratio_change, value = Decay(ratio * ratio), ratio
    for index in range(ORDERS):
        damping[index] = Damping(value)
        ratio = Decay(ratio * ratio_change)
        value = Decay(value * ratio)


@kernel
def gaussian_exponent(shape: Shape, turns_squared):
    """Minus the exponent of the offset's Gaussian density."""
    return LogWeight(shape.sharpness * Factor(turns_squared * Factor(2 * math.pi**2)))


@kernel
def log_mass(shape: Shape, offset: Angle, damping):
    """The logarithm of the density's integral, from the paper's series of Bessel functions."""
    floor = LogWeight(0)
    if shape.sharpness <= _MOST_FOR_SERIES:
        point = locate(shape.concentration)
        first = Cosine(min(max(_cos(offset), -1), 1))
        cosine, previous, series = first, Cosine(1), Series(0.5)
        for order in range(1, ORDERS + 1):
            term = Term(bessel_ratio(point, order)) * damping[order - 1]
            if 32768 * term < 1:
                break
            series += Series(term * cosine)
            cosine, previous = Cosine(2 * first * cosine - previous), cosine
        floor = LogWeight(point.log_scaled_i0 + _log(max(2 * series, Series(_SERIES_FLOOR))))
        if 2 * series > Series(_SERIES_FLOOR):
            return floor
    return min(
        floor,
        LogWeight(_log(max(shape.narrowing, Narrowing.eps)))
        - gaussian_exponent(shape, Sine(offset * offset)),
    )


@kernel
def choose_lobe(shape: Shape, offset: Angle, random: Random):
    """The offset, or by their odds the same angle reached the other way round."""
    odds = Mass(cell_exp(-gaussian_exponent(shape, 1 - 2 * abs(Sine(offset)))))
    if Mass(uniform(random)) * (1 + odds) >= odds:
        return Turns(offset)
    return Turns(offset + 1 if offset < 0 else offset - 1)


@kernel
def draw(shape: Shape, offset: Angle, prior: Prior, cells, random: Random):
    """Invert the distribution on cells that cover the Gaussian's +-4 deviations. `cells` is scratch."""
    lobe = choose_lobe(shape, offset, random)
    width = Deviations(ldexp(shape.narrowing, -1))
    first = Deviations(shape.lean * lobe - ldexp((CELLS - 1) * width, -1))

    # From cell to cell, z (1 - cos) obeys the recurrence of a sinusoid and u^2 / 2 that of a parabola.
    z, miss, half = (
        shape.concentration,
        Angle(lobe - first * prior.turns),
        Angle(ldexp(width * prior.turns, -1)),
    )
    sine, step_sine = Sine(_sin(Angle(ldexp(miss, -1)))), Sine(_sin(half))
    misfit = Height(2 * z * Sine(sine * sine))
    misfit_step = Height(-2 * z * Sine(step_sine * _sin(Angle(miss - half))))
    bend = Bend(4 * (step_sine * step_sine))
    parabola, parabola_step, parabola_bend = (
        Height(0),
        Height(width * (first + ldexp(width, -1))),
        Height(width * width),
    )
    least = misfit
    for index in range(CELLS):
        height = Height(misfit + parabola)
        cells[index] = height
        least = min(least, height)
        misfit, parabola = Height(misfit + misfit_step), Height(parabola + parabola_step)
        misfit_step = Height(misfit_step + Height(bend * Height(z - misfit)))
        parabola_step = Height(parabola_step + parabola_bend)

    total = 0
    for index in range(CELLS):
        total += CellWeight(cell_exp(min(Height(least - cells[index]), 0)))
        cells[index] = total
    word = random_word(random)
    point, cell = ldexp(word >> 16, -16) * total, 0
    for stride in unrolled((CELLS // 2, CELLS // 4, CELLS // 8, CELLS // 16)):
        if cells[cell + stride - 1] <= point:
            cell += stride
    return Deviations(first + width * (cell + ldexp((word & 0xFFFF) - 0x8000, -16)))
