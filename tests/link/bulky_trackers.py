"""Trackers whose rows, inputs or steps are too large for one frame or one timeout. Structs are padded."""

import numpy as np

from fixedpoint import Array, Fixed, Record, Tracker, kernel
from reference import Column, Parameters, Scenario, Twin

Wide = Fixed(32, 24)
Byte = Fixed(8, signed=False)
Count = Fixed(16, signed=False)
Word = Fixed(32, signed=False, overflow="wrap")
WIDTH, PERIOD = 1100, 50
LONG_ROUNDS = 3000


class Params(Record):
    pass


class State(Record):
    seen: Count
    word: Word


class Spread(Record):
    ready: Byte
    output: Array[Wide, WIDTH]


class Spectrum(Record):
    output: Array[Wide, WIDTH]


class Bulk(Record):
    tag: Byte
    values: Array[Wide, WIDTH]


class Ends(Record):
    tag: Byte
    output: Wide


@kernel
def init(state: State, params: Params):
    state.seen = 0


@kernel
def spread(state: State, params: Params, x: Wide) -> Spread:
    row = Spread()
    state.seen = Count(state.seen + 1)
    if state.seen == PERIOD:
        state.seen = 0
        row.ready = 1
        for k in range(WIDTH):
            row.output[k] = Wide(x + (k & 15))
    return row


@kernel
def framed(state: State, params: Params, frame: Array[Wide, PERIOD]) -> Spectrum:
    row = Spectrum()
    for k in range(WIDTH):
        row.output[k] = Wide(frame[PERIOD - 1] + (k & 15))
    return row


@kernel
def ends(state: State, params: Params, x: Bulk) -> Ends:
    return Ends(x.tag, Wide(x.values[0] - x.values[WIDTH - 1]))


@kernel
def search(state: State, params: Params, x: Wide) -> Ends:
    if x > 2:
        for _ in range(LONG_ROUNDS):
            for k in range(30_000):
                state.word = Word(state.word * state.word + k)
    return Ends(Byte(0), x)


def start_spread(parameters, seed):
    seen = 0

    def run(x):
        nonlocal seen
        ready = (seen + 1 + np.arange(len(x))) % PERIOD == 0
        seen += len(x)
        return {"ready": ready * 1.0, "output": x[ready, np.newaxis] + np.arange(WIDTH) % 16}

    return run


def scenario(parameters, samples, seed):
    return Scenario(np.random.default_rng(seed).uniform(-1, 1, samples))


def _tracker(step, start=lambda parameters, seed: lambda x: {"output": x}):
    columns = (Column("output", "level", tolerance=1e-3),)
    twin = Twin(step.__name__, Parameters(), columns, start, scenario, samples=333, real_input=True)
    return Tracker(twin, kernels=(init, step))


SPREAD, ENDS, SEARCH = _tracker(spread, start_spread), _tracker(ends), _tracker(search)
FRAMED = _tracker(framed, start_spread)
