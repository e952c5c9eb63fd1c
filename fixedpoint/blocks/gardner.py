"""Symbol timing. The clock's rate is limited to its tolerance, and a symbol to full scale."""

from typing import Any

from fixedpoint import (
    Complex,
    Fixed,
    Flag,
    Record,
    Tracker,
    abs2,
    clamp,
    floor,
    frexp,
    kernel,
    ldexp,
)
from fixedpoint.blocks.common import Sample
from fixedpoint.blocks.history import history
from reference.blocks.gardner import (
    KICK,
    LEAST_CHANGE,
    MOST_ERROR,
    MOST_IDLE,
    MOST_UNPAIRED,
    NARROWING,
    RATE_LEAK,
    RATE_SHARE,
    SEARCH_GAIN,
    STRAIN_ROOM,
    STRAIN_SHARE,
    TOP_SCORE,
    TWIN,
    ClockParameters,
    design,
    look_back,
)

Time = Fixed(32, 20, low=-1, high=320, unit="samples")
Age = Fixed(16, 14, rounding="floor", low=1, high=2 - 2.0**-14, unit="samples")
Part = Fixed(14, 14, signed=False, rounding="floor", overflow="wrap")
Weight = Fixed(32, 14)
Between = Fixed(32, 15)
Halved = Fixed(16, 15, rounding="floor", overflow="wrap")
Ratio = Fixed(32, 14, rounding="floor")
Product = Fixed(32, 30, rounding="floor")
Short = Fixed(18, overflow="wrap")
Gain = Fixed(16, 16, signed=False, high=SEARCH_GAIN)
Move = Fixed(32, 18, rounding="floor", unit="symbols")
Rate = Fixed(32, 30, low=-0.05, high=0.05, unit="symbols a symbol")
Strain = Fixed(20, 18, overflow="wrap", unit="symbols a symbol")  # a mean of values within ±0.3
Score = Fixed(32, 14, low=0, high=TOP_SCORE)
Count = Fixed(8, signed=False)

_SIXTH, _MOST_ERROR, _KICK = Fixed(16, 17)(1 / 6), Ratio(MOST_ERROR), Move(KICK)
_NARROWING, _RATE_LEAK, _RATE_SHARE = (Fixed(16, 16)(share) for share in (NARROWING, RATE_LEAK, RATE_SHARE))
_LEAST_CHANGE = Sample(LEAST_CHANGE)
_STRAIN_SHARE, _STRAIN_ROOM = Fixed(8, 8, signed=False)(STRAIN_SHARE), Move(STRAIN_ROOM)
_EIGHTH = Fixed(2, 3)(1 / 8)


class ClockParams(Record):
    final_gain: Gain  # symbols that an error of 1 moves the clock by, once it has settled
    tolerance: Rate
    blur: Score


class Loop(Record):
    wait: Time  # until the next symbol can be interpolated
    rate: Rate  # by which the symbols come faster than nominal
    strain: Strain  # the mean of that and of the moves
    score: Score  # it locks at the top, and lets go at 0
    gain: Gain
    idle: Count  # symbols since the last change
    unpaired: Count  # changes since the last lone symbol
    locked: Flag


@kernel
def limited(value: Any) -> Sample:
    """A cubic overshoots a signal that was clipped, and that is no fault."""
    return clamp(Between(value), Sample.min, Sample.max)


@kernel
def ratio_of(part: Product, size: Any) -> Any:
    """`part` over `size`, limited to ±1. Both are cut to fit one 32-bit division."""
    whole = max(floor(ldexp(size, Product.frac)), 1)
    _, length = frexp(whole)
    places = max(length - 16, 0)
    top = Short(clamp(floor(ldexp(part, Product.frac)), -whole, whole) >> places)
    return Ratio(top / max(whole >> places, 1))


@kernel
def complex_errors(last: Any, middle: Any, symbol: Any) -> Any:
    """The real parts of middle / change and of (symbol + last) / change."""
    half, mean = Complex[Halved](ldexp(symbol - last, -1)), Complex[Halved](ldexp(symbol + last, -1))
    size = Product(ldexp(abs2(half), -1))
    if size < _LEAST_CHANGE**2 * _EIGHTH:
        return 0, 1
    along = Product(ldexp((Complex[Halved](ldexp(middle, -1)) * half.conjugate()).real, -1))
    return ratio_of(along, size), ratio_of(Product(ldexp((mean * half.conjugate()).real, -1)), size)


@kernel
def real_errors(last: Any, middle: Any, symbol: Any) -> Any:
    size = abs(symbol - last)
    if size < _LEAST_CHANGE:
        return 0, 1
    return Ratio((middle if symbol > 0 else -middle) / size), Ratio(abs(symbol + last) / size)


