"""A tuner that finds its carrier and follows it. The sums are exact; the mixer and the output saturate."""

from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Fixed,
    Flag,
    Record,
    Ring,
    Tracker,
    abs2,
    clamp,
    dot,
    floor,
    frexp,
    index_format,
    kernel,
    ldexp,
)
from fixedpoint.blocks.common import Sample, sample_format
from fixedpoint.blocks.fft import fft
from fixedpoint.blocks.oscillator import roughly_turned
from fixedpoint.blocks.tuner import tap_format
from reference.blocks.afc import (
    COASTING,
    DRIFT_AVERAGE,
    EARLY_GAIN,
    HOME_TURN,
    NEAR_BINS,
    PATIENCE,
    TRUSTED,
    TWIN,
    WRONG_BINS,
    AfcParameters,
    bin_width,
    slope_gain,
)
from reference.blocks.tuner import channel_filter

# A frame is scaled so that its largest part is just under 1. So neither it nor its halved squares can wrap,
# and the powers of its spectrum add up to less than 1.
Scaled = Fixed(16, 15, rounding="floor", overflow="wrap")
Power = Fixed(32, 30, signed=False, overflow="wrap")
Scaling = Fixed(16, 1, signed=False)
Threshold = Fixed(32, 25, low=0)
Bins = Fixed(16, low=0, high=1024)
Place = Fixed(32, 16, unit="bins")
Gain = Fixed(16, 15, signed=False, high=1.5)
Count = Fixed(8, signed=False)
Waited = Fixed(16, signed=False)

_DRIFT_SHARE = Fixed(8, 8, signed=False)(1 / DRIFT_AVERAGE)
_WRONG_BINS = Place(WRONG_BINS)
_HALF = Fixed(2, 1)(0.5)


class Gains(Record):
    frequency: Gain
    slope: Gain


class Search(Record):
    frequency: Angle  # where it starts, and waits for a carrier
    lowest: Angle  # that a real carrier can have
    highest: Angle
    span: Bins  # searched on either side
    mean_span: Bins  # summed on either side
    threshold: Threshold  # share of that sum that a line's two bins hold
    early: Gains  # until the line is trusted
    late: Gains


class Tuned(Record):
    output: Complex[Sample]  # the channel, with its carrier near 0
    tuning: Angle  # turns an input sample
    found: Flag


def _spectrum_kernels(points: int) -> Any:
    octaves = points.bit_length() - 1

    @kernel
    def bin_of(spectrum: Any, index: Any) -> Any:
        """Over the number of points. A negative index is a negative frequency."""
        return ldexp(spectrum[index & (points - 1)], -octaves)

    @kernel
    def strongest(spectrum: Any, first: Any, last: Any) -> Any:
        """The greater bin of the strongest two neighbours from `first` to `last`, and their power."""
        upper, best, before = first, 0, Power(abs2(bin_of(spectrum, first)))
        for index in range(first + 1, last + 1):
            power = Power(abs2(bin_of(spectrum, index)))
            if Power(before + power) > best:
                upper, best = index, Power(before + power)
            before = power
        return upper if 2 * abs2(bin_of(spectrum, upper)) > best else upper - 1, best

    @kernel
    def refined(spectrum: Any, peak: Any) -> Place:
        """The line's place between bins."""
        below, above = bin_of(spectrum, peak - 1), bin_of(spectrum, peak + 1)
        curve = 2 * bin_of(spectrum, peak) - below - above
        size = max(abs2(curve), Power.eps)
        return Place(
            peak
            + clamp(
                Place(clamp(((below - above) * curve.conjugate()).real, -size, size) / size), -_HALF, _HALF
            )
        )

    return bin_of, strongest, refined


