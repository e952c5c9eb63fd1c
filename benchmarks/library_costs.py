"""The instruction counts and sizes that have targets. They are deterministic, so CI holds them too."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fixedpoint as fp
import hil
from fixedpoint import Angle, Fixed, Record, kernel
from reference import Parameters, Scenario, Twin

RECORDED = Path(__file__).with_name("recorded_costs.json")
FIGURES = ("instructions_mean", "instructions_max", "flash_bytes", "ram_bytes", "stack_bytes")


@dataclass(frozen=True)
class Target:
    tracker: str
    parameters: dict
    samples: int
    most: int  # mean instructions on cortex-m4, for each `unit`
    unit: str = "sample"

    def cost(self, board="cortex-m4", arithmetic="fixed", samples=None):
        job = hil.Job(self.tracker, parameters=self.parameters, samples=samples or self.samples)
        return hil.measure_cost(job, board, arithmetic)

    def units_a_sample(self, cost):
        if self.unit == "symbol":
            return cost.rows["ready"].mean()
        return self.parameters["particles"] if self.unit == "particle" else 1


TARGETS = [
    Target("harmonic:sir", {"particles": 1000}, 20, 140, "particle"),
    Target("harmonic:rbpf", {"particles": 50}, 100, 60_000),
    Target("harmonic:gauss", {"particles": 50}, 100, 15_000),
    Target("hop:bank", {"bins": 32}, 500, 6_000),
    Target("timing:robust", {"particles": 30}, 1000, 15_000, "symbol"),
    Target("gps:ekf", {"ar_order": 3}, 5000, 1_500),
    Target("jump:pulse", {}, 1000, 120),
]

Q31, Positive = Fixed(32, 31), Fixed(32, 31, low=2.0**-31)
Sine, Logarithm = Fixed(32, 30), Fixed(32, 25)


class Empty(Record):
    pass


class Point(Record):
    y: Q31
    x: Q31


class Values(Record):
    first: Sine
    second: Sine


def _function_tracker(function, Input, Output, draw):
    class Result(Record):
        value: Output

    @kernel
    def init(state: Empty, params: Empty):
        pass

    @kernel
    def step(state: Empty, params: Empty, x: Input) -> Result:
        return Result(function(x))

    def scenario(parameters, samples, seed):
        return Scenario(draw(np.random.default_rng(seed), samples))

    return fp.Tracker(Twin("function", Parameters(), (), None, scenario), (init, step))


COARSE_SINE, FINE_SINCOS = fp.sin.within(1.9e-5), fp.sincos.within(1.8e-9)
FINE_SQRT, FINE_LOG = fp.sqrt.within(2.7e-9), fp.log.within(2.5e-8)
FINE_ATAN2 = fp.atan2.within(6e-9 / (2 * math.pi))


@kernel
def both(angle):
    sine, cosine = FINE_SINCOS(angle)
    return Values(sine, cosine)


@kernel
def root(x):
    return Q31(FINE_SQRT(x))


@kernel
def direction(point):
    return FINE_ATAN2(point.y, point.x)


def _turns(generator, count):
    return generator.uniform(-0.5, 0.5, count)


def _fractions(generator, count):
    return generator.uniform(0, 1, count) * 2.0 ** -generator.integers(0, 8, count)


def _points(generator, count):
    return generator.uniform(-1, 1, (count, 2))


@dataclass(frozen=True)
class Function:
    """`most` and `error` are those of CMSIS-DSP 1.17's portable C on a Cortex-M4."""

    tracker: fp.Tracker
    exact: object  # the outputs, from the inputs' columns
    most: int
    error: float
    unit: float = 1.0  # of the outputs, in the unit of `error`

    def cost(self):
        """Its figures. The instructions are those of a whole step, with the call and the stores."""
        return hil.measure_cost(hil.Job(self.tracker, samples=500))

    def worst_error(self):
        design = self.tracker.configure()
        raw = design.quantise(self.tracker.twin.scenario(None, 1_000_000, 1).samples)[0]
        found = design.output.values(design.model().run(raw)) * self.unit
        return float(np.max(np.abs(found - np.column_stack(self.exact(*design.input.values(raw).T)))))


TAU = 2 * math.pi
FUNCTIONS = {
    "sine": Function(
        _function_tracker(COARSE_SINE, Angle, Sine, _turns), lambda x: [np.sin(TAU * x)], 20, 1.9e-5
    ),
    "sine with cosine": Function(
        _function_tracker(both, Angle, Values, _turns),
        lambda x: [np.sin(TAU * x), np.cos(TAU * x)],
        132,
        1.8e-9,
    ),
    "sqrt": Function(_function_tracker(root, Q31, Q31, _fractions), lambda x: [np.sqrt(x)], 59, 3e-9),
    "atan2": Function(
        _function_tracker(direction, Point, Angle, _points), lambda y, x: [np.arctan2(y, x)], 311, 6e-9, TAU
    ),
    "log": Function(
        _function_tracker(FINE_LOG, Positive, Logarithm, _fractions), lambda x: [np.log(x)], 282, 2.5e-8
    ),
}

# What CI holds to its recorded figures: a name, and how to measure it.
TRACKED = {
    **{target.tracker: target.cost for target in TARGETS},
    "harmonic:sir on cortex-m0": lambda: TARGETS[0].cost("cortex-m0"),
    "harmonic:sir on cortex-m3": lambda: TARGETS[0].cost("cortex-m3"),
    **{name: function.cost for name, function in FUNCTIONS.items()},
}


def figures(cost):
    return {name: round(getattr(cost, name), 1) for name in FIGURES}


def recorded():
    return json.loads(RECORDED.read_text())
