"""The optimal importance density of a particle's phase step, and a draw from it in fixed time.

In units of its prior deviation s, the step u has the density `exp(-u^2 / 2 + z (cos(offset - s u) - 1))`.
`offset` is the angle from the particle's prediction to the sample, and the concentration z is the product of
their moduli over the variance between them.
"""

import math
from typing import Any

import numpy as np

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Constant,
    Fixed,
    Random,
    Record,
    clamp,
    floor,
    kernel,
    ldexp,
    random_word,
    reciprocal,
    sin,
    unrolled,
)
from fixedpoint.maths.bessel import Argument
from fixedpoint.trackers.tones.particles import LogWeight
from fixedpoint.trackers.tones.samples import fine_phasor, root

# Beyond this the prior already covers the circle evenly.
Radians = Fixed(32, 28, low=0, high=6.5, unit="radians")
Turns = Fixed(32, 30, unit="turns")
Signed = Fixed(32, 30)
Sine = Fixed(32, 30, low=-1, high=1)
Factor = Fixed(32, 26)
Pull = Fixed(32, 11, low=0)
Narrowing = Fixed(32, 30, rounding="floor", low=0, high=1)
Lean = Fixed(32, 21, low=0, high=1000, unit="prior deviations a turn")
Deviations = Fixed(32, 20, rounding="floor", unit="prior deviations")
Distance = Fixed(32, 24, low=0, high=4, unit="prior deviations")
Component = Fixed(32, 14, rounding="floor")
# A height is minus the logarithm of a density.
Height = Fixed(30, 12, rounding="floor")
Mass = Fixed(16, 12, signed=False)
# The masses of all cells come to less than 128, so wrapping only spares their sum the checks.
Cumulative = Fixed(20, 12, signed=False, rounding="floor", overflow="wrap")

CELLS = 16  # each half a deviation wide
_LOWEST_HEIGHT, _HEIGHT_BITS, _HEIGHTS = -2, 5, 512
MASSES = Constant(
    Mass,
    np.exp(-_LOWEST_HEIGHT - (np.arange(_HEIGHTS) + 0.5) / 2**_HEIGHT_BITS),
    doc=f"exp(-height), for heights from {_LOWEST_HEIGHT} in steps of 1 / {2**_HEIGHT_BITS}",
)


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


class CellPair(Record):
    """Two cells, at the same distance x on either side of a Gaussian's mean."""

    distance: Distance
    parabola: Height  # x^2 / 2
    sine: Sine  # sin(s x)
    haversine: Sine  # (1 - cos(s x)) / 2


class Grid(Record):
    """Cells over +-4 deviations. Their widths are those of all particles; only their middle moves."""

    pairs: Array[CellPair, CELLS // 2]
    cumulative: Array[Cumulative, CELLS]


@kernel
def shape_of(z: Argument, prior: Prior) -> Shape:
    pull = Pull(z * prior.radians)
    mantissa, exponent = reciprocal(1 + pull * prior.radians)
    kept = Narrowing(min(Signed(ldexp(mantissa, exponent)), 1))
    lean = Lean(Lean(pull * kept) * Factor(math.tau))
    return Shape(z, Narrowing(min(Signed(root(kept)), 1)), lean, Argument(z * kept))


@kernel
def gaussian_exponent(sharpness: Argument, turns_squared: Any) -> Any:
    """Minus the exponent of the offset's Gaussian density."""
    return LogWeight(sharpness * Factor(turns_squared * Factor(2 * math.pi**2)))


@kernel
def mass_at(height: Any) -> Any:
    return MASSES[clamp(floor(ldexp(height - _LOWEST_HEIGHT, _HEIGHT_BITS)), 0, _HEIGHTS - 1)]


@kernel
def lay_out(grid: Grid, shape: Shape, prior: Prior) -> None:
    for index, pair in enumerate(grid.pairs):
        pair.distance = Distance(ldexp((2 * index + 1) * shape.narrowing, -2))
        pair.parabola = Height(ldexp(pair.distance * pair.distance, -1))
        angle = pair.distance * prior.turns
        half_sine = Signed(sin(Angle(ldexp(angle, -1))))
        pair.sine, pair.haversine = Sine(clamp(sin(Angle(angle)), -1, 1)), Sine(min(half_sine * half_sine, 1))


@kernel
def choose_lobe(shape: Shape, offset: Angle, chance: Any) -> Any:
    """The offset, or by their odds the same angle reached the other way round."""
    odds = mass_at(gaussian_exponent(shape.sharpness, 1 - 2 * abs(Signed(offset))))
    if chance * (1 + odds) >= odds:
        return Turns(offset)
    return Turns(offset + 1 if offset < 0 else offset - 1)


@kernel
def draw(grid: Grid, shape: Shape, prior: Prior, z: Argument, offset: Angle, random: Random) -> Any:
    """Invert the distribution on the grid. `shape` places the cells, and the particle's own z fills them."""
    word = random_word(random)
    lobe = choose_lobe(shape, offset, ldexp(word & 0x3FF, -10) + Mass(2**-11))
    middle = Deviations(shape.lean * lobe)
    miss = Complex[Component](z * fine_phasor(Angle(lobe - middle * prior.turns)))
    total = Cumulative(0)
    for index in unrolled(range(CELLS // 2)):
        # The height over that of the middle, split into what the two sides share and what they mirror.
        pair = grid.pairs[index]
        even = pair.parabola + 2 * Height(miss.real * pair.haversine)
        odd = Height(middle * pair.distance) - Height(miss.imag * pair.sine)
        grid.cumulative[2 * index] = total = Cumulative(total + mass_at(even + odd))
        grid.cumulative[2 * index + 1] = total = Cumulative(total + mass_at(even - odd))
    point, cell = Cumulative(ldexp(word >> 20, -12) * total), 0
    for stride in unrolled((CELLS // 2, CELLS // 4, CELLS // 8, CELLS // 16)):
        if grid.cumulative[cell + stride - 1] <= point:
            cell += stride
    within = Distance(ldexp((word >> 10) & 0x3FF, -11) * shape.narrowing) - grid.pairs[0].distance
    distance = Deviations(grid.pairs[cell >> 1].distance + within)
    return Deviations(middle - distance if cell & 1 else middle + distance)
