"""The symbol clock: when to take the next symbol from the stream, and how to steer that instant."""

from typing import Any

from fixedpoint import Complex, Fixed, Record, Ring, clamp, floor, kernel
from fixedpoint.trackers.timing.channel import Sample
from reference.trackers.timing.model import (
    ACQUISITION_SYMBOLS,
    DRIFT_LEAK,
    IDLE_BITS,
    MAX_DRIFT,
    MAX_SLEW,
    SAMPLES_PER_SYMBOL,
)

RING_SAMPLES = 8

Delay = Fixed(16, 15, low=-0.5, high=0.5, unit="symbols")
Shift = Fixed(16, 15, low=-0.53, high=0.53, unit="symbols")
Push = Fixed(32, 30, low=-MAX_SLEW, high=MAX_SLEW, unit="symbols")
Drift = Fixed(32, 30, low=-2 * MAX_DRIFT, high=2 * MAX_DRIFT, unit="symbols a symbol")
Memory = Fixed(16, 15, signed=False, high=1)
Deviation = Fixed(16, 18, low=0, high=1 / 16, unit="symbols")
ClockGain = Fixed(16, 20, low=0)
Fraction = Fixed(16, 14, low=-1, high=1)
Elapsed = Fixed(8, unit="samples")
Count = Fixed(8, signed=False)

_SLEW, _DRIFT = Push(MAX_SLEW), Drift(MAX_DRIFT)
_LEAK = Fixed(8, 8, signed=False)(DRIFT_LEAK)
_SIXTH = Fixed(16, 17)(1 / 6)
HALF = Fixed(2, 1)(0.5)


class TimingModel(Record):
    memory: Memory  # delay_memory
    deviation: Deviation  # the root of delay_variance
    clock_gain: ClockGain


class Clock(Record):
    """The next symbol is taken `shift` symbols before its nominal sample."""

    ring: Ring[Complex[Sample], RING_SAMPLES]
    elapsed: Elapsed  # from that nominal sample to the newest
    shift: Shift
    drift: Drift  # the delay's steady change, which is the clock's offset
    push: Push  # to be added to every particle's delay
    symbols: Count  # taken so far; it stops counting once they are acquired
    equal_bits: Count  # in a row, before the last; it stops counting once they are idle


@kernel
def samples_to_spare(clock: Clock) -> Any:
    """Samples received after the last that the next symbol needs. Negative while it is not yet due."""
    return clock.elapsed - floor(-SAMPLES_PER_SYMBOL * clock.shift) - 2


@kernel
def interpolate(clock: Clock) -> Complex[Sample]:
    """The cubic through the four samples around the next symbol's instant."""
    position = -SAMPLES_PER_SYMBOL * clock.shift
    part = Fraction(position - floor(position))
    age = clamp(samples_to_spare(clock), 0, RING_SAMPLES - 4)
    arch = Fraction(part * (1 - part))
    sixth = Fraction(arch * _SIXTH)
    # Lagrange's weights. The last is what the others leave of 1, so that a constant passes unchanged.
    first = Fraction(sixth * (part - 2))
    fourth = Fraction(sixth * (-1 - part))
    third = Fraction(part + first - 2 * fourth)
    second = 1 - first - third - fourth
    return Complex[Sample](
        first * clock.ring[age + 3]
        + second * clock.ring[age + 2]
        + third * clock.ring[age + 1]
        + fourth * clock.ring[age]
    )


@kernel
def learn_drift(clock: Clock, model: TimingModel, error: Any) -> Any:
    """The part of the sampling instant's `error` that is made up in one symbol."""
    correction = clamp(error, -_SLEW, _SLEW)
    if clock.symbols >= ACQUISITION_SYMBOLS and clock.equal_bits < IDLE_BITS:
        change = Drift(model.clock_gain * (correction - _LEAK * clock.drift))
        clock.drift = clamp(clock.drift + change, -_DRIFT, _DRIFT)
    return correction


@kernel
def steer_bounded(clock: Clock, model: TimingModel, mean: Delay) -> Delay:
    """Follow particles whose delays count from the nominal sample. Returns the delay to report."""
    delay = Delay(clock.shift + learn_drift(clock, model, mean - clock.shift))
    clock.shift = Shift(model.memory * delay + clock.drift)
    clock.push = clock.drift
    return delay


@kernel
def steer_free(clock: Clock, model: TimingModel, mean: Delay) -> Delay:
    """Follow particles whose delays count from the sampling instant. Returns the delay to report.

    Whole symbols of delay move into the count of samples, so nothing grows however far the clock runs.
    """
    correction = learn_drift(clock, model, mean)
    total = clock.shift + correction
    whole = floor(total + HALF)
    clock.elapsed = Elapsed(clock.elapsed + SAMPLES_PER_SYMBOL * whole)
    delay = Delay(total - whole)
    clock.shift = Shift(model.memory * delay + clock.drift)
    clock.push = Push(-model.memory * correction)
    return delay


@kernel
def steer_open(clock: Clock, model: TimingModel, mean: Delay) -> Delay:
    """Keep to the nominal samples."""
    return mean
