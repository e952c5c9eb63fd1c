"""A normalised LMS filter. The sums are exact; the weights saturate at ±8, and the outputs at full scale."""

from typing import Any

from fixedpoint import Array, Complex, Fixed, Record, Ring, Tracker, abs2, dot, kernel, ldexp, reciprocal
from fixedpoint.blocks.common import Sample
from reference.blocks.lms import LEAST_POWER, TWIN, is_complex

Weight = Fixed(32, 28)
Step = Fixed(31, 30, signed=False, high=1)
Error = Fixed(32, 24)
Inverse = Fixed(32, 24)
Pace = Fixed(32, 19)
# The sum of the squares in the ring. It is exact, so what is added is taken off again, and it never wraps.
Energy = Fixed(42, 30, signed=False, overflow="wrap")

rough_reciprocal = reciprocal.within(1e-5)


class LmsParams(Record):
    step: Step


def _kernels(sizes: Any) -> Any:
    taps, delay = sizes.taps, sizes.delay
    iq, least = is_complex(sizes), Energy(taps * LEAST_POWER)
    Signal, Weights, Errors, Paces = (Complex[f] if iq else f for f in (Sample, Weight, Error, Pace))

    class LmsState(Record):
        waiting: Ring[Signal, max(delay, 1)]
        sources: Ring[Signal, taps]
        weights: Array[Weights, taps]
        energy: Energy

    class Cancelled(Record):
        output: Signal  # what could not be predicted
        estimate: Signal

    @kernel
    def predict_and_adapt(
        state: LmsState, params: LmsParams, sample: Complex[Sample] if sizes.iq else Sample
    ) -> Cancelled:
        if delay == 0:
            wanted, source = sample.real, sample.imag
        else:
            wanted, source = sample, state.waiting[delay - 1]
            state.waiting.push(sample)
        state.energy = Energy(state.energy + abs2(source) - abs2(state.sources[taps - 1]))
        state.sources.push(source)
        estimate = Errors(dot(state.sources, state.weights))
        mantissa, exponent = rough_reciprocal(state.energy + least)
        pace = Paces(ldexp(Inverse(params.step * mantissa) * Errors(wanted - estimate), exponent))
        for index, item in enumerate(state.sources):
            change = pace * item.conjugate() if iq else pace * item
            state.weights[index] = Weights(state.weights[index] + change)
        return Cancelled(Signal(wanted - estimate), Signal(estimate))

    return predict_and_adapt


lms = Tracker(TWIN, _kernels)
