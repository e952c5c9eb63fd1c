"""Hand-written C against its float reference: `bittrue verify examples/smooth.py`."""

import numpy as np
from scipy.signal import lfilter

import hil
from fixedpoint import Fixed, Record
from reference import Column, Parameters, Twin, parameter


class Settings(Parameters):
    alpha: float = parameter(0.125, "share of each sample in the level", low=0.001, high=0.99)


def start(settings, seed):
    memory = np.zeros(1)

    def run(samples):
        level, memory[:] = lfilter([settings.alpha], [1, settings.alpha - 1], samples, zi=memory)
        return {"y": level}

    return run


Sample = Fixed(16, 15)


class Params(Record):
    alpha: Fixed(16, 15, low=0)


class Out(Record):
    y: Sample


TRACKER = hil.CTracker(
    Twin("smooth", Settings(), (Column("y", "amplitude", tolerance=1e-4),), start),
    input=Sample,
    output=Out,
    params=Params,
    sources=["smooth.c"],
    headers=["smooth.h"],
    state="smooth_t",
    init="smooth_init(state, params->alpha);",
    step="output->y = smooth_push(state, input);",
)
