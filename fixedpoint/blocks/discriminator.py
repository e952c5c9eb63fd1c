"""FM demodulation. The output is limited to full scale, as noise often exceeds the deviation."""

from fixedpoint import Angle, Complex, Fixed, Flag, Record, Tracker, atan2, clamp, kernel
from fixedpoint.blocks.common import Sample
from reference.blocks.discriminator import TWIN

Gain = Fixed(32, 23, low=0)
Scaled = Fixed(32, 15)

angle_of = atan2.within(4e-6)


class DiscriminatorParams(Record):
    gain: Gain  # 1 / deviation


class DiscriminatorState(Record):
    phase: Angle  # of the last sample
    heard: Flag  # it was not 0, and so had a phase


class Demodulated(Record):
    output: Sample  # the frequency over the deviation
    frequency: Angle  # turns a sample


@kernel
def demodulate(
    state: DiscriminatorState, params: DiscriminatorParams, sample: Complex[Sample]
) -> Demodulated:
    phase, heard = angle_of(sample.imag, sample.real), sample.real != 0 or sample.imag != 0
    frequency = Angle(phase - state.phase) if heard and state.heard else 0
    state.phase, state.heard = phase, heard
    return Demodulated(clamp(Scaled(params.gain * frequency), Sample.min, Sample.max), frequency)


discriminator = Tracker(TWIN, demodulate, lambda parameters: {"gain": 1 / parameters.deviation})
