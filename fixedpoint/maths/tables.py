"""Lookup tables, built on first use to an error budget. Their lookups are kernels."""

import copy
import math
import sys
from collections.abc import Callable
from typing import Any, Self

from fixedpoint.language.formats import Fixed, Format
from fixedpoint.language.intrinsics import clamp, ldexp, proved, unrolled
from fixedpoint.language.kernels import Kernel, LazyKernel, kernel
from fixedpoint.language.numbers import Number
from fixedpoint.language.overrides import Overrides, active_overrides
from fixedpoint.language.source import KernelError, Line
from fixedpoint.language.storage import Array, Constant
from fixedpoint.maths.fitting import Function, fit

USUAL_BYTES = 1100
HALF = Number(1, 1)


class Approximation(LazyKernel):
    """A function whose worst error is `error`, unless a configuration changes that by its name."""

    def __init__(
        self, name: str, error: float, make: Callable[[float], Kernel], scales: bool = False
    ) -> None:
        self.name, self.error, self.scales = name, _checked(error), scales
        self._make = make
        self._kernels: dict[Overrides, Kernel] = {}

    def within(self, error: float) -> Self:
        """The same function with another worst error. Keep it under a name, outside the kernels."""
        other = copy.copy(self)
        other.name = Line.of(sys._getframe(1)).assigned_name or f"{self.name}_{error:g}"
        other.error, other._kernels = _checked(error), {}
        return other

    def kernel(self) -> Kernel:
        overrides = active_overrides()
        if overrides not in self._kernels:
            error = _checked(overrides.tables.get(self.name, self.error))
            made = self._kernels[overrides] = self._make(error)
            made.budgets[self.name] = error
        return self._kernels[overrides]


def _checked(error: float) -> float:
    if not (isinstance(error, int | float) and 0 < error < math.inf):
        raise KernelError(
            f"A table's error must be a positive number, not {error!r}.", "Give one, such as 1e-5."
        )
    return float(error)


class Table(Approximation):
    """`function`, which takes a numpy array, over every value of the format `input`.

    The result fits the format `output` and is within `error` of the function, or within the output's
    step if that is larger. The table has the lowest degree that fits `most_bytes`.
    """

    def __init__(
        self,
        function: Function,
        input: Fixed,
        output: Fixed,
        error: float,
        *,
        name: str | None = None,
        most_bytes: int = USUAL_BYTES,
    ) -> None:
        line = Line.of(sys._getframe(1))
        if not (isinstance(input, Fixed) and isinstance(output, Fixed)):
            raise KernelError("A table's input and output are formats.", "Pass a Fixed for each.", line)
        title = name or line.assigned_name or "table"
        super().__init__(
            title, error, lambda error: lookup(title, function, input, output, error, most_bytes)
        )


def lookup(
    name: str, function: Function, Input: Fixed, Output: Fixed, error: float, most_bytes: int = USUAL_BYTES
) -> Any:
    """The kernel that evaluates `function` from a table."""
    source, target = Input.resolve(), Output.resolve()
    step = math.ldexp(1.0, -target.frac)
    rounding = step if target.rounding == "floor" else step / 2
    # A table that is no finer than its output needs no rounding, which leaves it the whole budget.
    pieces = fit(function, source, error, most_bytes) if error >= 1.5 * step else None
    if pieces is None or (pieces.frac > target.frac and pieces.error + rounding > error):
        pieces = fit(function, source, max(error - rounding, step / 2), most_bytes)
    least, greatest = Number(pieces.lo, pieces.frac), Number(pieces.hi, pieces.frac)
    _check_reach(
        name, target, float(least), float(greatest), 2 * error + 4 * math.ldexp(1, -pieces.frac) + step
    )

    count, degree = pieces.rows.shape[0], pieces.rows.shape[1] - 1
    # The rows of a wrapping input are rotated, so that its top bits are the index as they stand.
    wraps = source.overflow == "wrap" and count > 1 and count << pieces.shift == 1 << source.bits
    first = 0 if wraps else pieces.first
    ordered = [pieces.rows[(index - pieces.first + first) % count] for index in range(count)]
    Coefficient = Fixed(pieces.bits, pieces.frac)
    rows = Constant(
        Array[Coefficient, degree + 1],
        [[Number(int(raw), pieces.frac) for raw in row] for row in ordered],
        name=f"{name.lower()}_table",
        doc=f"A polynomial for each of {count} segments, lowest power first.",
    )
    Segment = Fixed(max(count - 1, 1).bit_length(), signed=False, rounding="floor", overflow="wrap")
    # Masking before taking off the half needs no constant in a register, unless the offset fills a word.
    masks = pieces.offset_bits < 32
    Offset = Fixed(
        pieces.offset_bits, pieces.offset_bits, signed=not masks, rounding="floor", overflow="wrap"
    )
    Product = Fixed(64, pieces.frac, rounding="floor")
    to_segments, needs_rounding = source.frac - pieces.shift, pieces.frac > target.frac
    # The index wraps, so an origin that it cannot see need not be taken off.
    origin = Number(0 if count > 1 and count.bit_count() == 1 and first % count == 0 else first, to_segments)
    lowest, highest = _inner_limits(target, pieces.frac)

    @kernel
    def table(argument: Input) -> Any:
        row = rows[Segment(ldexp(argument - origin, to_segments))]
        offset = (
            Offset(ldexp(argument, to_segments)) - HALF
            if masks
            else Offset(ldexp(argument, to_segments) - HALF)
        )
        value = row[degree]
        for power in unrolled(range(degree - 1, -1, -1)):
            value = row[power] + Product(value * offset)
        value = proved(value, least, greatest)
        if target.overflow == "saturate":
            value = clamp(value, lowest, highest)
        return Output(value) if needs_rounding or target.overflow == "wrap" else value

    table.name, table.doc = name.lower(), f"{name}, within {max(error, step):.2g}."
    return table


def _inner_limits(target: Format, frac: int) -> tuple[Number, Number]:
    """The target's limits, rounded inwards to at most `frac` fraction bits."""
    dropped = max(target.frac - frac, 0)
    return Number(-(-target.lo >> dropped), target.frac - dropped), Number(
        target.hi >> dropped, target.frac - dropped
    )


def _check_reach(name: str, target: Format, least: float, greatest: float, slack: float) -> None:
    slack += (greatest - least) / 1000
    if target.overflow == "saturate" and (least < target.low - slack or greatest > target.high + slack):
        raise KernelError(
            f"{name} reaches {least:.6g} to {greatest:.6g}, "
            f"and {target} holds {target.low:.6g} to {target.high:.6g}.",
            "Widen the output, or limit the input with low and high.",
        )
