"""Demodulates two tones. Nothing can overflow."""

import math
from typing import Any

import numpy as np

from fixedpoint import (
    Angle,
    Complex,
    Constant,
    Fixed,
    Flag,
    Record,
    Ring,
    Tracker,
    abs2,
    clamp,
    frexp,
    kernel,
    ldexp,
    unrolled,
)
from fixedpoint.blocks.common import Sample
from fixedpoint.blocks.gardner import Age, ClockParams, clock_coefficients, clock_kernels
from fixedpoint.blocks.history import history
from fixedpoint.blocks.oscillator import roughly_turned
from reference.blocks.fsk import CENTRE_LEAK, LOCKED_PULL, REACH, SEARCH_PULL, TWIN, lengths

# The samples are halved as they are turned, and no filter has a gain over 1.4. So no modulus reaches 1.
Tone = Fixed(16, 15, rounding="floor", overflow="wrap")
Tap = Fixed(16, 15)
Energy = Fixed(32, signed=False, overflow="wrap", unit="squared steps")
Quotient = Fixed(16, signed=False, overflow="wrap")
Contrast = Fixed(16, 14, overflow="wrap")
Total = Fixed(32, 14, overflow="wrap")
Pull = Fixed(32, 22)

_SEARCH, _LOCKED, _LEAK = (Fixed(8, 8, signed=False)(x) for x in (SEARCH_PULL, LOCKED_PULL, CENTRE_LEAK))
_HALF = Fixed(2, 1)(0.5)


class Symbol(Record):
    output: Sample  # from -1 for the lower tone to 1 for the upper
    locked: Flag
    frequency: Angle  # midway between the tones, in turns a sample
    age: Age  # since the symbol's centre
    ready: Flag


@kernel
def contrast(first: Complex[Tone], second: Complex[Tone]) -> Contrast:
    """Twice the imaginary part of first times the conjugate of second, over their energy: within ±1."""
    energy = Energy(ldexp(abs2(first) + abs2(second), 30))
    if energy == 0:
        return 0
    # With the energy added the numerator has no sign, and both are cut to fit one 32-bit division.
    raised = Energy(energy + ldexp((first * second.conjugate()).imag, 31))
    _, length = frexp(energy)
    places = max(length - 16, 0)
    return Contrast(ldexp(Quotient(Energy(raised >> places << 14) // max(energy >> places, 1)), -14) - 1)


def _kernels(sizes: Any) -> Any:
    (window, average), deviation = lengths(sizes), sizes.deviation
    half, reach = window // 2, Angle(min(REACH * deviation, 0.25))
    Clock, start, is_due, take_symbol = clock_kernels(sizes, False)
    # A tone's filter is the cosines' less or plus j times the sines'. Its energy then differs from the
    # other's by what `contrast` takes. About the window's middle the first are even and the second odd.
    turns = 1.4 / window * np.exp(2j * np.pi * deviation * (np.arange(window) - (window - 1) / 2))
    cosines, sines = Constant(Tap, turns.real), Constant(Tap, turns.imag)
    Past, remember = history(Complex[Tone], window + 2 + (average - 1) // 2)
    halves = Constant(Complex[Tap], 0.99 / half * np.exp(2j * np.pi * deviation * np.arange(half)))
    lag = window - half
    between = Complex[Tap](0.99 * np.exp(2j * np.pi * deviation * lag))
    per_error, per_average = Pull(1 / (math.tau * lag)), Pull(1 / average)

    class FskState(Record):
        clock: Clock
        tuned: Past
        contrasts: Ring[Contrast, average]
        total: Total  # of those
        phase: Angle
        centre: Angle

    @kernel
    def start_fsk(state: FskState, params: ClockParams) -> None:
        start(state.clock)

    @kernel
    def centre_error(state: FskState, is_upper: Flag, age: Age) -> Any:
        """The sine of the turn between the halves of the symbol, beyond that of its tone."""
        newest = (1 if age < 1 + _HALF else 2) + (average - 1) // 2
        early, late = Complex(0, 0), Complex(0, 0)
        for index in range(half):
            tap = halves[index] if is_upper else halves[index].conjugate()
            late += state.tuned[newest + index] * tap
            early += state.tuned[newest + lag + index] * tap
        turn = between if is_upper else between.conjugate()
        return contrast(Complex[Tone](late), Complex[Tone](Complex[Tone](early) * turn))

    @kernel
    def compare_tones(state: FskState, params: ClockParams, sample: Complex[Sample]) -> Symbol:
        state.phase = Angle(state.phase + state.centre)
        remember(state.tuned, Complex[Tone](ldexp(roughly_turned(sample, state.phase), -1)))
        even, odd = (state.tuned[half] * cosines[half] if window % 2 else Complex(0, 0)), Complex(0, 0)
        for index in unrolled(range(half)):
            newer, older = state.tuned[index], state.tuned[window - 1 - index]
            even += (newer + older) * cosines[index]
            odd += (newer - older) * sines[index]
        soft = contrast(Complex[Tone](even), Complex[Tone](odd))
        if average > 1:
            state.total = Total(state.total + soft - state.contrasts[average - 1])
            state.contrasts.push(soft)
            soft = Total(state.total * per_average)
        if not is_due(state.clock, clamp(soft, Sample.min, Sample.max)):
            return Symbol()
        symbol, age = take_symbol(state.clock, params)
        error, locked = Angle(per_error * centre_error(state, symbol > 0, age)), state.clock.loop.locked
        change = Angle(_LOCKED * error) if locked else Angle(_SEARCH * error) - Angle(_LEAK * state.centre)
        state.centre = clamp(Angle(state.centre + change), -reach, reach)
        return Symbol(symbol, locked, state.centre, age, True)

    return start_fsk, compare_tones


fsk = Tracker(TWIN, _kernels, clock_coefficients)
