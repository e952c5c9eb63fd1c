"""What a channel does once a code period: its carrier and code loops, lock, C/N0 and the data bits."""

import math
from typing import Any

import numpy as np

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Constant,
    Fixed,
    Flag,
    Record,
    Word,
    abs2,
    atan2,
    clamp,
    floor,
    kernel,
    ldexp,
    log,
)
from fixedpoint.trackers.receiver.gps.correlator import correlate, replica_phase
from fixedpoint.trackers.receiver.gps.formats import Baseband, Doppler, Lapse, Phase, Prn, Rates, exactly
from reference.trackers.gps.codes import CODE_CHIPS
from reference.trackers.receiver.gps import rules
from reference.trackers.receiver.gps.rules import PERIODS_A_BIT, PULL_IN

# White noise gives a period's sum the power 1, and no signs can give it more than 4096.
Level = Fixed(16, 7)
Power = Fixed(32, 14, low=-8192, high=8192)
Chips = Fixed(32, 28, low=-2, high=2)
Decibels = Fixed(16, 8, unit="dB-Hz")
Place = Fixed(6, low=-1, high=PERIODS_A_BIT - 1)
Slight = Fixed(32, 40, overflow="wrap")  # up to four baseband samples, in code periods
_Ahead = Fixed(36, 40)
_Rest = Fixed(34, 32)
_Turning = Complex[Fixed(32, 12)]
_Turns = Fixed(16, 15)
_Nepers = Fixed(24, 16)
_Total = Fixed(24, 7)
_Divisor = Fixed(20, 6, signed=False)
_Ratio = Fixed(24, 8, rounding="floor")
_Product = Fixed(32, 14)
_Gain = Fixed(16, 15, signed=False, high=1)
_HalfTurn = Fixed(31, 32, overflow="wrap")  # blind to a data bit's sign
_OLDEST = 2 * rules.POWER_MEMORY + rules.FIRST_LOCK  # after this the age goes round
_LEAST_SIGNAL = exactly(1 / 64)
_LEAST_NOISE, _MOST_SLIP = exactly(rules.LEAST_NOISE), exactly(1 / 16)
_LOCK, _RELOCK, _UNLOCK = map(exactly, (rules.LOCK_SNR, rules.RELOCK_SNR, rules.UNLOCK_SNR))
_angle_of, _log = atan2.within(3e-5), log.within(1e-3)

_N = np.maximum(np.arange(rules.POWER_MEMORY + 1), 1)
SHARES = Constant(_Gain, 1 / _N, doc="1 / n: the newest item's share of a mean.")
_N = _N[: rules.CARRIER_MEMORY + 1]
PHASE_GAINS = Constant(_Gain, 2 * (2 * _N - 1) / (_N * (_N + 1)), doc="Of a line through n phases.")
HERTZ_GAINS = Constant(Fixed(24, 12, signed=False), 6000 / (_N * (_N + 1)), doc="Likewise, in Hz a turn.")
PERIODS_A_HERTZ = Fixed(32, 60)(1 / rules.L1_HZ)  # by which the code gains in a period
_PERIODS_A_CHIP = Fixed(32, 40)(1 / CODE_CHIPS)
_SLIP_GAIN = Fixed(32, 44)(1 / (4 * rules.CODE_MEMORY**2))
_DECIBELS_A_NEPER = Fixed(16, 12)(10 / math.log(10))
_DECIBELS_AT_ONE = Decibels(30 + rules.SIGN_LOSS_DB)
_GROUP_LOSS = Fixed(16, 10)(10 / math.log(10) * math.pi**2 / 3)  # dB, times the square of a group's turn


class Bits(Record):
    votes: Array[Fixed(4, signed=False), PERIODS_A_BIT]  # changes of sign at each count
    count: Fixed(5, signed=False, high=PERIODS_A_BIT - 1)  # of periods, round and round
    edge: Place  # the count at which bits begin; -1 until it is known
    place: Place  # the last period's in its bit
    was_negative: Flag
    total: _Total  # of the bit so far


