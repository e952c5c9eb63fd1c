"""The GPS receiver in fixed point. A step takes a frame, serves at most one channel, and then searches."""

import math
from typing import Any

from fixedpoint import Angle, Array, Complex, Fixed, Flag, Record, Tracker, Word, floor, kernel, ldexp
from fixedpoint.blocks.common import Sample, sample_format
from fixedpoint.trackers.receiver.gps.correlator import Counts, replica_of, write_group
from fixedpoint.trackers.receiver.gps.formats import (
    FRAME_WORDS,
    RING_WORDS,
    Baseband,
    Doppler,
    Lapse,
    Phase,
    Prn,
    Rates,
)
from fixedpoint.trackers.receiver.gps.loops import (
    Channel,
    Decibels,
    Loops,
    Place,
    begin,
    cn0_of,
    follow,
    is_leak,
    lapse_of,
)
from fixedpoint.trackers.receiver.gps.notch import JAMMED, Notch, signs_of, subtract_tone
from fixedpoint.trackers.receiver.gps.search import Budget, Search, remember, spend
from fixedpoint.trackers.receiver.gps.tuner import tuner_kernels, tuning_of
from reference.trackers.gps.codes import CODE_CHIPS
from reference.trackers.receiver.gps import TWIN, rules
from reference.trackers.receiver.gps.parameters import GpsReceiverParameters
from reference.trackers.receiver.gps.receiver import warm_starts
from reference.trackers.receiver.gps.rules import BLOCK, FRAME

__all__ = ["RECEIVER"]

CodePhase = Fixed(26, 16, signed=False, rounding="floor", unit="chips")
Hertz = Fixed(32, unit="Hz")


class Row(Record):
    prn: Prn  # 0 on a row that only reports the jammer
    code_phase: CodePhase  # at the frame's last sample
    doppler: Doppler
    cn0: Decibels
    bit: Flag  # as summed so far; its polarity is arbitrary
    locked: Flag
    bit_ms: Place  # the code period of the bit; -1 until its edge is known
    jammed: Flag
    jammer_hz: Hertz
    ready: Flag


class Known(Record):
    """A satellite on which a channel starts."""

    prn: Prn  # 0 is none
    phase: Phase  # of its code at the first baseband sample
    doppler: Doppler


@kernel
def _tick(baseband: Baseband, rates: Rates) -> Flag:
    """Count a frame. Gives 1 if a millisecond began in it."""
    if baseband.now & (RING_WORDS * BLOCK - 1) == 0:
        for word in range(FRAME_WORDS):
            for ring in baseband.signs:
                ring[RING_WORDS + word] = ring[word]
    clock = Phase(baseband.clock + FRAME * rates.sample_step + ldexp(1, -33))
    is_new = clock < baseband.clock
    baseband.now, baseband.clock, baseband.time = (
        Word(baseband.now + FRAME),
        clock,
        Lapse(baseband.time + is_new),
    )
    return is_new


@kernel
def _survives(channel: Channel, channels: Any, search: Search, baseband: Baseband) -> Flag:
    if channel.age % rules.FIRST_LOCK == 0 or channel.locked > channel.confirmed:
        for other in channels:
            if is_leak(channel, other):
                return 0
    if channel.unlocked < rules.PATIENCE:
        return 1
    if channel.confirmed:
        remember(search, channel, baseband)
    return 0


