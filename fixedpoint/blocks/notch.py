"""An adaptive notch. The resonator's format holds its worst-case gain, and the output saturates."""

from typing import Any

from fixedpoint import (
    Angle,
    Complex,
    Fixed,
    Record,
    Tracker,
    abs2,
    clamp,
    cos,
    kernel,
    ldexp,
    phasor,
    reciprocal,
)
from fixedpoint.blocks.common import Sample
from reference.blocks.notch import EDGE, LEAST_POWER, MOST_PULL, TWIN, NotchParameters

Leak = Fixed(31, 31, signed=False, high=0.5)
Pull = Fixed(31, 38, signed=False, unit="turns a sample")
Error = Fixed(32, 16)
Inverse = Fixed(32, 14)
Power = Fixed(47, 32, signed=False)
Change = Fixed(48, 32)
Weight = Fixed(15, 16, signed=False)

_EDGE, _FAR_EDGE, _MOST_PULL = Angle(EDGE), Angle(0.5 - EDGE), Error(MOST_PULL)
_LEAST_POWER = Power(LEAST_POWER)
rough_reciprocal = reciprocal.within(1e-4)


class NotchParams(Record):
    frequency: Angle  # where it starts
    leak: Leak  # 1 less the product of the poles' radii
    pull: Pull  # for each unit of normalised error


def _kernels(sizes: Any) -> Any:
    iq = sizes.iq
    # The real resonator's gain reaches 4 / (pi sin(2 pi EDGE)), which is 41; the complex one's is 1.
    Tone = Fixed(32, 28, low=-3, high=3) if iq else Fixed(32, 23, low=-100, high=100)
    Signal, Resonance = (Complex[form] if iq else form for form in (Sample, Tone))

    class NotchState(Record):
        last: Resonance
        before: Resonance
        power: Power  # of the resonator
        frequency: Angle

    class Notched(Record):
        output: Signal
        frequency: Angle  # turns a sample

    @kernel
    def start_notch(state: NotchState, params: NotchParams) -> None:
        state.frequency = params.frequency

    @kernel
    def remove_tone(state: NotchState, params: NotchParams, sample: Signal) -> Notched:
        last, leak = state.last, params.leak
        if iq:
            expected = Resonance(phasor(state.frequency) * last)
            rest = Resonance(sample - expected)
            state.last = Resonance(expected + leak * rest)
            product = (rest * expected.conjugate()).imag
        else:
            half = Tone(cos(state.frequency) * last)
            rest = Tone(sample - half + state.before)
            state.last = Tone(2 * half - state.before + leak * rest)
            state.before = last
            product = -rest * last
        energy = Power(abs2(last)) + Power(Weight(leak) * Power(abs2(rest)))
        state.power = Power(state.power + Change(Weight(leak) * (Power(energy) - state.power)))
        mantissa, exponent = rough_reciprocal(state.power + _LEAST_POWER)
        error = clamp(Error(ldexp(product, exponent)) * Inverse(mantissa), -_MOST_PULL, _MOST_PULL)
        frequency = Angle(state.frequency + params.pull * Error(error))
        state.frequency = frequency if iq else clamp(frequency, _EDGE, _FAR_EDGE)
        return Notched(Signal((1 - ldexp(leak, -1)) * rest), state.frequency)

    return start_notch, remove_tone


def _coefficients(parameters: NotchParameters) -> dict[str, float]:
    return {"frequency": parameters.start, "leak": parameters.leak, "pull": parameters.pull}


notch = Tracker(TWIN, _kernels, _coefficients)