class Channel(Record):
    prn: Prn  # 0 when idle
    start: Word  # the first sample of the next code period
    phase: Slight  # of the code there, in periods
    slip: Chips  # what the code gains in a period, beyond what the carrier tells
    carrier: Angle  # at `start`
    doppler: Doppler
    age: Fixed(9, signed=False, high=_OLDEST)  # in periods
    last: Complex[Level]
    turning: _Turning  # sums the prompt times the conjugate of the one before
    power: Power
    noise: Power
    recent: Power  # in phase less quadrature, over a few periods
    locked: Flag
    confirmed: Flag  # it has been locked
    unlocked: Fixed(7, signed=False, high=rules.PATIENCE)  # periods in a row
    bits: Bits


class Loops(Record):
    scale: Fixed(16, 19, signed=False)  # from the correlator's sums to levels
    per_sample: Fixed(16, 26, signed=False)  # 1 / the samples of a replica
    per_slope: Fixed(16, 12, signed=False)  # from early less late, over prompt, to chips


@kernel
def begin(
    channel: Channel, baseband: Baseband, rates: Rates, prn: Prn, offset: Phase, doppler: Doppler
) -> None:
    """Start at the code period that is under way. `offset` is the code's phase less the clock's."""
    phase = Phase(baseband.clock + offset)
    since = floor(phase * rates.period)
    channel.prn, channel.doppler, channel.start = prn, doppler, Word(baseband.now - since)
    channel.phase = Slight(phase - since * rates.sample_step)
    channel.bits.edge, channel.bits.place = -1, -1


@kernel
def signal_of(channel: Channel) -> Any:
    return clamp(channel.power - channel.noise, _LEAST_SIGNAL, 8192)


@kernel
def noise_of(channel: Channel) -> Any:
    return max(channel.noise, _LEAST_NOISE)


@kernel
def cn0_of(channel: Channel, rates: Rates) -> Decibels:
    turned = _Turns(Angle(channel.doppler * rates.turns_a_hertz) * rules.GROUP)
    ratio = _Nepers(_log(signal_of(channel)) - _log(noise_of(channel)))
    return Decibels(_DECIBELS_AT_ONE + _DECIBELS_A_NEPER * ratio + _GROUP_LOSS * _Turns(turned * turned))


@kernel
def is_leak(channel: Channel, other: Channel) -> Flag:
    if other.prn == 0 or other.age <= PULL_IN or signal_of(other) <= rules.LEAK_RATIO * signal_of(channel):
        return 0
    if signal_of(other) > rules.DROWNED_RATIO * signal_of(channel):
        return 1
    return floor(channel.doppler - other.doppler + rules.LEAK_HZ) % 1000 < 2 * rules.LEAK_HZ


@kernel
def _averaged(mean: Power, item: Any, count: Any) -> Power:
    share = SHARES[clamp(count, 1, rules.POWER_MEMORY)]
    return Power(mean + share * _Product(clamp(item, -8192, 8192) - mean))


@kernel
def _shift_doppler(channel: Channel, hertz: Any) -> None:
    channel.doppler = Doppler(clamp(channel.doppler + hertz, -rules.MOST_DOPPLER_HZ, rules.MOST_DOPPLER_HZ))


@kernel
def _pull_in(channel: Channel, prompt: Complex[Level]) -> None:
    """Measure the frequency. Noise does not turn steadily, so a false find ends here."""
    turning = _Turning(channel.turning + prompt * channel.last.conjugate())
    channel.turning, channel.last = turning, prompt
    if channel.age == PULL_IN:
        if abs2(Complex[_Total](ldexp(turning, -1))) < _Total(ldexp(channel.power * (PULL_IN - 1), -2)) ** 2:
            channel.unlocked = rules.PATIENCE
        turned = _angle_of(turning.imag, turning.real)
        _shift_doppler(channel, 1000 * turned)
        channel.carrier = Angle(channel.carrier + _angle_of(prompt.imag, prompt.real) + ldexp(turned, -1))


@kernel
def _follow_carrier(channel: Channel, prompt: Complex[Level]) -> None:
    error = _Turns(_HalfTurn(_angle_of(prompt.imag, prompt.real)))
    count = clamp(channel.age - PULL_IN + rules.CARRIER_HEAD_START, 1, rules.CARRIER_MEMORY)
    channel.carrier = Angle(channel.carrier + error * PHASE_GAINS[count])
    _shift_doppler(channel, error * HERTZ_GAINS[count])