def kernels(sizes: Any) -> Any:
    Frame = Array[sample_format(16, sizes.iq), FRAME * sizes.decimate]
    Tuner, Tuning, tune = tuner_kernels(sizes)

    class State(Record):
        notch: Notch
        silence: Fixed(7, signed=False, high=rules.PATIENCE)  # milliseconds since a satellite's row
        channels: Array[Channel, sizes.channels]
        counts: Array[Counts, sizes.groups]  # of the last code period that was correlated
        tuner: Tuner
        baseband: Baseband
        replicas: Array[Array[replica_of(sizes.groups), 2], sizes.channels]
        search: Search

    class Params(Record):
        rates: Rates
        loops: Loops
        budget: Budget
        tuning: Tuning
        delay: Phase  # of the tuner
        rate: Fixed(22, signed=False)  # of the baseband, in Hz
        if_hz: Hertz
        known: Array[Known, sizes.channels]

    @kernel
    def init(state: State, params: Params) -> None:
        for place in range(sizes.channels):
            known = params.known[place]
            if known.prn:
                for which in range(2):
                    for group in range(sizes.groups):
                        write_group(state.replicas[place][which], params.rates, known.prn, which, group)
                begin(
                    state.channels[place], state.baseband, params.rates, known.prn, known.phase, known.doppler
                )

    @kernel
    def take_signs(state: State, samples: Any) -> None:
        first = (state.baseband.now >> 5) & (RING_WORDS - FRAME_WORDS)
        for word in range(FRAME_WORDS):
            if sizes.notch:
                i, q = subtract_tone(state.notch, samples, word * BLOCK)
            else:
                i, q = signs_of(samples, word * BLOCK)
            state.baseband.signs[0][first + word], state.baseband.signs[1][first + word] = i, q

    @kernel
    def serve(state: State, params: Params, place: Any, row: Row) -> None:
        channel, baseband = state.channels[place], state.baseband
        follow(channel, state.replicas[place], state.counts, baseband, params.rates, params.loops)
        if not _survives(channel, state.channels, state.search, baseband):
            channel.prn = 0
        elif channel.confirmed or channel.locked:
            channel.confirmed, state.silence = 1, 0
            since = Phase((lapse_of(channel, baseband) - 1) * params.rates.sample_step)
            row.code_phase = CodePhase(Phase(Phase(channel.phase) + since + params.delay) * CODE_CHIPS)
            row.prn, row.doppler, row.cn0 = channel.prn, channel.doppler, cn0_of(channel, params.rates)
            row.bit, row.bit_ms = channel.bits.total < 0, channel.bits.place
            row.locked, row.ready = channel.locked, 1

    @kernel
    def step(state: State, params: Params, frame: Frame) -> Row:
        if sizes.tuned:
            samples = Array[Complex[Sample], FRAME]()
            tune(state.tuner, params.tuning, frame, samples)
            take_signs(state, samples)
        else:
            take_signs(state, frame)
        is_new = _tick(state.baseband, params.rates)
        state.silence = min(state.silence + is_new, rules.PATIENCE)

        oldest, longest, idle = 0, Lapse(0), 0
        for place in range(sizes.channels):
            lapse = lapse_of(state.channels[place], state.baseband)
            if state.channels[place].prn == 0:
                idle += 1
            elif lapse > longest:
                oldest, longest = place, lapse
        row = Row(0, 0, 0, 0, 0, 0, -1, 0, 0, 0)
        if longest >= floor(params.rates.period) + 3:
            serve(state, params, oldest, row)
        if state.notch.usual_fit > JAMMED and (row.ready or (is_new and state.silence == rules.PATIENCE)):
            frequency = Angle(state.notch.frequency - BLOCK // 2 * state.notch.sweep)
            row.jammed, row.jammer_hz, row.ready = 1, Hertz(params.if_hz + Hertz(frequency * params.rate)), 1
        spend(state.search, state.channels, state.replicas, state.baseband, params.rates, params.budget, idle)
        return row

    return init, step


def _sizes(parameters: GpsReceiverParameters) -> dict[str, Any]:
    return {
        "decimate": parameters.decimate,
        "tuned": parameters.is_tuned,
        "taps": len(parameters.low_pass),
        "groups": parameters.groups,
    }


def _coefficients(parameters: GpsReceiverParameters) -> dict[str, Any]:
    period, correlated = parameters.period, parameters.groups * rules.GROUP
    known = warm_starts(parameters) + [(0, 0.0, 0.0)] * parameters.channels
    return {
        "rates": {"period": period, "sample_step": 1 / period, "turns_a_hertz": 1 / parameters.rate},
        "loops": {
            "scale": math.sqrt(2 / correlated),
            "per_sample": 1 / correlated,
            "per_slope": 1 / parameters.slope,
        },
        "budget": {
            "share": round(parameters.search_budget * parameters.frame_seconds),
            "is_unlimited": parameters.search_budget == 0,
        },
        "tuning": tuning_of(parameters),
        "delay": parameters.delay,
        "rate": round(parameters.rate),
        "if_hz": round(parameters.if_hz),
        "known": [
            dict(zip(("prn", "phase", "doppler"), each, strict=True)) for each in known[: parameters.channels]
        ],
    }


RECEIVER = Tracker(TWIN, kernels, _coefficients, sizes=_sizes)
