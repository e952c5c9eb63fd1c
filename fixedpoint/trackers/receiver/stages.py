"""The few lines between the blocks of a receiver. Their twins are in `reference.trackers.receiver.stages`."""

from typing import Any

from fixedpoint import (
    Angle,
    Complex,
    Constant,
    Fixed,
    Flag,
    Record,
    Tracker,
    clamp,
    kernel,
    ldexp,
    unrolled,
)
from fixedpoint.blocks import agc, dc_blocker, tuner
from fixedpoint.blocks.common import Sample
from fixedpoint.blocks.gardner import ClockParams, clock_coefficients, clock_kernels
from fixedpoint.blocks.history import history
from fixedpoint.trackers.timing.clock import Delay
from reference.trackers.receiver import stages
from reference.trackers.receiver.common import ReceiverParameters
from reference.trackers.timing.model import LATENCY, SAMPLES_PER_SYMBOL

_MOST_AUDIO_RATE = 200e3
_LEAST_NARROWING, _MOST_AGC_RATE = 8, 100e3

Unit = Fixed(16, 12, rounding="floor")
Beat = Fixed(2, signed=False, overflow="wrap", unit="samples")
Lateness = Fixed(15, 15, rounding="floor", overflow="wrap", unit="symbols")
DetectorAge = Fixed(32, 14, low=0, high=16, unit="samples of the detector")
InputAge = Fixed(32, 6, low=0, unit="input samples")
Scale = Fixed(32, 31, low=0)
Share = Fixed(31, 31, signed=False, high=0.5)
Count = Fixed(8, signed=False)
Tap = Fixed(16, 14)
Wide = Fixed(32, 15)


class Nothing(Record):
    pass


def _matching(sizes: Any) -> Any:
    """A `fir` of a few symmetric taps, written out: a ring's loops would cost more than their products."""
    taps, half = Constant(Tap, sizes.taps.array), len(sizes.taps.array) // 2
    Past, remember = history(Complex[Sample], 2 * half + 1)

    class Matcher(Record):
        past: Past

    @kernel
    def match(state: Matcher, sample: Complex[Sample]) -> Complex[Sample]:
        remember(state.past, sample)
        total = state.past[half] * taps[half]
        for age in unrolled(range(half)):
            total += (state.past[age] + state.past[2 * half - age]) * taps[age]
        return Complex[Sample](total)

    return match


class Heard(Record):
    output: Complex[Sample]
    locked: Flag
    found: Flag


class Gated(Record):
    output: Complex[Sample]
    present: Flag  # 1 while it has its signal


@kernel
def join_locks(state: Nothing, heard: Heard) -> Gated:
    return Gated(heard.output, heard.locked and heard.found)


class Bit(Record):
    bit: Flag


@kernel
def slice_sign(state: Nothing, symbol: Sample) -> Bit:
    return Bit(symbol > 0)


class LastSymbol(Record):
    symbol: Complex[Sample]


def _comparing(sizes: Any) -> Any:
    @kernel
    def compare_phases(last: LastSymbol, symbol: Complex[Sample]) -> Bit:
        """1 when the symbol has the phase of the one before it."""
        agreement = (
            symbol.real * last.symbol.real if sizes.coherent else (symbol * last.symbol.conjugate()).real
        )
        last.symbol = symbol
        return Bit(agreement > 0)

    return compare_phases


@kernel
def amplify(state: Nothing, sample: Complex[Sample]) -> Complex[Unit]:
    """The papers' filters take a signal of about unit power."""
    return Complex[Unit](ldexp(sample, stages.AMPLIFIER_OCTAVES))


class Watched(Record):
    output: Complex[Sample]
    locked: Flag
    symbol: Complex[Sample]
    beat: Beat


def _watching(sizes: Any) -> Any:
    Clock, start, is_due, take_symbol = clock_kernels(sizes, True)

    class State(Record):
        clock: Clock
        beat: Beat

    @kernel
    def init(state: State, params: ClockParams) -> None:
        start(state.clock)

    @kernel
    def watch_eye(state: State, params: ClockParams, sample: Complex[Sample]) -> Watched:
        """Particles find some path through any noise, so a second clock tells whether there is a signal."""
        if is_due(state.clock, sample):
            take_symbol(state.clock, params)
        beat = state.beat
        state.beat = Beat(beat + 1)
        return Watched(sample, state.clock.loop.locked, state.clock.last, beat)

    return init, watch_eye


