"""The mixture Kalman filter. A symbol's work is spread over three samples, to keep the worst step short."""

from functools import partial
from typing import Any

from fixedpoint import (
    Array,
    Complex,
    Fixed,
    Flag,
    Random,
    Record,
    Seed,
    Table,
    clamp,
    coarse_gaussian,
    inherit,
    kernel,
    ldexp,
    random_word,
    reciprocal,
    seed_random,
    uniform,
    unrolled,
)
from fixedpoint.trackers.timing.channel import (
    Channel,
    ChannelModel,
    Innovation,
    Level,
    Sample,
    compare,
    follow_channel,
    start_channel,
)
from fixedpoint.trackers.timing.clock import (
    HALF,
    Clock,
    Delay,
    Deviation,
    Elapsed,
    TimingModel,
    interpolate,
    samples_to_spare,
    steer_bounded,
    steer_free,
    steer_open,
)
from fixedpoint.trackers.timing.selection import RULES, LogWeight
from reference.trackers.timing.model import (
    ACQUISITION_SYMBOLS,
    DECISION_LAG,
    IDLE_BITS,
    IDLE_STEP,
    SAMPLES_PER_SYMBOL,
    raised_cosine,
)

PulseTime = Fixed(17, 15, signed=False, high=2 - 2.0**-15, unit="symbols")
Tap = Fixed(32, 15, low=-0.25, high=1.01)
Moment = Fixed(32, 14)
History = Fixed(DECISION_LAG + 1, signed=False, rounding="floor", overflow="wrap")
Stage = Fixed(2, signed=False)

WAITING, WEIGHING, ADOPTING = range(3)
# The share of the particles that are tried on a symbol's first sample. It evens out the three stages.
_EARLY_SHARE = {"branch": 0.7, "draw": 0.755}
_IDLE_STEP = Fixed(8, 8, signed=False)(IDLE_STEP)


class Params(Record):
    channel: ChannelModel
    timing: TimingModel
    seed: Seed


class Particle(Record):
    channel: Channel
    delay: Delay  # from the sampling instant where the delay is free, else from the nominal sample
    symbols: History  # the newest in bit 0; a 1 stands for -1


class Decision(Record):
    bit: Flag  # 1 when the symbol has the phase of the one before it
    delay: Delay  # by which the signal is early
    ready: Flag  # 1 on one sample a symbol; the other fields are then new


@kernel
def move(particle: Particle, model: TimingModel, push: Any, deviation: Deviation, random: Random) -> None:
    """Step the delay, and reflect it half a symbol from where it counts from."""
    delay = model.memory * particle.delay + push + deviation * coarse_gaussian(random)
    particle.delay = Delay(max(min(delay, 1 - delay), -1 - delay))


