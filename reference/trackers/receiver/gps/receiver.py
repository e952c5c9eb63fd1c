"""The float receiver: tuner, notch, channels and search, a frame at a time."""

import math

import numpy as np

from reference.rows import READY, Columns
from reference.trackers.gps.codes import CODE_CHIPS
from reference.trackers.receiver.gps import rules
from reference.trackers.receiver.gps.channel import Channel
from reference.trackers.receiver.gps.front import Notch, Tuner, signs
from reference.trackers.receiver.gps.parameters import GpsReceiverParameters
from reference.trackers.receiver.gps.search import Find, Search
from reference.trackers.receiver.gps.sky import satellites_of

_NAMES = ("prn", "code_phase", "doppler", "cn0", "bit", "locked", "bit_ms", "jammed", "jammer_hz", READY)
_KEPT = 1 << 15  # baseband samples, enough for a snapshot


def warm_starts(parameters: GpsReceiverParameters) -> list[tuple[int, float, float]]:
    """PRN, code phase in periods, and Doppler shift, about as coarse as the search would give them."""
    return [
        (each.prn, round((each.chips / CODE_CHIPS + lead) * rules.POINTS) / rules.POINTS % 1, doppler)
        for each in satellites_of(parameters)[: parameters.channels * parameters.warm_start]
        for lead in [(parameters.decimate - 1) * 1000 / parameters.sample_rate - parameters.delay]
        for doppler in [125.0 * round(each.doppler_hz / 125)]
    ]


class Receiver:
    def __init__(self, parameters: GpsReceiverParameters, seed: int = 0) -> None:
        self._parameters, self._tuner, self._notch = parameters, Tuner(parameters), Notch()
        self._waiting = np.zeros(0)
        self._signs, self._first, self._now = signs(np.zeros(_KEPT, complex)), -_KEPT, 0
        self._channels: list[Channel | None] = [None] * parameters.channels
        self._search = Search(parameters, self._channels, self._read)
        self._last_row = 0
        for place, (prn, offset, doppler) in enumerate(warm_starts(parameters)):
            self._search.begin(place, prn, Find(0, offset, doppler, 0))

    def _read(self, start: int, count: int) -> np.ndarray:
        return self._signs[start - self._first :][:count]

    def __call__(self, samples: np.ndarray) -> Columns:
        parameters, held = self._parameters, len(self._waiting)
        frame, joined = rules.FRAME * parameters.decimate, np.concatenate([self._waiting, samples])
        whole, self._waiting = np.split(joined, [len(joined) // frame * frame])
        columns = {name: np.zeros(len(samples)) for name in _NAMES}
        if not len(whole):
            return columns
        baseband = self._tuner(whole)
        tones = np.full(len(baseband) // rules.BLOCK, np.nan)
        if parameters.notch:
            baseband, tones = self._notch(baseband)
        self._signs, self._first = np.concatenate([self._signs[-_KEPT:], signs(baseband)]), self._now - _KEPT
        for number, tone in enumerate(tones.reshape(len(whole) // frame, -1)[:, -1], 1):
            self._now += rules.FRAME
            jammer = (
                {}
                if math.isnan(tone)
                else {"jammed": 1, "jammer_hz": parameters.if_hz + tone * parameters.rate}
            )
            if (row := self._serve()) or (jammer and self._is_silent):
                self._last_row = self._now if row else self._last_row
                for name, value in {"bit_ms": -1, **row, **jammer, READY: 1}.items():
                    columns[name][number * frame - 1 - held] = value
            self._search.run(self._now)
        return columns

    @property
    def _is_silent(self) -> bool:
        """Whether this frame begins a millisecond, long after the last satellite's row."""
        period = self._parameters.period
        time, before, last = (int(at / period) for at in (self._now, self._now - rules.FRAME, self._last_row))
        return time > before and time - last >= rules.PATIENCE

    def _serve(self) -> dict[str, float]:
        """Follow the channel whose code period ended first, if any has."""
        parameters, channels = self._parameters, [each for each in self._channels if each]
        channel = min(channels, key=lambda each: each.start, default=None)
        if channel is None or self._now - channel.start < int(parameters.period) + 3:
            return {}
        channel.follow(self._read(channel.start, int(parameters.period)))
        is_leak = channel.age % rules.FIRST_LOCK == 0 or (channel.locked and not channel.confirmed)
        is_leak = is_leak and any(map(channel.is_leak_of, channels))
        if channel.failed or is_leak:
            self._channels[self._channels.index(channel)] = None
            if channel.confirmed and not is_leak:
                self._search.remember(channel)
            return {}
        channel.confirmed |= channel.locked
        if not channel.confirmed:
            return {}
        return {
            "prn": channel.prn,
            "code_phase": ((self._now - 1 - channel.epoch) / parameters.period + parameters.delay)
            % 1
            * CODE_CHIPS,
            "doppler": channel.doppler,
            "cn0": channel.cn0,
            "bit": channel.bits.total < 0,
            "locked": channel.locked,
            "bit_ms": channel.bits.place,
        }
