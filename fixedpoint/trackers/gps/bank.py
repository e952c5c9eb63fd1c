"""Weighted banks of Kalman filters: the Gaussian sum filter and the mean-value-theorem particle filter."""

from typing import Any

import numpy as np

from fixedpoint import (
    Array,
    Complex,
    Constant,
    Fixed,
    Random,
    Record,
    Weight,
    abs2,
    gaussian,
    index_format,
    inherit,
    kernel,
    ldexp,
    log,
    reciprocal,
    resample,
    seed_random,
    sqrt,
    weigh,
)
from fixedpoint.trackers.gps.code import generate_code, in_period
from fixedpoint.trackers.gps.formats import Chips, Coefficient, Estimate, GsfParams, Input, MvtParams
from fixedpoint.trackers.gps.kalman import kalman
from fixedpoint.trackers.gps.measurement import DELAY
from fixedpoint.trackers.gps.receiver import is_row_due, receive, receiver_record
from reference.trackers.gps.codes import CODE_CHIPS
from reference.trackers.gps.parameters import LOG_WEIGHT_FLOOR

LogWeight = Fixed(32, 20, low=LOG_WEIGHT_FLOOR, high=0)  # less that of the best filter
Score = Fixed(52, 20)  # a log weight after a sample, which may be thousands of deviations out
Portion = Fixed(32, 24, low=0, high=1.001)  # a weight over the sum of them all
Jitter = Fixed(32, 20, low=-8, high=8, unit="chips")
Deviation = Fixed(32, 24, low=0, high=1.001, unit="chips")
_Place = Fixed(32, 24, low=-1, high=1)


@kernel
def nearest(apart: Any) -> Any:
    """The difference of two code phases, the short way round."""
    if 2 * apart >= CODE_CHIPS:
        return apart - CODE_CHIPS
    if 2 * apart < -CODE_CHIPS:
        return apart + CODE_CHIPS
    return apart


@kernel
def rescore(scores: Any, log_weights: Any) -> Any:
    """Make the scores log weights, relative to the best. Returns which filter that is."""
    best = 0
    for member in range(1, len(scores)):
        if scores[member] > scores[best]:
            best = member
    for member in range(len(scores)):
        log_weights[member] = min(max(scores[member] - scores[best], LogWeight.min), 0)
    return best


@kernel
def blend(filters: Any, weights: Any, total: Any, best: Any) -> Any:
    """The weighted means of code phase and amplitude."""
    mantissa, exponent = reciprocal(total)
    centre = Chips(filters[best].code_phase)
    offset = 0
    amplitude = Complex(0, 0)
    for member in range(len(filters)):
        portion = Portion(ldexp(weights[member] * mantissa, exponent))
        offset += portion * nearest(Chips(filters[member].code_phase) - centre)
        amplitude += portion * filters[member].coefficients[0]
    return Chips(in_period(centre + Chips(offset))), Complex[Coefficient](amplitude)


def bank_kernels(sizes: Any, randomised: bool) -> tuple[Any, Any]:
    """The particle filter if `randomised`, else the Gaussian sum."""
    count = sizes.particles
    Filter, start, correct, predict = kalman(sizes.ar_order, randomised)
    Params = MvtParams if randomised else GsfParams
    places = Constant(_Place, np.linspace(-1, 1, count))

    class State(Record):
        receiver: receiver_record(sizes.ar_order)
        filters: Array[Filter, count]
        log_weights: Array[LogWeight, count]
        if randomised:
            random: Random

    @kernel
    def init(state: State, params: Params) -> None:
        """Generate the satellite's code and start each filter at or around the expected code phase."""
        generate_code(state.receiver.code, params.prn)
        for member in range(count):
            offset = 0 if randomised else params.spread * places[member]
            start(state.filters[member], params, in_period(params.code_phase + offset))
        if randomised:
            seed_random(state.random, params.seed)

    @kernel
    def renew(state: State, weights: Any, total: Any) -> None:
        """Resample the filters when their weights are worth less than half of them."""
        squares = 0
        for member in range(count):
            squares += weights[member] * weights[member]
        if 2 * total * total >= count * squares:
            return
        ancestors = Array[index_format(count), count]()
        resample(weights, total, ancestors, state.random)
        inherit(state.filters, ancestors)
        for member in range(count):
            state.log_weights[member] = 0

    @kernel
    def step(state: State, params: Params, sample: Input) -> Estimate:
        """Track one sample."""
        primed = receive(state.receiver, params, sample)
        scores = Array[Score, count]()
        for member in range(count if primed else 0):
            jitter = 0
            if randomised:
                deviation = Deviation(sqrt(state.filters[member].variances[DELAY]))
                jitter = Jitter(gaussian(state.random) * deviation)
            innovation, whitening = correct(
                state.filters[member], params, state.receiver.code, state.receiver.received, jitter
            )
            scores[member] = state.log_weights[member] + Score(2 * log(whitening)) - Score(abs2(innovation))
        best = rescore(scores, state.log_weights)
        weights = Array[Weight, count]()
        total, _ = weigh(state.log_weights, weights)
        code_phase, amplitude = blend(state.filters, weights, total, best)

        if randomised:
            renew(state, weights, total)
        for member in range(count):
            state.filters[member].code_phase = in_period(state.filters[member].code_phase + params.code_step)
            if primed:
                predict(state.filters[member], params)
        return Estimate(code_phase, amplitude.real, amplitude.imag, is_row_due(state.receiver, params))

    return init, step