def receiver(method: Any, sizes: Any) -> tuple[Any, Any]:
    """The kernels for the loop that `method`, a tracker's default parameters, describes."""
    count, free_delay = sizes.particles, method.free_delay
    early = round(_EARLY_SHARE[sizes.selection] * count)
    steer = steer_free if free_delay else steer_bounded if method.closed_loop else steer_open
    Family, weigh_children, weight_of, choose_children = RULES[sizes.selection](count)
    pulse = Table(partial(raised_cosine, rolloff=sizes.rolloff), PulseTime, Tap, 2e-4)

    class State(Record):
        clock: Clock
        random: Random
        stage: Stage  # 0 between symbols, then 1 and 2
        observed: Complex[Sample]  # the symbol being worked on
        decision: Decision
        particles: Array[Particle, count]
        innovations: Array[Innovation, 2 * count]  # one for each child
        family: Family

    @kernel
    def tap(time: Any) -> Any:
        return pulse(min(abs(time), PulseTime.max))

    @kernel
    def find_levels(state: State, params: Params, first: Any, stop: Any) -> None:
        """Move some particles, and predict the sample for either new symbol."""
        clock, deviation = state.clock, params.timing.deviation
        if free_delay and clock.equal_bits >= IDLE_BITS:
            deviation = Deviation(deviation * _IDLE_STEP)
        for index in range(first, stop):
            particle = state.particles[index]
            move(particle, params.timing, clock.push, deviation, state.random)
            residual = particle.delay if free_delay else particle.delay - clock.shift
            leaving, main, arriving = tap(residual + 1), tap(residual), tap(residual - 1)
            settled = -leaving if particle.symbols & 2 else leaving
            settled += -main if particle.symbols & 1 else main
            state.innovations[2 * index].level = Level(settled + arriving)
            state.innovations[2 * index + 1].level = Level(settled - arriving)

    @kernel
    def try_symbols(state: State, params: Params, first: Any, stop: Any) -> None:
        """Move some particles, and find how well each explains the sample with either new symbol."""
        find_levels(state, params, first, stop)
        observed = state.observed
        for index in range(first, stop):
            channel = state.particles[index].channel
            for symbol in unrolled(range(2)):
                innovation = state.innovations[2 * index + symbol]
                state.family.log_likelihoods[2 * index + symbol] = LogWeight(
                    compare(innovation, channel, params.channel, observed)
                )

    @kernel
    def vote(state: State, total: Any) -> Any:
        """The bit and the mean delay. A particle may hold gain and symbols negated, so each decodes alone."""
        changed, moment = 0, 0
        for index, particle in enumerate(state.particles):
            weight = weight_of(state.family, index)
            moment += weight * particle.delay
            if ((particle.symbols >> 1) ^ particle.symbols) >> (DECISION_LAG - 1) & 1:
                changed += weight
        mantissa, exponent = reciprocal(total)
        mean = Moment(ldexp(Moment(moment) * mantissa, exponent))
        return 2 * changed <= total, Delay(clamp(mean, Delay.min, Delay.max))

    @kernel
    def decide(state: State, params: Params) -> None:
        """Weigh the children, decide an earlier bit, steer the clock, and choose the survivors."""
        total = weigh_children(state.family, state.random)
        bit, mean = vote(state, total)
        clock = state.clock
        clock.equal_bits = min(clock.equal_bits + 1, IDLE_BITS) if bit == state.decision.bit else 0
        state.decision.bit = bit
        state.decision.delay = steer(clock, params.timing, mean)
        clock.symbols = min(clock.symbols + 1, ACQUISITION_SYMBOLS)
        choose_children(state.family, total, state.random)

    @kernel
    def adopt(state: State, params: Params) -> None:
        """Replace the particles by the chosen children."""
        inherit(state.particles, state.family.parents)
        for particle, child in zip(state.particles, state.family.children):  # noqa: B905
            particle.symbols = History(particle.symbols << 1 | child & 1)
            follow_channel(particle.channel, params.channel, state.innovations[child])

    @kernel
    def init(state: State, params: Params) -> None:
        """Spread the particles over all delays and symbols."""
        seed_random(state.random, params.seed)
        state.clock.elapsed = -1
        for particle in state.particles:
            start_channel(particle.channel, params.channel)
            particle.delay = Delay(uniform(state.random) - HALF)
            particle.symbols = History(random_word(state.random) >> 24)

    @kernel
    def step(state: State, params: Params, sample: Complex[Sample]) -> Decision:
        """Take the matched filter's next sample, of four a symbol."""
        clock = state.clock
        clock.ring.push(sample)
        clock.elapsed = Elapsed(clock.elapsed + 1)
        state.decision.ready = 0
        if state.stage == WEIGHING:
            try_symbols(state, params, early, count)
            decide(state, params)
            state.stage = ADOPTING
        elif state.stage == ADOPTING:
            adopt(state, params)
            # The first decisions concern symbols from before the stream began.
            state.decision.ready = clock.symbols > DECISION_LAG
            state.stage = WAITING
        elif samples_to_spare(clock) >= 0:
            state.observed = interpolate(clock)
            clock.elapsed = Elapsed(clock.elapsed - SAMPLES_PER_SYMBOL)
            try_symbols(state, params, 0, early)
            state.stage = WEIGHING
        # A copy, so that a chain can call this step.
        return Decision(state.decision.bit, state.decision.delay, state.decision.ready)

    return init, step
