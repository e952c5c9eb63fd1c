"""Selects a channel. The taps are moved up to the channel, so the mixer runs only on the output samples.

The sums hold the worst case, and the output saturates.
"""

from typing import Any

import numpy as np

from fixedpoint import Angle, Array, Complex, Fixed, Record, Ring, Tracker, dot, kernel, unrolled
from fixedpoint.blocks.common import Sample
from fixedpoint.blocks.oscillator import turned
from reference.blocks.mixer import tuned
from reference.blocks.tuner import TWIN, ChannelParameters, channel_filter

_LEAST_SCATTERED, _MOST_SCATTERED, _RUN = 3, 32, 8

Part = Fixed(32, 22, rounding="floor")
# It is the sum of at most 64 frames' parts of at most 4 each, so it never wraps.
Sum = Fixed(32, 22, overflow="wrap")


def tap_format(decimate: int) -> Fixed:
    """Holds the taps of any `channel_filter`, which are below 2 / `decimate`."""
    Tap = Fixed(16, 13 + decimate.bit_length(), low=-1.99 / decimate, high=1.99 / decimate)
    return Tap


def _is_scattered(sizes: Any) -> bool:
    return bool(sizes.iq) and _LEAST_SCATTERED <= sizes.decimate <= _MOST_SCATTERED


def _scattering(factor: int, reach: int) -> Any:
    """Each frame is added at once to all the outputs that it reaches, so no sample is stored."""
    # The limits prove that a run of products fits 32 bits.
    run = min(factor, _RUN)
    Tap = Fixed(16, 13 + (factor // run).bit_length(), low=-1.99 / factor, high=1.99 / factor)

    class TunerParams(Record):
        taps: Array[Array[Complex[Tap], factor], reach]  # a row for each output, the next one's first
        turn: Angle  # of the channel, from one output sample to the next

    class TunerState(Record):
        begun: Array[Complex[Sum], reach]  # the last stays 0
        phase: Angle

    @kernel
    def added(total: Any, frame: Any, taps: Any) -> Complex[Sum]:
        for first in unrolled(range(0, factor, run)):
            part = frame[first] * taps[first]
            for index in unrolled(range(first + 1, min(first + run, factor))):
                part += frame[index] * taps[index]
            total += Complex[Part](part)
        return Complex[Sum](total)

    @kernel
    def tune(
        state: TunerState, params: TunerParams, frame: Array[Complex[Sample], factor]
    ) -> Complex[Sample]:
        output = Complex[Sample](added(state.begun[0], frame, params.taps[0]))
        for later in range(1, reach):
            state.begun[later - 1] = added(state.begun[later], frame, params.taps[later])
        state.phase = Angle(state.phase + params.turn)
        return Complex[Sample](turned(output, state.phase))

    return tune


def _kernels(sizes: Any) -> Any:
    if _is_scattered(sizes):
        return _scattering(sizes.decimate, sizes.reach)
    Signal, count = Complex[Sample] if sizes.iq else Sample, sizes.decimate * sizes.reach

    class TunerParams(Record):
        taps: Array[Complex[tap_format(sizes.decimate)], count]  # the first is for the newest sample
        turn: Angle  # of the channel, from one output sample to the next

    class TunerState(Record):
        ring: Ring[Signal, count]
        phase: Angle

    @kernel
    def tune(state: TunerState, params: TunerParams, frame: Array[Signal, sizes.decimate]) -> Complex[Sample]:
        for sample in frame:
            state.ring.push(sample)
        state.phase = Angle(state.phase + params.turn)
        return Complex[Sample](turned(Complex[Sample](dot(state.ring, params.taps)), state.phase))

    return tune


def _coefficients(parameters: ChannelParameters) -> dict[str, Any]:
    taps, frequency = channel_filter(parameters), tuned(parameters.frequency)
    # The phase is that of the sample after the frame, so each tap is turned by one sample more than its age.
    taps = taps * np.exp(2j * np.pi * frequency * (np.arange(len(taps)) + 1))
    if _is_scattered(parameters):
        taps = taps.reshape(parameters.reach, -1)[:, ::-1]
    return {"taps": taps, "turn": frequency * parameters.decimate}


tuner = Tracker(TWIN, _kernels, _coefficients)
