"""Modified Bessel functions of the first kind, scaled so that they cannot overflow.

| Kernel | Gives | Worst error |
|---|---|---|
| `log_scaled_i0(z)` | ln(exp(-z) I0(z)) | 1e-5 |
| `log_i0(z)` | ln I0(z) | 1e-5 |
| `bessel_ratio(locate(z), order)` | I_order(z) / I0(z), orders 1 to 32 | 1.5e-4 |
| `scaled_bessel(order, z)` | exp(-z) I_order(z), orders 0 to 32 | 1e-4 |

The argument runs from 0 to 65535. Every order is smooth in ln(1 + z), so the tables are spaced by that.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from fixedpoint.language.formats import Fixed
from fixedpoint.language.intrinsics import floor, ldexp
from fixedpoint.language.kernels import kernel
from fixedpoint.language.storage import Array, Constant, Record
from fixedpoint.maths.elementary import exp, log
from fixedpoint.maths.tables import Table

__all__ = ["ORDERS", "Argument", "bessel_ratio", "locate", "log_i0", "log_scaled_i0", "scaled_bessel"]

ORDERS = 32
_ROWS_AN_E = 6  # rows of the table for each factor e of 1 + z
_LAST_ROW = math.floor(_ROWS_AN_E * math.log(65536))

Argument = Fixed(32, 15, low=0, high=65535)
Logarithm = Fixed(32, 27, low=0, high=11.1)
LogValue = Fixed(32, 24, low=-8, high=0)
Ratio = Fixed(16, 15, low=-0.125)
Between = Fixed(16, 15, rounding="floor", low=0)
Share = Fixed(16, 15, signed=False, high=1)
Scaled = Fixed(32, 30, low=-0.25, high=1.25)
Row = Fixed(8, signed=False, high=_LAST_ROW)
Sixth = Fixed(16, 17)

_log = log.within(2e-6)
_exp = exp.within(1e-5)
_log_scaled_i0 = Table(lambda logarithm: np.log(special.i0e(np.expm1(logarithm))), Logarithm, LogValue, 5e-6)

# The cubic needs a row on either side, and so one at a small negative z, where the functions are as smooth.
_ARGUMENTS = np.expm1(np.arange(-1, _LAST_ROW + 3) / _ROWS_AN_E)
BESSEL_RATIOS = Constant(
    Array[Ratio, len(_ARGUMENTS)],
    [
        np.minimum(special.ive(order, _ARGUMENTS) / special.i0e(_ARGUMENTS), 1 - 2**-15)
        for order in range(1, ORDERS + 1)
    ],
    doc=f"I_order(z) / I_0(z) by order from 1, at ln(1 + z) = (row - 1) / {_ROWS_AN_E}",
)


class BesselPoint(Record):
    """An argument's place in the tables, which serves every order."""

    row: Row  # the first of four
    before: Share  # minus the first row's weight
    left: Share
    right: Share
    after: Share  # minus the last row's weight
    log_scaled_i0: LogValue


@kernel
def _logarithm(z: Argument) -> Any:
    """ln(1 + z)."""
    return Logarithm(min(max(_log(1 + z), 0), Logarithm.max))


@kernel
def log_scaled_i0(z: Argument) -> Any:
    """ln(exp(-z) I0(z))."""
    return _log_scaled_i0(_logarithm(z))


@kernel
def log_i0(z: Argument) -> Any:
    """ln I0(z)."""
    return z + log_scaled_i0(z)


@kernel
def locate(z: Argument) -> BesselPoint:
    """Find the four rows around z, and their weights in Lagrange's cubic."""
    logarithm = _logarithm(z)
    position = ldexp(logarithm, -1) * (2 * _ROWS_AN_E)
    row = floor(position)
    x = Between(max(min(position - row, Between.max), 0))
    bend = Share(x * (1 - x)) * Sixth(1 / 6)
    before, after = Share(bend * (2 - x)), Share(bend * (1 + x))
    # The inner weights follow from the outer, so that a straight line is met exactly whatever the rounding.
    right = Share(x + 2 * after - before)
    return BesselPoint(
        Row(row), before, Share(1 + before + after - right), right, after, _log_scaled_i0(logarithm)
    )


@kernel
def bessel_ratio(point: BesselPoint, order: Any) -> Any:
    """I_order(z) / I0(z), for an order from 1."""
    ratios, row = BESSEL_RATIOS[order - 1], point.row
    inner = point.left * ratios[row + 1] + point.right * ratios[row + 2]
    return inner - point.before * ratios[row] - point.after * ratios[row + 3]


@kernel
def scaled_bessel(order: Any, z: Argument) -> Any:
    """exp(-z) I_order(z)."""
    point = locate(z)
    scaled_i0 = Scaled(_exp(point.log_scaled_i0))
    return scaled_i0 if order == 0 else Scaled(scaled_i0 * bessel_ratio(point, max(order, 1)))
