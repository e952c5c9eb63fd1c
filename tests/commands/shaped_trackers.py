"""Trackers whose inputs or outputs are complex, arrays, records or whole numbers."""

import numpy as np

from fixedpoint import Array, Complex, Fixed, Record, Tracker, kernel
from reference import Band, Column, Scenario, Twin

Sample, Wide = Fixed(16, 15), Fixed(32, 16)
Counts, SignedCounts, Ready = Fixed(12, 0, signed=False), Fixed(8, 0), Fixed(2, 0, signed=False)


class Nothing(Record):
    pass


class State(Record):
    count: Ready


@kernel
def init(state: State, params: Nothing):
    pass


def tracker(step, run, columns=None, **settings):
    columns = columns or (Column("output", "amplitude", tolerance=1e-4),)
    return Tracker(Twin("shaped", columns=columns, start=lambda p, seed: run, **settings), (init, step))


def tone(parameters, samples, seed):
    return Scenario(np.exp(0.1j * np.arange(samples)) / 2)


def swing(parameters, samples, seed):
    return Scenario(tone(parameters, samples, seed).samples.real)


def copier(form, columns=None, **settings):
    class Copy(Record):
        output: Wide
        spare: Ready

    @kernel
    def copy(state: State, params: Nothing, x: form) -> Copy:
        return Copy(Wide(x), 0)

    return tracker(copy, lambda x: {"output": x}, columns, scenario=swing, **settings)


class Turned(Record):
    output: Complex[Sample]


@kernel
def turn(state: State, params: Nothing, x: Complex[Sample]) -> Turned:
    return Turned(x)


class Pair(Record):
    output: Array[Complex[Sample], 2]
    ready: Ready


@kernel
def pair(state: State, params: Nothing, x: Complex[Sample]) -> Pair:
    result = Pair()
    result.output[0] = x
    result.output[1] = Complex(Sample(0), x.real)
    result.ready = Ready(x.real > 0)
    return result


@kernel
def burst(state: State, params: Nothing, x: Complex[Sample]) -> Pair:
    result = pair(state, params, x)
    result.ready = 2
    return result


def pairs(x):
    return np.column_stack([x, 1j * x.real])


class Axes(Record):
    a: Wide
    b: Wide
    c: Wide


class Total(Record):
    output: Wide


@kernel
def weigh(state: State, params: Nothing, z: Axes) -> Total:
    return Total(Wide(z.a + 10 * z.b + 100 * z.c))


RAW = {"raw_input": True, "scenario": tone}
COMPLEX = tracker(turn, lambda x: {"output": x}, **RAW)
SKEWED = tracker(turn, lambda x: {"output": x + 0.01j}, **RAW)
ARRAYS = tracker(pair, lambda x: {"output": pairs(x)[x.real > 0], "ready": x.real > 0}, **RAW)
BURSTS = tracker(
    burst,
    lambda x: {"output": pairs(x), "ready": np.full(len(x), 2)},
    (Column("output", "amplitude", tolerance=1e-4, burst=True),),
    bands=lambda p: {"output": Band(rate=2)},
    **RAW,
)
WEIGHED = tracker(weigh, lambda z: {"output": z @ [1, 10, 100]}, (Column("output", tolerance=0.01),))