class Timed(Record):
    delay: Delay
    beat: Beat


class Aged(Record):
    age: DetectorAge


@kernel
def date_symbol(state: Nothing, timed: Timed) -> Aged:
    return Aged(DetectorAge(LATENCY + SAMPLES_PER_SYMBOL * Lateness(ldexp(timed.beat, -2) + timed.delay)))


class Tones(Record):
    high: Angle
    low: Angle


class ToneParams(Record):
    share: Share


class Centred(Record):
    output: Sample
    frequency: Angle  # midway between the tones


@kernel
def split_tones(tones: Tones, params: ToneParams, frequency: Angle) -> Centred:
    """Each frequency draws the nearer tone. It draws the other a little, so that none is left stranded."""
    middle, slow = Angle(ldexp(tones.high + tones.low, -1)), Share(ldexp(params.share, -stages.STRAY_OCTAVES))
    is_high = frequency > middle
    tones.high = Angle(tones.high + (params.share if is_high else slow) * (frequency - tones.high))
    tones.low = Angle(tones.low + (slow if is_high else params.share) * (frequency - tones.low))
    return Centred(clamp(Wide(frequency - middle), Sample.min, Sample.max), middle)


class Scales(Record):
    centre: Angle  # what the tuners took off, in turns an input sample
    tuning: Scale  # the rate at which each of these is counted, over the input's
    frequency: Scale
    age: InputAge  # input samples for each of the detector's
    delay: InputAge  # of the filters
    skipped: Count  # the first rows, which describe the time before the first sample


class Report(Record):
    frequency: Angle  # turns an input sample
    age: InputAge  # since the moment that the row describes
    ready: Flag


class Skipping(Record):
    skipped: Count


def _reporting(sizes: Any) -> Any:
    names = sizes.takes.split()
    formats = {"tuning": Angle, "frequency": Angle, "age": DetectorAge}
    Parts = type("Parts", (Record,), {"__annotations__": {name: formats[name] for name in names}})
    has_tuning, has_frequency, has_age = (name in names for name in formats)

    @kernel
    def report(state: Skipping, scales: Scales, parts: Parts) -> Report:
        """Frequency and time in the input's terms."""
        if state.skipped < scales.skipped:
            state.skipped = Count(state.skipped + 1)
            return Report()
        frequency, age = scales.centre, scales.delay
        if has_tuning:
            frequency += Angle(scales.tuning * parts.tuning)
        if has_frequency:
            frequency += Angle(scales.frequency * parts.frequency)
        if has_age:
            age += InputAge(scales.age * parts.age)
        return Report(Angle(frequency), InputAge(age), True)

    return report


def _scales(parameters: stages.ReportParameters) -> dict[str, float]:
    return {name: min(getattr(parameters, name), float(Scale.max)) for name in ("tuning", "frequency")}


matcher = Tracker(stages.MATCHER, _matching)
gate = Tracker(stages.GATE, join_locks)
slicer = Tracker(stages.SLICER, slice_sign)
decoder = Tracker(stages.DECODER, _comparing)
amplifier = Tracker(stages.AMPLIFIER, amplify)
watcher = Tracker(stages.WATCHER, _watching, clock_coefficients)
dater = Tracker(stages.DATER, date_symbol)
splitter = Tracker(stages.SPLITTER, split_tones)
reporter = Tracker(stages.REPORTER, _reporting, _scales)


def offset_remover(parameters: ReceiverParameters) -> list[Tracker]:
    """A converter of real samples has an offset, and at audio rates that lies close to the signal."""
    if parameters.iq or parameters.sample_rate > _MOST_AUDIO_RATE:
        return []
    return [dc_blocker(cutoff=max(parameters.centre / 100, 1e-6))]


def tuners(settings: list[dict[str, Any]], parameters: ReceiverParameters) -> list[Tracker]:
    """Tuners in a row, of which the first takes the converter's samples.

    A narrow signal may be smaller than the converter's step, so the level is raised as the noise falls.
    """
    row, rate = [], parameters.sample_rate
    for place, each in enumerate(settings):
        row.append(tuner(iq=parameters.iq or place > 0, **each))
        rate /= each["decimate"]
        if rate <= min(parameters.sample_rate / _LEAST_NARROWING, _MOST_AGC_RATE):
            row.append(agc(level=1 / 8, average=1024, most_gain_db=48))
    return row
