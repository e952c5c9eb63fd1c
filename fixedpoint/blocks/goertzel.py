"""Goertzel's resonator. Its format holds the worst-case gain; only a complex result over 1 can saturate."""

import cmath
import math
from typing import Any

from fixedpoint import Complex, Fixed, Flag, Record, Tracker, index_format, kernel, ldexp
from fixedpoint.blocks.common import Sample
from fixedpoint.blocks.power import Power, power_of
from reference.blocks.goertzel import TWIN, GoertzelParameters

Cosine = Fixed(32, 30, low=-1, high=1)


class Bin(Record):
    output: Complex[Sample]  # over the length, and phased at the first sample
    power: Power
    ready: Flag


def _kernels(sizes: Any) -> Any:
    length = sizes.length
    gain = min(length * (length + 1) / 2, length / max(math.sin(math.tau * sizes.edge), 1e-9))
    Sum = Fixed(32, 31 - math.ceil(math.log2(1.01 * gain)))
    Weight = Fixed(30, 27 + length.bit_length())
    Signal, Sums = (Complex[form] if sizes.iq else form for form in (Sample, Sum))

    class GoertzelParams(Record):
        cosine: Cosine  # of the frequency
        last: Complex[Weight]  # the bin is the sum of the resonator's two values, times these
        before: Complex[Weight]

    class GoertzelState(Record):
        last: Sums
        before: Sums
        seen: index_format(length)

    @kernel
    def resonate(state: GoertzelState, params: GoertzelParams, sample: Signal) -> Bin:
        before, seen = state.last, state.seen
        last = Sums(ldexp(params.cosine * before, 1) - state.before + sample)
        if seen < length - 1:
            state.last, state.before, state.seen = last, before, seen + 1
            return Bin()
        state.last, state.before, state.seen = 0, 0, 0
        output = Complex[Sample](params.last * last + params.before * before)
        return Bin(output, power_of(output), True)

    return resonate


def _coefficients(parameters: GoertzelParameters) -> dict[str, Any]:
    turn, length = cmath.exp(-2j * math.pi * parameters.frequency), parameters.length
    return {"cosine": turn.real, "last": turn ** (length - 1) / length, "before": -(turn**length) / length}


goertzel = Tracker(TWIN, _kernels, _coefficients)