@kernel
def _judge(channel: Channel, prompt: Complex[Level]) -> None:
    """In lock the signal is all in phase, so the quadrature shows the noise."""
    channel.noise = _averaged(channel.noise, 2 * prompt.imag**2, channel.age - PULL_IN)
    noise = noise_of(channel)
    most = rules.MOST_LOCK_SNR * noise
    recent = _averaged(channel.recent, clamp(prompt.real**2 - prompt.imag**2, -most, most), rules.LOCK_MEMORY)
    channel.recent = recent
    if channel.locked:
        channel.locked = recent > _UNLOCK * noise
    elif channel.age >= rules.FIRST_LOCK and signal_of(channel) > _LOCK * noise:
        channel.locked = recent > _RELOCK * noise
    channel.unlocked = 0 if channel.locked else min(channel.unlocked + 1, rules.PATIENCE)


@kernel
def _add_to_bit(bits: Bits, level: Level, locked: Flag) -> None:
    count, edge = (bits.count + 1) % PERIODS_A_BIT, bits.edge
    if locked and (level < 0) != bits.was_negative:
        votes = min(bits.votes[count] + 1, rules.MOST_VOTES)
        bits.votes[count] = votes
        if votes >= rules.SYNC_VOTES + (bits.votes[edge] if edge >= 0 else 0):
            edge = count
        if votes == rules.MOST_VOTES:
            for other in range(PERIODS_A_BIT):
                bits.votes[other] = bits.votes[other] >> 1
    bits.count, bits.edge, bits.was_negative = count, edge, level < 0
    bits.place = (count + PERIODS_A_BIT - edge) % PERIODS_A_BIT if edge >= 0 else -1
    bits.total = _Total(level + (bits.total if bits.place > 0 else 0))


@kernel
def _code_error(channel: Channel, loops: Loops, prompt: Complex[Level], difference: Complex[Level]) -> Any:
    """By how many chips the code is ahead of the replica."""
    power = _Divisor(max(signal_of(channel), ldexp(channel.power, -1)))
    ahead = _Product((difference * prompt.conjugate()).real)
    ratio = _Ratio(ahead / max(power, _LEAST_SIGNAL))
    return Chips(clamp(ratio * loops.per_slope, -1, 1))


@kernel
def follow(
    channel: Channel, replicas: Any, counts: Any, baseband: Baseband, rates: Rates, loops: Loops
) -> None:
    """Take the code period from `start` on, and move `start` to the next."""
    turn, which = Angle(channel.doppler * rates.turns_a_hertz), 2 * channel.phase >= rates.sample_step
    sums, differences = correlate(baseband, replicas[which], counts, channel.start, channel.carrier, turn)
    prompt, difference = Complex[Level](sums * loops.scale), Complex[Level](differences * loops.scale)
    age = channel.age + 1 if channel.age < _OLDEST else _OLDEST - rules.FIRST_LOCK + 1
    channel.age, gained = min(age, _OLDEST), channel.doppler * PERIODS_A_HERTZ
    channel.power = _averaged(channel.power, abs2(prompt), age)
    if age <= PULL_IN:
        _pull_in(channel, prompt)
    else:
        _follow_carrier(channel, prompt)
        _judge(channel, prompt)
        _add_to_bit(channel.bits, prompt.real, channel.locked)

    replica_ahead = (replica_phase(rates, which) - channel.phase) * CODE_CHIPS - replicas[
        which
    ].lag * loops.per_sample
    error = Chips(_code_error(channel, loops, prompt, difference) + replica_ahead)
    if age > rules.FIRST_LOCK:
        channel.slip = Chips(clamp(channel.slip + Chips(error * _SLIP_GAIN), -_MOST_SLIP, _MOST_SLIP))
    correction = Chips(error * SHARES[min(age + 1, rules.CODE_MEMORY)] + channel.slip)
    phase = _Ahead(channel.phase + Slight(gained) + _Ahead(correction * _PERIODS_A_CHIP))
    length = -floor(_Rest(phase - 1) * rates.period)
    channel.phase = Slight(phase + length * rates.sample_step)
    channel.start, channel.carrier = Word(channel.start + length), Angle(channel.carrier + length * turn)


@kernel
def lapse_of(channel: Channel, baseband: Baseband) -> Lapse:
    """Samples since its code period began."""
    return Lapse(baseband.now - channel.start)