def _kernels(sizes: Any) -> Any:
    Signal, points, count = sample_format(iq=sizes.iq), sizes.points, sizes.decimate * sizes.reach
    bins_a_turn, octaves = round(1 / bin_width(sizes)), points.bit_length() - 1
    Slope = Fixed(32, 32 + octaves, unit="turns an input sample, for each output sample")
    width = Fixed(31, 29 + bins_a_turn.bit_length(), signed=False)(bin_width(sizes))
    transform = fft(points=points, iq=True).stage()
    Transform, spectrum_of = transform.State, transform.step
    bin_of, strongest, refined = _spectrum_kernels(points)

    class Params(Record):
        taps: Array[tap_format(sizes.decimate), count]
        search: Search

    class Steering(Record):
        frequency: Angle  # at the frame's start
        slope: Slope
        held: Angle  # where the last trusted carrier should be
        drift: Angle  # of that, for a spectrum
        waited: Waited  # spectra since it was seen
        hits: Count  # spectra with the same line
        misses: Count  # and since then without

    class State(Record):
        phase: Angle
        seen: index_format(points)
        steering: Steering
        transform: Transform
        ring: Ring[Complex[Sample], count]
        frame: Array[Complex[Sample], points]  # the latest output samples; the oldest is at `seen`
        scaled: Array[Complex[Sample], points]

    @kernel
    def init(state: State, params: Params) -> None:
        state.steering.frequency = state.steering.held = params.search.frequency

    @kernel
    def prepare(state: State) -> None:
        """Put the frame in order and scale it, so that the level does not matter."""
        largest = Sample.eps
        for sample in state.frame:
            largest = max(largest, abs(sample.real), abs(sample.imag))
        _, exponent = frexp(largest)
        gain, oldest = Scaling(ldexp(1, -exponent)), state.seen
        for index in range(points):
            scaled = Complex[Scaled](gain * state.frame[(oldest + index) & (points - 1)])
            state.scaled[index] = Complex[Scaled](ldexp(scaled * scaled if sizes.square else scaled, -1))

    @kernel
    def coast(steering: Steering, search: Search) -> None:
        """Move the held frequency on by a spectrum."""
        waited = steering.waited + 1
        steering.waited = Waited(waited if waited < COASTING + HOME_TURN else COASTING)
        if waited >= COASTING:
            steering.drift = 0
        held = steering.held + steering.drift
        steering.held = Angle(held if sizes.iq else clamp(held, search.lowest, search.highest))

    @kernel
    def follow(steering: Steering, search: Search, place: Place) -> None:
        error, is_trusted = Angle(width * place), steering.hits == TRUSTED
        gain = search.late.frequency if is_trusted else search.early.frequency
        slope = search.late.slope if is_trusted else search.early.slope
        steering.slope = Slope(steering.slope + ldexp(slope * error, -octaves))
        steering.frequency = Angle(steering.frequency + gain * error)
        steering.hits, steering.misses = min(steering.hits + 1, TRUSTED), 0
        if steering.hits == TRUSTED:
            steering.held, steering.waited = steering.frequency, 0
            change = Angle(ldexp(steering.slope, octaves)) - steering.drift
            steering.drift = Angle(steering.drift + _DRIFT_SHARE * change)

    @kernel
    def miss(steering: Steering, search: Search) -> None:
        if steering.hits == TRUSTED and steering.misses < PATIENCE:
            steering.misses = Count(steering.misses + 1)
        else:
            is_far = 3 * abs(Angle(steering.held - search.frequency)) * bins_a_turn > 2 * search.span
            is_turn = steering.waited % HOME_TURN != HOME_TURN - 1
            steering.frequency = steering.held if is_far and is_turn else search.frequency
            steering.hits, steering.slope = 0, 0

    @kernel
    def steer(steering: Steering, search: Search, spectrum: Any, is_halfway: Flag) -> Flag:
        """Act on a spectrum. Halfway through a frame it can only jump; returns whether it did."""
        total, first, last = 0, -search.span, search.span
        for index in range(-search.mean_span, search.mean_span + 1):
            total = Power(total + abs2(bin_of(spectrum, index)))
        if not sizes.iq:
            first = clamp(-floor((steering.frequency - search.lowest) * bins_a_turn), first, Bins.max)
            last = clamp(floor((search.highest - steering.frequency) * bins_a_turn), -Bins.max, last)
        far, far_power = strongest(spectrum, first, last)
        least = total * search.threshold
        if not is_halfway:
            coast(steering, search)
            near, near_power = strongest(spectrum, max(first, -NEAR_BINS), min(last, NEAR_BINS))
            if steering.hits > 0 and 2 * near_power > max(least, far_power):
                follow(steering, search, refined(spectrum, near))
                return False
            if far_power <= least:
                miss(steering, search)
        if far_power <= least:
            return False
        place = refined(spectrum, far)
        if is_halfway and steering.hits > 0 and abs(place) <= _WRONG_BINS:
            return False
        steering.frequency = Angle(steering.frequency + Angle(width * place))
        steering.hits, steering.misses, steering.slope = 1, 0, 0
        return True

    @kernel
    def listen(state: State, search: Search) -> None:
        steering, is_halfway = state.steering, state.seen != 0
        if not is_halfway:
            steering.frequency = Angle(steering.frequency + ldexp(steering.slope, octaves))
        prepare(state)
        if steer(steering, search, spectrum_of(state.transform, state.scaled), is_halfway):
            state.seen = 0
            for index in range(points):
                state.frame[index] = 0

    @kernel
    def step(state: State, params: Params, samples: Array[Signal, sizes.decimate]) -> Tuned:
        steering, seen, phase = state.steering, state.seen, state.phase
        frequency = Angle(steering.frequency + Angle(steering.slope * seen))
        for sample in samples:
            phase = Angle(phase + frequency)
            state.ring.push(Complex[Sample](roughly_turned(sample, phase)))
        output, found = Complex[Sample](dot(state.ring, params.taps)), steering.hits > 0
        state.phase, state.frame[seen], state.seen = phase, output, (seen + 1) & (points - 1)
        if seen == points - 1 or (seen == points // 2 - 1 and steering.hits <= 1):
            listen(state, params.search)
        return Tuned(output, frequency, found)

    return init, step


def _gains(gain: float) -> dict[str, float]:
    """An error is that of the frame's middle, so the slope's change has had half a frame to act."""
    return {"frequency": gain + slope_gain(gain) / 2, "slope": slope_gain(gain)}


def _coefficients(parameters: AfcParameters) -> dict[str, Any]:
    search = {
        "frequency": parameters.frequency,
        "lowest": parameters.limits[0],
        "highest": min(parameters.limits[1], float(Angle.max)),
        "span": parameters.span_bins,
        "mean_span": parameters.mean_bins,
        "threshold": parameters.threshold / (2 * parameters.mean_bins + 1),
        "early": _gains(max(parameters.gain, EARLY_GAIN)),
        "late": _gains(parameters.gain),
    }
    return {"taps": channel_filter(parameters), "search": search}


afc = Tracker(TWIN, _kernels, _coefficients)
