"""The jump detector. Its five methods are one kernel with different boosts.

Variances are in units of the reading's variance. The estimate's variance then equals the gain, and the
formats hold at any noise level.
"""

import math
from typing import Any

from fixedpoint import Fixed, Flag, Record, Tracker, clamp, kernel, ldexp, reciprocal
from reference.trackers.jump import TWINS, steady_gain
from reference.trackers.jump.model import LARGEST_BOOST, JumpParameters

__all__ = ["METHODS"]

# The limits leave one bit spare, so that the difference of two levels fits a word.
Level = Fixed(32, 20, low=-1023, high=1023, unit="input")
# Holds a gain times a level exactly: rounded, the small steps of a narrow filter would be lost.
FineLevel = Fixed(64, 51, low=-1023, high=1023, unit="input")
Distance = Fixed(32, 20, signed=False, rounding="floor", high=2047, unit="input")
Gain = Fixed(32, 31, low=0)
Inverse = Fixed(32, 30, rounding="floor")
Variance = Fixed(64, 31, low=0, high=LARGEST_BOOST, unit="noise variances")
VarianceChange = Fixed(64, 31, low=-LARGEST_BOOST, high=LARGEST_BOOST, unit="noise variances")


class Params(Record):
    drift: Variance  # process_noise
    steady_gain: Gain  # the gain between alarms
    limit: Distance  # the alarm level at a gain of 0
    limit_growth: Distance  # the level's square is limit * (limit + limit_growth * gain)
    boost: Variance  # added at the first alarm of a run
    boost_change: VarianceChange  # from one alarm of a run to the next


class State(Record):
    level: FineLevel
    gain: Gain  # of the last sample; also the level's variance
    boost: Variance  # what the next alarm adds


class Estimate(Record):
    estimate: Level  # the filtered level
    alarm: Flag  # 1 where the reading lies beyond the threshold


@kernel
def init(state: State, params: Params) -> None:
    """Start at level 0, in the steady state."""
    state.level = 0
    state.gain = params.steady_gain
    state.boost = params.boost


@kernel
def gain_for(predicted: Any) -> Any:
    """predicted / (1 + predicted), without a 64-bit division."""
    mantissa, exponent = reciprocal(1 + predicted)
    inverse = Inverse(ldexp(mantissa, exponent))
    if predicted < 1:
        # Unlike the difference below, the product keeps its relative precision when the gain is small.
        return Gain(Gain(predicted) * inverse)
    return Gain(min(1 - inverse, Gain.max))


@kernel
def step(state: State, params: Params, reading: Level) -> Estimate:
    """Follow the level, and open the filter while the readings are too far from it to be noise."""
    error = reading - Level(state.level)
    predicted = state.gain + params.drift
    alarm = error * error > params.limit * (params.limit + Distance(params.limit_growth * state.gain))
    if alarm:
        predicted += state.boost
        state.boost = Variance(clamp(state.boost + params.boost_change, 0, Variance.max))
    else:
        state.boost = params.boost
    state.gain = gain_for(predicted)
    state.level = FineLevel(state.level + state.gain * error)
    return Estimate(Level(state.level), alarm)


def coefficients(parameters: JumpParameters) -> dict[str, float]:
    noise, drift = parameters.noise_variance, parameters.process_noise / parameters.noise_variance
    # No two levels are further apart than the largest distance, so a higher limit would change nothing.
    limit = min(parameters.threshold * math.sqrt(noise * (1 + drift)), float(Distance.max))
    boost, boost_change = parameters.boosts()
    return {
        "drift": drift,
        "steady_gain": steady_gain(parameters.process_noise, noise),
        "limit": limit,
        "limit_growth": limit / (1 + drift),
        "boost": boost / noise,
        "boost_change": boost_change / noise,
    }


METHODS = {
    method: Tracker(twin, kernels=(init, step), coefficients=coefficients) for method, twin in TWINS.items()
}
