"""The jump detector. The paper's five methods are one kernel with different boosts; `adaptive` has its own.

The paper's variances are in units of the reading's variance. The estimate's variance then equals the gain,
and the formats hold at any noise level.
"""

import math
from typing import Any

from fixedpoint import Fixed, Flag, Record, Tracker, clamp, index_format, kernel, ldexp, reciprocal, sqrt
from reference.trackers.jump import TWINS, adaptive, steady_gain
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


Error = Fixed(32, 20, low=-2046, high=2046, unit="input")
Spread = Fixed(32, 20, low=adaptive.LEAST_SPREAD, high=adaptive.MOST_SPREAD, unit="input")
SpreadChange = Fixed(32, 20, unit="input")
Deviation = Fixed(32, 20, signed=False, unit="input")
Threshold = Fixed(32, 24, low=0, high=64, unit="spreads")
Surprise = Fixed(32, 29, low=-adaptive.MOST_TAUGHT, high=adaptive.MOST_TAUGHT, unit="spreads")
LearntGain = Fixed(32, 31, low=adaptive.LEAST_GAIN, high=adaptive.MOST_GAIN)
Factor = Fixed(32, 30, low=0)
Count = index_format(adaptive.LONGEST_MEMORY + 1)
Memory = Fixed(16, low=1, high=adaptive.LONGEST_MEMORY)
Run = index_format(adaptive.WIDENING_RUN + 1)


class AdaptiveParams(Record):
    threshold: Threshold  # the alarm level
    memory: Memory  # readings over which the spread is learnt


class AdaptiveState(Record):
    level: FineLevel
    spread: Spread  # the mean size of the prediction's error
    gain: LearntGain  # stands for the ratio of wander to noise
    lean: Surprise  # the recent errors' mean
    last_error: Error
    outliers: Run  # of late, less the other readings
    seen: Count  # readings
    age: Count  # readings that the level is the mean of


class AdaptiveEstimate(Record):
    estimate: Level  # the filtered level
    alarm: Flag  # 1 where a second reading confirms a jump
    noise: Deviation  # the rms of a reading
    wander: Deviation  # the rms of the level's change in one sample


@kernel
def adaptive_init(state: AdaptiveState, params: AdaptiveParams) -> None:
    """Start knowing nothing."""
    state.gain = LearntGain(adaptive.FIRST_GAIN)


@kernel
def learn_gain(state: AdaptiveState, error: Any) -> None:
    """Errors that lean the way the last ones did mean that the level outruns the filter."""
    most = adaptive.MOST_TAUGHT * state.spread
    surprise = Surprise(clamp(error, -most, most) / state.spread)
    growth = Factor(1 + ldexp(surprise * state.lean, -adaptive.GAIN_PLACES))
    state.gain = LearntGain(clamp(state.gain * growth, LearntGain.min, LearntGain.max))
    state.lean = Surprise(state.lean + ldexp(state.gain * Surprise(ldexp(surprise - state.lean, -1)), 1))


@kernel
def learn_spread(state: AdaptiveState, error: Any, rows: Any) -> None:
    spread, taught = state.spread, abs(error)
    if state.seen > adaptive.STARTING_ROWS:
        taught = min(taught, adaptive.MOST_TAUGHT * spread)
    if state.outliers >= adaptive.WIDENING_RUN:
        spread += ldexp(spread, -1)
    else:
        spread += SpreadChange((taught - spread) / rows)
    state.spread = Spread(clamp(spread, Spread.min, Spread.max))


@kernel
def adaptive_step(state: AdaptiveState, params: AdaptiveParams, reading: Level) -> AdaptiveEstimate:
    """Follow the level, and raise an alarm when two readings far from it agree with each other."""
    error, limit, seen = reading - Level(state.level), params.threshold * state.spread, state.seen
    is_outlier = seen > adaptive.STARTING_ROWS and abs(error) > limit
    alarm = is_outlier and abs(state.last_error) > limit and abs(error - state.last_error) < limit
    if seen < 1:
        state.level = reading
    elif alarm:
        state.level = FineLevel(state.level + ldexp(error + state.last_error, -1))
        state.age, state.lean = 1, 0
    else:
        if is_outlier:
            state.outliers = min(state.outliers + 1, Run.max)
        else:
            state.outliers = max(state.outliers - 1, 0)
            gain = max(state.gain, Gain(Factor(1) / (max(state.age, 1) + 1)))
            state.level = FineLevel(state.level + gain * error)
            if seen > adaptive.STARTING_ROWS:
                learn_gain(state, error)
        learn_spread(state, error, min(seen, params.memory))
    state.last_error, state.seen, state.age = error, min(seen + 1, Count.max), min(state.age + 1, Count.max)
    rms = Deviation(Factor(adaptive.RMS_A_MEAN) * state.spread)
    noise = Deviation(rms * Factor(sqrt(1 - state.gain)))
    return AdaptiveEstimate(Level(state.level), alarm, noise, Deviation(rms * state.gain))


def adaptive_coefficients(parameters: adaptive.AdaptiveParameters) -> dict[str, float]:
    return {"threshold": parameters.threshold * adaptive.RMS_A_MEAN}


METHODS = {
    method: Tracker(twin, (adaptive_init, adaptive_step), adaptive_coefficients)
    if method == "adaptive"
    else Tracker(twin, (init, step), coefficients)
    for method, twin in TWINS.items()
}
