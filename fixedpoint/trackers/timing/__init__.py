"""Blind timing recovery and detection of differential BPSK. The three methods share one receiver."""

import math
from functools import partial

from fixedpoint import Tracker
from fixedpoint.trackers.timing.receiver import receiver
from reference.trackers.timing import TWINS
from reference.trackers.timing.model import TimingParameters, fit_fading

__all__ = ["METHODS"]


def coefficients(parameters: TimingParameters) -> dict[str, object]:
    noise = parameters.noise_variance + parameters.noise_floor
    fading = fit_fading(parameters.fading_rate, parameters.fading_load)
    mantissa, exponent = math.frexp(noise)
    return {
        "channel": {
            **fading._asdict(),
            "noise": noise,
            "precision": 1 / noise,
            "steepness": math.log2(math.e) / noise,
            "noise_mantissa": mantissa,
            "noise_exponent": exponent,
        },
        "timing": {
            "memory": parameters.delay_memory,
            "deviation": parameters.delay_variance**0.5,
            "clock_gain": parameters.clock_gain,
        },
    }


METHODS = {
    method: Tracker(twin, partial(receiver, twin.defaults), coefficients) for method, twin in TWINS.items()
}
