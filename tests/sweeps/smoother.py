"""An exponential smoother, whose error is known in closed form. The sweep tests load it as a user's file."""

import os
import signal
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from fixedpoint import Fixed, Record, Tracker, kernel
from reference import Column, Parameters, Scenario, Twin, parameter


class Settings(Parameters):
    gain: float = parameter(0.25, "share of the error taken each sample", low=0, high=2)
    noise_variance: float = parameter(0.01, "scenario: noise power", low=0)
    label: str = parameter("", "has no effect")
    fuse: str = parameter("", "while this file exists, one process that simulates a gain of 0.5 is killed")


def start(settings, seed):
    memory = np.zeros(1)

    def run(samples):
        nonlocal memory
        level, memory = lfilter([settings.gain], [1, settings.gain - 1], samples, zi=memory)
        return {"level": level}

    return run


def scenario(settings, samples, seed):
    if settings.fuse and settings.gain == 0.5:
        try:
            Path(settings.fuse).unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
    noise = np.sqrt(settings.noise_variance) * np.random.default_rng(seed).standard_normal(samples)
    return Scenario(noise, {"level": np.zeros(samples)})


Level = Fixed(32, 28)
Gain = Fixed(16, 15, signed=False, high=1)


class Params(Record):
    gain: Gain


class State(Record):
    level: Level


@kernel
def init(state: State, params: Params):
    state.level = 0


@kernel
def step(state: State, params: Params, sample: Level) -> State:
    state.level = Level(state.level + params.gain * (sample - state.level))
    return State(state.level)


TWIN = Twin("smoother", Settings(), (Column("level"),), start, scenario, real_input=True)
TRACKER = Tracker(TWIN, kernels=(init, step))
