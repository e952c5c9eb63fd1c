"""Selects a channel. The taps are moved up to the channel, so the mixer runs only on the output samples.

The sums are exact, and the output saturates.
"""

from typing import Any

import numpy as np

from fixedpoint import Angle, Array, Complex, Fixed, Record, Ring, Tracker, dot, kernel
from fixedpoint.blocks.common import Sample
from fixedpoint.blocks.oscillator import turned
from reference.blocks.mixer import tuned
from reference.blocks.tuner import TWIN, ChannelParameters, channel_filter


def tap_format(decimate: int) -> Fixed:
    """Holds the taps of any `channel_filter`, which are at most 4 / `decimate`."""
    Tap = Fixed(16, 12 + decimate.bit_length())
    return Tap


def _kernels(sizes: Any) -> Any:
    Signal, count = Complex[Sample] if sizes.iq else Sample, sizes.decimate * sizes.reach

    class Params(Record):
        taps: Array[Complex[tap_format(sizes.decimate)], count]  # the first is for the newest sample
        turn: Angle  # of the channel, from one output sample to the next

    class State(Record):
        ring: Ring[Signal, count]
        phase: Angle

    @kernel
    def step(state: State, params: Params, frame: Array[Signal, sizes.decimate]) -> Complex[Sample]:
        for sample in frame:
            state.ring.push(sample)
        state.phase = Angle(state.phase + params.turn)
        return Complex[Sample](turned(Complex[Sample](dot(state.ring, params.taps)), state.phase))

    return step


def _coefficients(parameters: ChannelParameters) -> dict[str, Any]:
    taps, frequency = channel_filter(parameters), tuned(parameters.frequency)
    # The phase is that of the sample after the frame, so each tap is turned by one sample more than its age.
    return {
        "taps": taps * np.exp(2j * np.pi * frequency * (np.arange(len(taps)) + 1)),
        "turn": frequency * parameters.decimate,
    }


tuner = Tracker(TWIN, _kernels, _coefficients)
