"""A CIC decimator. It cannot overflow: its integrators wrap by design, in words that hold the result."""

from typing import Any

from fixedpoint import Array, Complex, Fixed, Record, Tracker, clamp, kernel, ldexp, unrolled
from fixedpoint.blocks.common import sample_format
from reference.blocks.cic import TWIN, growth


def _kernels(sizes: Any) -> Any:
    factor, order, iq, extra = sizes.decimate, sizes.order, sizes.iq, growth(sizes.decimate, sizes.order)
    Level = sample_format(sizes.bits)
    Sum = Fixed(32 if Level.bits + extra <= 32 else 64, Level.frac, overflow="wrap")
    Total = Fixed(Level.bits + extra, Level.frac, overflow="wrap")
    Scaled = Fixed(32, 31, rounding="floor")
    Rounded = Fixed(Level.bits + 2, Level.frac)
    Signal, Sums = (Complex[form] if iq else form for form in (Level, Sum))
    is_exact = factor**order == 1 << extra
    trim = Fixed(32, 30)(2**extra / factor**order)

    class CicState(Record):
        integrators: Array[Sums, order]
        combs: Array[Sums, order]

    @kernel
    def normalised(total: Any) -> Level:
        """The clamp takes off no more than the rounding of `trim`."""
        mean = ldexp(Total(total), -extra)
        if not is_exact:
            mean = Scaled(mean) * trim
        return clamp(Rounded(mean), Level.min, Level.max)

    @kernel
    def integrate_and_comb(state: CicState, frame: Array[Signal, factor]) -> Signal:
        sums = Array[Sums, order]()
        for stage in unrolled(range(order)):
            sums[stage] = state.integrators[stage]
        for sample in frame:
            sums[0] = Sums(sums[0] + sample)
            for stage in unrolled(range(1, order)):
                sums[stage] = Sums(sums[stage] + sums[stage - 1])
        total = sums[order - 1]
        for stage in unrolled(range(order)):
            state.integrators[stage] = sums[stage]
            difference = Sums(total - state.combs[stage])
            state.combs[stage] = total
            total = difference
        if iq:
            return Complex(normalised(total.real), normalised(total.imag))
        return normalised(total)

    return integrate_and_comb


cic = Tracker(TWIN, _kernels)
