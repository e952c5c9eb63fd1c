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
    unrolled,
)
from fixedpoint.blocks.common import Sample, sample_format
from fixedpoint.blocks.fft import fft
from fixedpoint.blocks.lines import Place, Power, spectrum_kernels
from fixedpoint.blocks.oscillator import roughly_turned
from fixedpoint.blocks.tuner import Part, Sum, tap_format
from reference.blocks.afc import (
    COASTING,
    DOUBT,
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

# A frame is scaled so that its largest modulus is just under 1/2. So nothing wraps.
Aligned = Fixed(32, 31, overflow="wrap")
Scaled = Fixed(16, 15, rounding="floor", overflow="wrap")
# Rounding one way would leave an offset, which in noise of a few steps passes for a line at 0.
Halved = Fixed(16, 15, rounding="half_even", overflow="wrap")
Scaling = Fixed(31, signed=False)
Threshold = Fixed(32, 25, low=0)
Bins = Fixed(16, low=0, high=1024)
Gain = Fixed(16, 15, signed=False, high=1.5)
Count = Fixed(8, signed=False)
Waited = Fixed(16, signed=False)

_DRIFT_SHARE = Fixed(8, 8, signed=False)(1 / DRIFT_AVERAGE)
_MOST_SCATTERED = 24  # taps; for more, a ring is cheaper
_WRONG_BINS = Place(WRONG_BINS)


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


def _channel(factor: int, reach: int) -> tuple[Any, Any]:
    """The filter's memory, and the kernel that mixes a frame into it and gives the output."""
    count = factor * reach

    class Parts(Record):
        """They lie apart, so that a core can take two samples at once."""

        real: Ring[Sample, count]
        imag: Ring[Sample, count]

    @kernel
    def select_by_rings(past: Parts, taps: Any, samples: Any, phase: Any, frequency: Angle) -> Any:
        for sample in samples:
            phase = Angle(phase + frequency)
            mixed = Complex[Sample](roughly_turned(sample, phase))
            past.real.push(mixed.real)
            past.imag.push(mixed.imag)
        return Complex[Sample](dot(past.real, taps), dot(past.imag, taps))

    @kernel
    def select_by_scattering(begun: Any, taps: Any, samples: Any, phase: Any, frequency: Angle) -> Any:
        """Add the frame at once to all the outputs that it reaches."""
        mixed = Array[Complex[Sample], factor]()
        for index in unrolled(range(factor)):
            phase = Angle(phase + frequency)
            mixed[index] = Complex[Sample](roughly_turned(samples[index], phase))
        for later in unrolled(range(reach)):
            part = Complex(0, 0)
            for age in unrolled(range(factor)):
                part += mixed[factor - 1 - age] * taps[later * factor + age]
            total = Complex[Part](part) + (begun[later] if later < reach - 1 else 0)
            if later == 0:
                output = Complex[Sample](total)
            else:
                begun[later - 1] = Complex[Sum](total)
        return output

    if count <= _MOST_SCATTERED:
        return Array[Complex[Sum], max(reach - 1, 1)], select_by_scattering
    return Parts, select_by_rings


def _kernels(sizes: Any) -> Any:
    Signal, points, count = sample_format(iq=sizes.iq), sizes.points, sizes.decimate * sizes.reach
    bins_a_turn, octaves = round(1 / bin_width(sizes)), points.bit_length() - 1
    Slope = Fixed(32, 32 + octaves, unit="turns an input sample, for each output sample")
    width = Fixed(31, 29 + bins_a_turn.bit_length(), signed=False)(bin_width(sizes))
    transform = fft(points=points, iq=True).stage()
    Transform, spectrum_of = transform.State, transform.step
    bin_of, strongest, refined = spectrum_kernels(points)
    Past, select = _channel(sizes.decimate, sizes.reach)

    class AfcParams(Record):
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

    class AfcState(Record):
        phase: Angle
        seen: index_format(points)
        steering: Steering
        transform: Transform
        past: Past
        frame: Array[Complex[Halved], points]  # the latest output samples, halved; the oldest is at `seen`
        scaled: Array[Complex[Sample], points]

    @kernel
    def start_afc(state: AfcState, params: AfcParams) -> None:
        state.steering.frequency = state.steering.held = params.search.frequency

    @kernel
    def prepare(state: AfcState) -> None:
        """Put the frame in order and scale it, so that the level does not matter."""
        peak = Power.eps
        for sample in state.frame:
            peak = max(peak, Power(abs2(sample)))
        _, exponent = frexp(peak)
        gain = Scaling(1 << clamp(-exponent if sizes.square else -exponent >> 1, 0, 30))
        for index in range(points):
            sample = state.frame[(state.seen + index) & (points - 1)]
            scaled = Complex[Aligned](ldexp((sample * sample if sizes.square else sample) * gain, -1))
            state.scaled[index] = Complex[Scaled](scaled)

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
    def miss(steering: Steering, search: Search) -> Flag:
        """Returns whether it now pays home a short visit."""
        if steering.hits == TRUSTED and steering.misses < PATIENCE:
            steering.misses = Count(steering.misses + 1)
            return False
        is_far = 3 * abs(Angle(steering.held - search.frequency)) * bins_a_turn > 2 * search.span
        is_turn = steering.waited % HOME_TURN != HOME_TURN - 1
        steering.frequency = steering.held if is_far and is_turn else search.frequency
        steering.hits, steering.slope = 0, 0
        return is_far and not is_turn

    @kernel
    def steer(steering: Steering, search: Search, spectrum: Any, is_halfway: Flag) -> Any:
        """Act on a spectrum. Halfway through a frame it can only jump. Returns where to begin anew, or -1."""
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
                return -1
            if far_power <= least:
                return points // 2 if miss(steering, search) else -1
        if far_power <= least:
            return -1
        place = refined(spectrum, far)
        if is_halfway and steering.hits > 0 and abs(place) <= _WRONG_BINS:
            return -1
        steering.frequency = Angle(steering.frequency + Angle(width * place))
        steering.hits, steering.misses, steering.slope = 1, 0, 0
        return 0

    @kernel
    def listen(state: AfcState, search: Search) -> None:
        steering, is_halfway = state.steering, state.seen != 0
        if not is_halfway:
            steering.frequency = Angle(steering.frequency + ldexp(steering.slope, octaves))
        prepare(state)
        restart = steer(steering, search, spectrum_of(state.transform, state.scaled), is_halfway)
        if restart >= 0:
            state.seen = restart
            for index in range(points):
                state.frame[index] = 0

    @kernel
    def tune_and_follow(state: AfcState, params: AfcParams, samples: Array[Signal, sizes.decimate]) -> Tuned:
        steering, seen = state.steering, state.seen
        frequency = Angle(steering.frequency + Angle(steering.slope * seen))
        output = select(state.past, params.taps, samples, state.phase, frequency)
        found = steering.hits > 0 and steering.misses < DOUBT
        state.phase = Angle(state.phase + sizes.decimate * frequency)
        state.frame[seen], state.seen = Complex[Halved](ldexp(output, -1)), (seen + 1) & (points - 1)
        if seen == points - 1 or (sizes.eager and seen == points // 2 - 1 and steering.hits <= 1):
            listen(state, params.search)
        return Tuned(output, frequency, found)

    return start_afc, tune_and_follow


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
