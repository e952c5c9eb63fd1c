"""Running means of power, which keep their precision from one step of a sample to full scale."""

from typing import Any

from fixedpoint import Fixed, abs2, kernel

Power = Fixed(31, 30, signed=False, unit="full scale^2")
# Holds a share of a power exactly: rounded, the small steps of a long average would be lost.
MeanPower = Fixed(63, 61, signed=False, high=2 - 2.0**-30, unit="full scale^2")
Share = Fixed(31, 31, signed=False, high=0.5)


@kernel
def power_of(sample: Any) -> Power:
    return min(abs2(sample), Power.max)


@kernel
def averaged(mean: MeanPower, power: Power, share: Share) -> MeanPower:
    """`mean`, moved by `share` of the way to `power`."""
    return min(max(mean + share * (power - Power(mean)), 0), MeanPower.max)
