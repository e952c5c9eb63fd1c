"""A polyphase resampler that interpolates between its phases. The sums are exact; the output saturates."""

import math
from typing import Any

import numpy as np

from fixedpoint import Array, Complex, Constant, Fixed, Record, Ring, Tracker, dot, floor, kernel, ldexp
from fixedpoint.blocks.common import Sample
from reference.blocks.resampler import PERIOD_BITS, TWIN, length, most_samples, period, pulse

_PHASE_BITS = 6  # for each sample of the lower rate: the error is then 76 dB down at the pass band's edge

Time = Fixed(32, PERIOD_BITS, low=0, high=17, unit="input samples")
Instant = Fixed(PERIOD_BITS, PERIOD_BITS, signed=False, overflow="wrap")
Blend = Fixed(10, 10, signed=False, rounding="floor", overflow="wrap")
Sum = Fixed(32, 18)


def _kernels(sizes: Any) -> Any:
    count, most, octaves = length(sizes), most_samples(sizes), max(math.floor(math.log2(period(sizes))), 0)
    phase_bits, spacing = _PHASE_BITS - octaves, Time(period(sizes))
    Tap = Fixed(16, 14 + octaves)
    Count = Fixed(8, signed=False, high=most)
    Signal, Sums = (Complex[form] if sizes.iq else form for form in (Sample, Sum))
    ages = np.arange(count) + np.linspace(0, 1, 2**phase_bits + 1)[:, None]
    phases = Constant(
        Array[Tap, count], pulse(sizes, ages), doc="The taps for each instant between two samples."
    )

    class ResamplerState(Record):
        ring: Ring[Signal, count]
        due: Time  # of the next output sample

    class Samples(Record):
        output: Array[Signal, most] if most > 1 else Signal
        ready: Count

    @kernel
    def interpolate(state: ResamplerState, sample: Signal) -> Samples:
        state.ring.push(sample)
        samples, due = Samples(), state.due
        for index in range(most):
            if due >= 1:
                break
            position = ldexp(Instant(due), phase_bits)
            early = Sums(dot(state.ring, phases[floor(position)]))
            late = Sums(dot(state.ring, phases[floor(position) + 1]))
            value = Signal(early + Blend(position) * (late - early))
            if most > 1:
                samples.output[index] = value
            else:
                samples.output = value
            samples.ready = index + 1
            due += spacing
        state.due = Time(due - 1)
        return samples

    return interpolate


resampler = Tracker(TWIN, _kernels)
