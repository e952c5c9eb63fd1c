"""Makes the baseband of samples that are real, off the carrier, or faster than 4.096 MS/s.

The filter's taps are turned to the carrier, so only the samples that are kept need mixing.
"""

from typing import Any

import numpy as np

from fixedpoint import Angle, Array, Complex, Fixed, Record, Ring, clamp, dot, kernel, ldexp
from fixedpoint.blocks.common import Sample, sample_format
from fixedpoint.trackers.receiver.gps.formats import PHASORS, exactly, phasor_index
from reference.trackers.receiver.gps.parameters import GpsReceiverParameters
from reference.trackers.receiver.gps.rules import FRAME

_MOST_GAIN = 10  # bits
_LIMIT = exactly(0.6875)  # of each part, so that turning a sample keeps it within its word
_Turned = Complex[Fixed(16, 15, overflow="wrap")]


def tuner_kernels(sizes: Any) -> tuple[Any, Any, Any]:
    Input, Gain = sample_format(16, sizes.iq), Fixed(4, signed=False, high=_MOST_GAIN)

    class Tuner(Record):
        past: Ring[Input, sizes.taps]
        carrier: Angle
        gain: Gain  # bits; without it a signal of a few steps would be lost in rounding

    class Tuning(Record):
        taps: Array[Complex[Fixed(16, 15)], sizes.taps]  # at half their size
        turn: Angle  # of the carrier, in a baseband sample

    @kernel
    def tune(
        tuner: Tuner,
        tuning: Tuning,
        frame: Array[Input, FRAME * sizes.decimate],
        baseband: Array[Complex[Sample], FRAME],
    ) -> None:
        carrier, gain, peak = tuner.carrier, tuner.gain, abs(Sample(0))
        for at in range(FRAME):
            for skipped in range(sizes.decimate):
                tuner.past.push(frame[at * sizes.decimate + skipped])
            total = dot(tuner.past, tuning.taps)
            real = Sample(clamp(ldexp(total.real, gain), -_LIMIT, _LIMIT))
            imag = Sample(clamp(ldexp(total.imag, gain), -_LIMIT, _LIMIT))
            peak = max(peak, abs(real), abs(imag))
            baseband[at] = _Turned(Complex(real, imag) * PHASORS[phasor_index(carrier)])
            carrier = Angle(carrier - tuning.turn)
        tuner.carrier = carrier
        if peak >= _LIMIT:
            tuner.gain = 0
        elif 4 * peak > 1:
            tuner.gain = max(gain - 1, 0)
        elif 64 * peak < 1:
            tuner.gain = min(gain + 1, _MOST_GAIN)

    return Tuner, Tuning, tune


def tuning_of(parameters: GpsReceiverParameters) -> dict[str, Any]:
    cycles, low_pass = parameters.if_hz / parameters.sample_rate, parameters.low_pass
    taps = low_pass / 2 * np.exp(2j * np.pi * cycles * np.arange(len(low_pass)))
    return {"taps": np.round(taps * 2**15) / 2**15, "turn": (cycles * parameters.decimate + 0.5) % 1 - 0.5}
