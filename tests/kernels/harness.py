"""Wraps a small kernel in a tracker, and runs it in every execution."""

import numpy as np

from fixedpoint import Record, Tracker, kernel
from reference import Parameters, Twin


class Nothing(Record):
    pass


def record(name, **fields):
    return type(name, (Record,), {"__annotations__": fields})


def design_of(step, name="case", **coefficients):
    State, Params = list(step.annotations.values())[:2]

    @kernel
    def start(state: State, params: Params):
        pass

    return Tracker(
        Twin(name, Parameters(), (), None, None), (start, step), lambda _: coefficients
    ).configure()


def unary(function, Input, Output):
    """The design that gives `Output(function(x))`."""
    Result = record("Result", value=Output)

    @kernel
    def step(state: Nothing, params: Nothing, x: Input) -> Result:
        return Result(Output(function(x)))

    return design_of(step)


def binary(function, First, Second, Output):
    Result, Both = record("Result", value=Output), record("Both", first=First, second=Second)

    @kernel
    def step(state: Nothing, params: Nothing, both: Both) -> Result:
        return Result(Output(function(both.first, both.second)))

    return design_of(step)


def raw_rows(design, rows):
    rows = [row if isinstance(row, tuple | list) else (row,) for row in rows]
    return design.input.rows(design.input.from_integers([raw for row in rows for raw in row]))


def outcome(design, execution, raw):
    """Outputs as Python integers, the packed state, and the saturation count."""
    model = design.model(execution)
    outputs = model.run(np.asarray(raw))
    return [design.output.integers(row) for row in outputs], model.state_bytes(), model.saturations