@kernel
def steer(loop: Loop, params: ClockParams, error: Any, lopsided: Any) -> Any:
    """Learn from a change of symbol. Returns how much sooner to take the next."""
    blur = abs(error) + Ratio(ldexp(abs(lopsided), -1))
    loop.score = clamp(loop.score + params.blur - blur, 0, Score.max)
    loop.unpaired = 0 if loop.idle == 0 else min(loop.unpaired + 1, MOST_UNPAIRED)
    loop.idle = 0
    move, reach = Move(loop.gain * error), abs(params.tolerance)
    if loop.locked:
        loop.rate = clamp(loop.rate + Rate(_RATE_SHARE * Rate(loop.gain * move)), -reach, reach)
        loop.gain = Gain(loop.gain + _NARROWING * (params.final_gain - loop.gain))
    else:
        loop.rate = Rate(loop.rate - Rate(_RATE_LEAK * loop.rate))
    return move


def clock_kernels(sizes: Any, iq: bool) -> Any:
    """The clock's record, `start(clock)`, `is_due(clock, sample)` and `take_symbol(clock, params)`."""
    Signal = Complex[Sample] if iq else Sample
    Middle = Complex[Halved] if iq else Halved
    errors_of = complex_errors if iq else real_errors
    period, half_period = Time(sizes.samples_per_symbol), Time(sizes.samples_per_symbol / 2)

    Past, remember = history(Signal, look_back(sizes))

    class Clock(Record):
        loop: Loop
        last: Signal  # symbol
        past: Past

    @kernel
    def start(clock: Clock) -> None:
        clock.loop.wait, clock.loop.gain, clock.loop.unpaired = period, Gain.max, MOST_UNPAIRED

    @kernel
    def is_due(clock: Clock, sample: Signal) -> Flag:
        remember(clock.past, sample)
        clock.loop.wait = max(clock.loop.wait - 1, Time.min)
        return clock.loop.wait <= 0

    @kernel
    def cubic(clock: Clock, part: Part) -> Signal:
        """The signal `part` of a sample before the last but one, by Lagrange's weights."""
        sixth = Weight(Weight(part * (1 - part)) * _SIXTH)
        first, fourth = Weight(sixth * (part - 2)), Weight(sixth * (-1 - part))
        third = part + first - 2 * fourth
        value = clock.past[1] + first * (clock.past[0] - clock.past[1])
        value += third * (clock.past[2] - clock.past[1]) + fourth * (clock.past[3] - clock.past[1])
        if iq:
            return Complex(limited(value.real), limited(value.imag))
        return limited(value)

    @kernel
    def middle_of(clock: Clock, age: Age) -> Any:
        """Half a symbol earlier. A change is nearly straight there, and a straight line cannot wrap."""
        back = age + half_period
        newer = clock.past[floor(back)]
        return Middle(newer + Part(back) * (clock.past[floor(back) + 1] - newer))

    @kernel
    def agreement(first: Any, second: Any) -> Any:
        return (first * second.conjugate()).real if iq else first * second

    @kernel
    def take_symbol(clock: Clock, params: ClockParams) -> Any:
        """The symbol that is due, and its age. Steers the clock."""
        loop, move = clock.loop, 0
        age = Age(clamp(1 - loop.wait, Age.min, Age.max))
        symbol, last = cubic(clock, Part(age)), clock.last
        if agreement(symbol, last) < 0:
            error, lopsided = errors_of(last, middle_of(clock, age), symbol)
            move = steer(loop, params, clamp(error, -_MOST_ERROR, _MOST_ERROR), clamp(lopsided, -1, 1))
        else:
            loop.idle = min(loop.idle + 1, MOST_IDLE)
            if not loop.locked and agreement(symbol, middle_of(clock, age)) < -abs2(symbol):
                move = _KICK
        sooner = Move(loop.rate) + move
        loop.strain = Strain(loop.strain + _STRAIN_SHARE * (sooner - loop.strain))
        is_strained = abs(loop.strain) > Move(params.tolerance) + _STRAIN_ROOM
        if is_strained or loop.idle == MOST_IDLE or loop.unpaired == MOST_UNPAIRED:
            loop.score = 0
        if loop.score == 0:
            loop.locked, loop.gain = False, Gain.max
        elif loop.score == Score.max and loop.unpaired < MOST_UNPAIRED // 4:
            loop.locked = True
        clock.last = symbol
        loop.wait = Time(loop.wait + period - period * sooner)
        return symbol, age

    return Clock, start, is_due, take_symbol


def _kernels(sizes: Any) -> Any:
    Signal = Complex[Sample] if sizes.iq else Sample
    Clock, start, is_due, take_symbol = clock_kernels(sizes, sizes.iq)

    class Symbol(Record):
        output: Signal
        locked: Flag
        age: Age  # since the symbol's centre
        clock: Rate  # by which the symbols come faster than nominal
        ready: Flag

    @kernel
    def start_gardner(clock: Clock, params: ClockParams) -> None:
        start(clock)

    @kernel
    def recover_symbols(clock: Clock, params: ClockParams, sample: Signal) -> Symbol:
        if not is_due(clock, sample):
            return Symbol()
        symbol, age = take_symbol(clock, params)
        return Symbol(symbol, clock.loop.locked, age, clock.loop.rate, True)

    return start_gardner, recover_symbols


def clock_coefficients(parameters: ClockParameters) -> dict[str, float]:
    return design(parameters)._asdict()


gardner = Tracker(TWIN, _kernels, clock_coefficients)
