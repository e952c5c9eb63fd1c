"""A user's tracker with one each of a rounding, a table, a saturation and a ring, each in its own field."""

import numpy as np

from fixedpoint import Constant, Fixed, Record, Ring, Tracker, kernel
from reference import Column, Parameters, Scenario, Twin, parameter

Level = Fixed(16, 8)
Gain = Fixed(16, 15, low=0)
Mean = Fixed(16, 8, rounding="half_up")
Total = Fixed(16, 8, low=-20, high=20)
Entry = Fixed(8, signed=False, rounding="floor", high=7)

CURVE = Constant(Level, [0.0, 0.5, 0.75, 1.25, 1.5, 2.75, 3.0, 3.5])
QUIET = 1500  # the scenario's first samples are zeros, so that a fault shows late


class Params(Record):
    gain: Gain


class State(Record):
    taps: Ring[Level, 8]
    delayed: Level
    mean: Mean
    shaped: Level
    total: Total


class Output(Record):
    level: Level


@kernel
def init(state: State, params: Params):
    state.mean = 0


@kernel
def step(state: State, params: Params, sample: Level) -> Output:
    state.taps.push(sample)
    state.delayed = state.taps[3]
    state.mean = Mean(state.mean + params.gain * (sample - state.mean))
    state.shaped = CURVE[Entry(abs(sample))]
    state.total = Total(state.total + sample)
    return Output(state.mean)


class SmootherParameters(Parameters):
    gain: float = parameter(0.3, "Share of each sample in the mean.", low=0, high=0.9)


def start(parameters, seed):
    mean = 0.0

    def run(samples):
        nonlocal mean
        return {"level": np.array([mean := mean + parameters.gain * (x - mean) for x in samples])}

    return run


def scenario(parameters, samples, seed):
    signal = np.random.default_rng(seed).uniform(-7, 7, samples)
    signal[:QUIET] = 0
    return Scenario(signal)


TWIN = Twin(
    "smoother",
    SmootherParameters(),
    (Column("level", "level", tolerance=0.02),),
    start,
    scenario,
    samples=2500,
    real_input=True,
)
TRACKER = Tracker(TWIN, kernels=(init, step))
