"""Weights from their logarithms, and systematic resampling."""

from typing import Any

from fixedpoint.language.formats import Fixed
from fixedpoint.language.intrinsics import proved
from fixedpoint.language.kernels import kernel
from fixedpoint.maths.elementary import exp
from fixedpoint.maths.random import Random, uniform

Weight = Fixed(19, 18, signed=False, high=1)
# A credit lies between minus the total weight and the number of ancestors, so it never wraps.
Credit = Fixed(32, 18, rounding="floor", overflow="wrap")
WideCredit = Fixed(64, 18, rounding="floor", overflow="wrap")
MOST_NARROW = 8000


@kernel
def below_peak(log_weight: Any, peak: Any) -> Any:
    """`peak` must be the greatest of the logarithms that `log_weight` is one of."""
    return proved(log_weight - peak, -(1 << 64), 0)


@kernel
def weigh(log_weights: Any, weights: Any, exponential: Any = exp) -> Any:
    """Fill `weights`, scaled so that the greatest is 1. Returns their total and the greatest logarithm."""
    peak = log_weights[0]
    for log_weight in log_weights:
        peak = max(peak, log_weight)
    total = 0
    for index, log_weight in enumerate(log_weights):
        weight = Weight(exponential(below_peak(log_weight, peak)))
        weights[index] = weight
        total += weight
    return max(total, Weight.eps), peak


@kernel
def _share(weight: Weight, count: Any) -> Any:
    return weight * count


@kernel
def resample(weights: Any, total: Any, ancestors: Any, random: Random) -> None:
    """Systematic resampling: fill `ancestors`, in rising order, with indices drawn by weight."""
    last, count = len(weights) - 1, len(ancestors)
    Balance = Credit if max(last, count) < MOST_NARROW else WideCredit
    # The running sum of the weights less the next pointer, both times the count, so that nothing is divided.
    credit = Balance(-Balance(uniform(random) * total))
    filled = 0
    for source, weight in enumerate(weights):
        credit = Balance(credit + _share(weight, count))
        if credit > 0:
            for slot in range(filled, count):
                ancestors[slot] = source
                credit = Balance(credit - total)
                filled = slot + 1
                if credit <= 0:
                    break
    # Slots are left only if the total exceeds the sum of the weights.
    for slot in range(filled, count):
        ancestors[slot] = last


@kernel
def inherit(particles: Any, ancestors: Any) -> None:
    """Replace each particle by its ancestor, in place. The ancestors must be in rising order."""
    for slot, source in enumerate(ancestors):
        if source > slot:
            particles[slot] = particles[source]
    for slot in range(len(ancestors) - 1, 0, -1):
        source = ancestors[slot]
        if source < slot:
            particles[slot] = particles[source]
