"""A phase-locked loop. The frequency is limited to its span; only a magnitude over 1 saturates."""

from typing import Any

from fixedpoint import Angle, Complex, Fixed, Flag, Record, Tracker, atan2, kernel, ldexp
from fixedpoint.blocks.common import Sample
from fixedpoint.blocks.oscillator import turned
from reference.blocks.pll import NOISE_ERROR, TWIN, PllParameters, design

Error = Fixed(29, 29, rounding="floor", overflow="wrap", unit="steps of the constellation")
Size = Fixed(32, 29, low=0, high=0.5)
Share = Fixed(32, 32, low=0)
# The finest steps of the narrowest loop still count.
Offset = Fixed(64, 63, overflow="wrap", unit="turns a sample")  # it stays within the span
Coarse = Fixed(32, 31, rounding="floor", overflow="wrap", unit="turns a sample")
Span = Fixed(32, 31, low=0, high=0.4, unit="turns a sample")
FrequencyGain = Fixed(32, 34, low=0)
Smoothed = Fixed(32, 28, low=-3, high=3)

_NOISE_ERROR = Size(NOISE_ERROR)
_SILENCE = Smoothed(2.0**-16)
phase_of = atan2.within(5e-5)


class PllParams(Record):
    frequency: Angle  # where it starts and rests, in turns a sample
    span: Span
    phase_gain: Share
    frequency_gain: FrequencyGain
    leak: Share  # of the offset, while there is no lock
    arm: Share  # smooths a real signal's detector
    watch: Share  # averages the error's size
    locking: Size
    unlocking: Size


class Followed(Record):
    output: Complex[Sample]  # the input, turned back by the loop's phase
    frequency: Angle  # turns a sample
    locked: Flag


def loop_kernels(iq: bool, points: int) -> Any:
    """For a constellation of `points` phases, a power of two."""
    octaves = points.bit_length() - 1

    class PllState(Record):
        offset: Offset  # from the resting frequency
        phase: Angle
        size: Size  # the mean of the error's
        smoothed: Complex[Smoothed]
        locked: Flag

    @kernel
    def start_pll(state: PllState, params: PllParams) -> None:
        state.size = _NOISE_ERROR

    @kernel
    def follow_phase(
        state: PllState, params: PllParams, sample: Complex[Sample] if iq else Sample
    ) -> Followed:
        output = turned(sample, state.phase)
        if iq:
            is_silent = sample.real == 0 and sample.imag == 0
            angle = phase_of(sample.imag, sample.real) - state.phase
        else:
            smoothed = Complex[Smoothed](
                state.smoothed + params.arm * Complex[Smoothed](output - state.smoothed)
            )
            state.smoothed = smoothed
            is_silent = abs(smoothed.real) + abs(smoothed.imag) < _SILENCE
            angle = phase_of(smoothed.imag, smoothed.real)
        error = 0 if is_silent else Error(ldexp(Angle(angle), octaves))
        state.size = Size(
            state.size + params.watch * ((_NOISE_ERROR if is_silent else abs(error)) - state.size)
        )
        state.locked = state.size < (params.unlocking if state.locked else params.locking)

        offset = Offset(state.offset + params.frequency_gain * error)
        if not state.locked:
            offset = Offset(offset - params.leak * Coarse(state.offset))
        if abs(Coarse(offset)) > params.span:
            offset = params.span if offset > 0 else -params.span
        state.offset = offset
        frequency = Angle(params.frequency + Coarse(state.offset))
        state.phase = Angle(state.phase + frequency + Angle(params.phase_gain * error))
        return Followed(Complex[Sample](output), frequency, state.locked)

    return start_pll, follow_phase


def loop_coefficients(parameters: PllParameters, points: int = 1) -> dict[str, float]:
    loop = design(parameters)
    gains = {"phase_gain": loop.phase_gain / points, "frequency_gain": loop.frequency_gain / points}
    return loop._asdict() | gains | {"arm": 0 if parameters.iq else loop.arm}


pll = Tracker(TWIN, lambda sizes: loop_kernels(sizes.iq, 1), loop_coefficients)
