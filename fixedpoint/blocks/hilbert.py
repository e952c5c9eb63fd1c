"""The Hilbert transformer: a delay for I and an FIR filter for Q."""

from typing import Any

from fixedpoint import Array, Complex, Record, Ring, Tracker, dot, kernel
from fixedpoint.blocks.common import sample_format
from fixedpoint.blocks.fir import tap_format
from reference.blocks.hilbert import TWIN


def kernels(sizes: Any) -> Any:
    Input, length = sample_format(sizes.bits), sizes.taps

    class State(Record):
        past: Ring[Input, length]
        delayed: Ring[Input, length // 2 + 1]

    class Params(Record):
        taps: Array[tap_format(sizes.bits, length, 0), length]

    @kernel
    def analytic(state: State, params: Params, sample: Input) -> Complex[Input]:
        """The sum for Q is exact, and saturates: a loud square wave's transform is above full scale."""
        state.delayed.push(sample)
        middle = state.delayed[length // 2]
        state.past.push(sample)
        return Complex(middle, Input(dot(state.past, params.taps)))

    return analytic


hilbert = Tracker(TWIN, kernels, lambda parameters: {"taps": parameters.response()})
