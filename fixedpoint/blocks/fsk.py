"""Demodulates two tones. Only a sample whose magnitude is over 1 can saturate."""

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
    dot,
    frexp,
    kernel,
    ldexp,
)
from fixedpoint.blocks.common import Sample
from fixedpoint.blocks.gardner import Age, ClockParams, clock_coefficients, clock_kernels
from fixedpoint.blocks.oscillator import roughly_turned
from reference.blocks.fsk import CENTRE_LEAK, LOCKED_PULL, REACH, SEARCH_PULL, TWIN, lengths

# The filters' gain is just under 1, so their outputs need no limit.
Tap = Fixed(16, 15)
Tone = Fixed(16, 15, rounding="floor", overflow="wrap")
Energy = Fixed(32, 30, signed=False, overflow="wrap")
Aligned = Fixed(32, 30, rounding="floor", overflow="wrap")
Divisor = Fixed(16, 16, signed=False, rounding="floor", low=0.5)
Contrast = Fixed(16, 14, rounding="floor", overflow="wrap")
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
    energy = Energy(abs2(first) + abs2(second))
    if energy == 0:
        return 0
    mantissa, exponent = frexp(energy)
    return Contrast(Aligned(ldexp((first * second.conjugate()).imag, 1 - exponent)) / Divisor(mantissa))


def _kernels(sizes: Any) -> Any:
    (window, average), deviation = lengths(sizes), sizes.deviation
    half, reach = window // 2, Angle(min(REACH * deviation, 0.25))
    Clock, start, is_due, take_symbol = clock_kernels(sizes, False)
    # A tone's filter is the cosines' less or plus j times the sines'. Its energy then differs from the
    # other's by what `contrast` takes.
    turns = 0.99 * np.exp(2j * np.pi * deviation * np.arange(window))
    cosines, sines = Constant(Tap, turns.real / window), Constant(Tap, turns.imag / window)
    halves = Constant(Complex[Tap], 0.7 * turns[:half] / half)
    lag = window - half
    between = Complex[Tap](0.99 * np.exp(2j * np.pi * deviation * lag))
    per_error, per_average = Pull(1 / (math.tau * lag)), Pull(1 / average)

    class State(Record):
        clock: Clock
        heard: Ring[Complex[Sample], window]
        tuned: Ring[Complex[Sample], 1 << (window + 1 + (average - 1) // 2).bit_length()]
        contrasts: Ring[Contrast, average]
        total: Total  # of those
        phase: Angle
        centre: Angle

    @kernel
    def init(state: State, params: ClockParams) -> None:
        start(state.clock)

    @kernel
    def centre_error(state: State, is_upper: Flag, age: Age) -> Any:
        """The sine of the turn between the halves of the symbol, beyond that of its tone."""
        newest = (1 if age < 1 + _HALF else 2) + (average - 1) // 2
        early, late = Complex(0, 0), Complex(0, 0)
        for index in range(half):
            tap = halves[index] if is_upper else halves[index].conjugate()
            late += Complex[Tone](state.tuned[newest + index] * tap)
            early += Complex[Tone](state.tuned[newest + lag + index] * tap)
        turn = between if is_upper else between.conjugate()
        return contrast(Complex[Tone](late), Complex[Tone](Complex[Tone](early) * turn))

    @kernel
    def step(state: State, params: ClockParams, sample: Complex[Sample]) -> Symbol:
        state.phase = Angle(state.phase + state.centre)
        tuned = Complex[Sample](roughly_turned(sample, state.phase))
        state.heard.push(tuned)
        state.tuned.push(tuned)
        soft = contrast(Complex[Tone](dot(state.heard, cosines)), Complex[Tone](dot(state.heard, sines)))
        if average > 1:
            state.total = Total(state.total + soft - state.contrasts[average - 1])
            state.contrasts.push(soft)
            soft = Total(state.total * per_average)
        if not is_due(state.clock, clamp(soft, Sample.min, Sample.max)):
            return Symbol()
        symbol, age = take_symbol(state.clock, params)
        error, locked = per_error * centre_error(state, symbol > 0, age), state.clock.loop.locked
        change = Angle(_LOCKED * error) if locked else Angle(_SEARCH * error - _LEAK * state.centre)
        state.centre = clamp(state.centre + change, -reach, reach)
        return Symbol(symbol, locked, state.centre, age, True)

    return init, step


fsk = Tracker(TWIN, _kernels, clock_coefficients)
