"""A user's file with two small trackers. Their parameters can spoil the fixed-point form alone."""

import numpy as np

from fixedpoint import (
    Constant,
    Fixed,
    Flag,
    Random,
    Record,
    Seed,
    Tracker,
    gaussian,
    index_format,
    kernel,
    seed_random,
)
from reference import Column, Parameters, Scenario, Twin, parameter

GAINS = [1 / (age + 2) for age in range(16)]


class LevelParameters(Parameters):
    threshold: float = parameter(3.0, "a reading this far off restarts the average", low=0.1, high=100)
    jitter: float = parameter(0.3, "rms noise added to the output", low=0, high=10)
    bias: float = parameter(0.0, "added to the output in fixed point only", low=-10, high=10)
    excess: float = parameter(1.0, "multiplies the jitter in fixed point only", low=0, high=10)


def simulate(parameters, samples, seed):
    random = np.random.default_rng(seed)
    level = np.where(np.arange(samples) % 200 < 100, 0.0, 6.0)
    return Scenario(level + random.standard_normal(samples), {"estimate": level})


def start_smooth(parameters, seed):
    level, age = 0.0, 0

    def run(samples):
        nonlocal level, age
        rows = np.zeros((2, len(samples)))
        for index, sample in enumerate(samples.tolist()):
            alarm = abs(sample - level) > parameters.threshold
            age = 0 if alarm else min(age + 1, len(GAINS) - 1)
            level += GAINS[age] * (sample - level)
            rows[:, index] = level, alarm
        return {"estimate": rows[0], "alarm": rows[1]}

    return run


def start_jitter(parameters, seed):
    smooth, random = start_smooth(parameters, seed), np.random.default_rng(seed)

    def run(samples):
        rows = smooth(samples)
        rows["estimate"] += parameters.jitter * random.standard_normal(len(samples))
        return rows

    return run


Reading = Fixed(16, 10)
Level = Fixed(24, 16)
Gain = Fixed(16, 15)
Age = index_format(len(GAINS))
SCHEDULE = Constant(Gain, GAINS)


class Params(Record):
    threshold: Level
    jitter: Level
    bias: Level
    seed: Seed


class State(Record):
    level: Level
    age: Age
    random: Random


class Output(Record):
    estimate: Level
    alarm: Flag


@kernel
def init(state: State, params: Params):
    seed_random(state.random, params.seed)


@kernel
def smooth(state: State, params: Params, sample: Reading) -> Output:
    """An average that starts again after a jump."""
    error = sample - state.level
    alarm = Flag(abs(error) > params.threshold)
    if alarm:
        state.age = 0
    else:
        state.age = min(state.age + 1, 15)
    state.level = Level(state.level + SCHEDULE[state.age] * error)
    return Output(Level(state.level + params.bias), alarm)


@kernel
def jitter(state: State, params: Params, sample: Reading) -> Output:
    """The same with noise added."""
    output = smooth(state, params, sample)
    return Output(Level(output.estimate + params.jitter * gaussian(state.random)), output.alarm)


def coefficients(parameters):
    jitter = parameters.jitter * parameters.excess
    return {"threshold": parameters.threshold, "jitter": jitter, "bias": parameters.bias}


COLUMNS = (Column("estimate", "level", tolerance=0.002), Column("alarm", tolerance=0.01))


def tracker(name, start, step):
    twin = Twin(
        f"level:{name}",
        LevelParameters(),
        COLUMNS,
        start,
        simulate,
        samples=400,
        real_input=True,
        random=step is jitter,
    )
    return Tracker(twin, kernels=(init, step), coefficients=coefficients)


METHODS = {
    "smooth": tracker("smooth", start_smooth, smooth),
    "jitter": tracker("jitter", start_jitter, jitter),
}
