"""The two rules for choosing among the particles' children. Particle i has children 2 i and 2 i + 1."""

from typing import Any, NamedTuple

import numpy as np

from fixedpoint import (
    Array,
    Fixed,
    Flag,
    Random,
    Record,
    Table,
    Weight,
    clamp,
    floor,
    index_format,
    kernel,
    ldexp,
    resample,
    uniform,
    weigh,
)
from fixedpoint.maths.resampling import below_peak

_LOG_BITS, _ODDS_BITS = 8, 14
LogWeight = Fixed(32, _LOG_BITS, low=-(2**23) + 2**20, high=2**10)
Odds = Fixed(16, _ODDS_BITS, signed=False, high=1)
Octave = Fixed(8, 8, signed=False, rounding="floor", overflow="wrap")
Power = Fixed(16, 14, low=0.5, high=1)
Chance = Fixed(32, 18, rounding="floor")
_LEAST_PRIOR = -(2**20)
_MOST_HALVINGS = 20  # after which no weight is left

# Logarithms are to base 2, so that an exponential is one lookup and one shift.
halving = Table(lambda part: 2.0**-part, Octave, Power, 2e-3)
log_of_sum = Table(lambda odds: np.log2(1 + odds), Odds, LogWeight, 4e-3)


@kernel
def exp2(power: Any) -> Any:
    """2 to a power of at most 0."""
    halvings = min(-power, _MOST_HALVINGS)
    return Chance(ldexp(halving(Octave(halvings)), -floor(halvings)))


class Rule(NamedTuple):
    """A record for the candidates, and the kernels that work on it."""

    family: Any
    weigh: Any  # (family, random) -> the total weight, from `log_likelihoods`
    weight_of: Any  # (family, particle's index) -> the weight of its two children
    choose: Any  # (family, total, random); fills `children` and `parents`


def _family(count: int) -> Any:
    class Family(Record):
        """This symbol's candidates, and those chosen from them."""

        log_likelihoods: Array[LogWeight, 2 * count]
        children: Array[index_format(2 * count), count]
        parents: Array[index_format(count), count]

    return Family


def branching(count: int) -> Rule:
    """Resample from all the children."""

    class Family(_family(count)):  # type: ignore[misc]
        weights: Array[Weight, 2 * count]

    @kernel
    def weigh_children(family: Family, random: Random) -> Any:
        total, _ = weigh(family.log_likelihoods, family.weights, exp2)
        return total

    @kernel
    def weight_of(family: Family, parent: Any) -> Any:
        return family.weights[2 * parent] + family.weights[2 * parent + 1]

    @kernel
    def choose_children(family: Family, total: Any, random: Random) -> None:
        resample(family.weights, total, family.children, random)
        for index, child in enumerate(family.children):
            family.parents[index] = child >> 1

    return Rule(Family, weigh_children, weight_of, choose_children)


def drawing(count: int) -> Rule:
    """The paper's rule: each particle draws one child, and they are resampled once few carry the weight."""

    class Family(_family(count)):  # type: ignore[misc]
        log_weights: Array[LogWeight, count]
        weights: Array[Weight, count]
        drawn: Array[Flag, count]

    @kernel
    def weigh_children(family: Family, random: Random) -> Any:
        for index in range(count):
            plus, minus = family.log_likelihoods[2 * index], family.log_likelihoods[2 * index + 1]
            odds = Odds(exp2(-abs(plus - minus)))
            # A negative margin takes the worse child. Two signs differ if the exclusive or is negative.
            margin = floor(ldexp(uniform(random) * (1 + odds), _ODDS_BITS)) - ldexp(odds, _ODDS_BITS)
            family.drawn[index] = (floor(ldexp(plus - minus, _LOG_BITS)) ^ margin) < 0
            prior = clamp(family.log_weights[index], _LEAST_PRIOR, 0)
            family.log_weights[index] = LogWeight(prior + max(plus, minus) + log_of_sum(odds))
        total, peak = weigh(family.log_weights, family.weights, exp2)
        for index, log_weight in enumerate(family.log_weights):
            family.log_weights[index] = max(below_peak(log_weight, peak), _LEAST_PRIOR)
        return total

    @kernel
    def weight_of(family: Family, parent: Any) -> Any:
        return family.weights[parent]

    @kernel
    def choose_children(family: Family, total: Any, random: Random) -> None:
        squares = 0
        for weight in family.weights:
            squares += weight * weight
        if 2 * total * total < count * squares:
            resample(family.weights, total, family.parents, random)
            for index in range(count):
                family.log_weights[index] = 0
        else:
            for index in range(count):
                family.parents[index] = index
        for index, parent in enumerate(family.parents):
            family.children[index] = 2 * parent + family.drawn[parent]

    return Rule(Family, weigh_children, weight_of, choose_children)


RULES = {"branch": branching, "draw": drawing}
