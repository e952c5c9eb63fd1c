"""Subtracts a running mean. The mean cannot overflow; the output saturates, since a step can reach 2."""

from typing import Any

from fixedpoint import Complex, Fixed, Record, Tracker, kernel
from fixedpoint.blocks.common import sample_format
from reference.blocks.dc_blocker import TWIN

Leak = Fixed(30, 30, signed=False, high=0.5)


def _kernels(sizes: Any) -> Any:
    Level = sample_format(sizes.bits)
    # The mean holds each product exactly, so no offset is left however low the cutoff.
    Mean = Fixed(Level.frac + 32, Level.frac + 30, overflow="wrap")
    Offset = Fixed(Level.bits + 2, Level.frac)
    Signal, Memory, Rounded = (Complex[form] if sizes.iq else form for form in (Level, Mean, Offset))

    class DcBlockerParams(Record):
        leak: Leak  # 1 less the pole

    class DcBlockerState(Record):
        mean: Memory  # an average of samples, so within ±1

    @kernel
    def remove_offset(state: DcBlockerState, params: DcBlockerParams, sample: Signal) -> Signal:
        rest = sample - Rounded(state.mean)
        state.mean = Memory(state.mean + params.leak * rest)
        return Signal(rest)

    return remove_offset


dc_blocker = Tracker(TWIN, _kernels, lambda parameters: {"leak": 1 - parameters.pole})
