"""The search in float. It does each task whole, at the moment when the kernels' slices would end it."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
from scipy.fft import fft

from reference.trackers.gps.codes import CODE_CHIPS, PRNS, ca_code
from reference.trackers.receiver.gps import rules
from reference.trackers.receiver.gps.channel import Channel
from reference.trackers.receiver.gps.parameters import GpsReceiverParameters
from reference.trackers.receiver.gps.rules import POINTS, Task

# The work that comes next, in instructions; None is nothing more for this frame.
Work = Iterator[int | None]
_SIGNAL_LIMIT = 512 * POINTS / 1400  # a tone's line is cut to this, in the spectrum of summed signs


@dataclass(frozen=True)
class Find:
    score: float
    offset: float  # the code's phase less the receiver's clock, in periods
    doppler: float
    time: int  # of the snapshot, in milliseconds
    milliseconds: int = rules.DEEP_MS


def _clipped(spectrum: np.ndarray, most: float) -> np.ndarray:
    return np.clip(spectrum.view(float), -most, most).view(complex)


@cache
def _code_spectrum(prn: int) -> np.ndarray:
    return _clipped(fft(ca_code(prn)[np.arange(POINTS) * CODE_CHIPS // POINTS] + 0j), POINTS / 16).conj()


def _charge(first: Task, last: Task) -> int:
    return sum(rules.SLICES[task] * rules.CHARGES[task] for task in range(first, last + 1))


class Search:
    """`signs(start, count)` reads the baseband. The search fills `channels`, in which None is idle."""

    def __init__(
        self,
        parameters: GpsReceiverParameters,
        channels: list[Channel | None],
        signs: Callable[[int, int], np.ndarray],
    ) -> None:
        self._parameters, self._channels, self._signs = parameters, channels, signs
        self._is_unlimited = parameters.search_budget == 0
        self._finds: dict[int, Find] = {}
        self._lost: dict[int, tuple[float, int]] = {}  # the last Doppler shift, and until when it is tried
        self._now = self._credit = self._held_code = 0
        self._lost_turn = self._next_lap = self._next_lost = 0
        self._snapshot: tuple[int, int, np.ndarray] | None = None  # first sample, time and signs
        self._sky, self._work = self._laps(), self._plan()

    @property
    def _time(self) -> int:
        return int(self._now / self._parameters.period)

    def run(self, now: int) -> None:
        """Spend one frame's share. `now` counts the baseband samples so far."""
        self._now = now
        if self._time < rules.DEEP_MS:
            return
        self._credit += round(self._parameters.search_budget * self._parameters.frame_seconds)
        self._credit += rules.IDLE_CHARGE * self._channels.count(None)
        while (self._is_unlimited or self._credit > 0) and (charge := next(self._work)) is not None:
            self._credit -= charge

    def remember(self, channel: Channel) -> None:
        self._lost[channel.prn] = channel.doppler, self._time + rules.LOST_MS

    def begin(self, place: int, prn: int, find: Find) -> None:
        """Start a channel at the code period that is under way."""
        period = self._parameters.period
        phase = self._now / period + find.offset + (self._time - find.time) * find.doppler / rules.L1_HZ
        self._channels[place] = Channel(self._parameters, prn, self._now - phase % 1 * period, find.doppler)

    def _is_tracked(self, prn: int) -> bool:
        return any(channel and channel.prn == prn for channel in self._channels)

    def _plan(self) -> Work:
        """Finds come first, and each lost satellite has a turn between two parts of the sky."""
        while True:
            is_lap_due = self._time >= self._next_lap
            if not (self._is_unlimited and is_lap_due):
                if self._finds and (place := self._place_for_best()) is not None:
                    yield from self._hand_over(place)
                    continue
                if waiting := [prn for prn in self._lost if prn > self._lost_turn]:
                    self._lost_turn = min(waiting)
                    yield from self._look_again(self._lost_turn)
                    continue
            if is_lap_due:
                self._lost_turn = 0
                yield from next(self._sky)
            else:
                if self._time >= self._next_lost:
                    self._lost_turn, self._next_lost = 0, self._time + rules.LOST_PAUSE_MS
                yield None

    @property
    def _best(self) -> int:
        return max(sorted(self._finds), key=lambda prn: self._finds[prn].score)

    def _place_for_best(self) -> int | None:
        """An idle channel, or that of a much weaker satellite. A find may wait for a channel on trial."""
        prn, channels = self._best, [channel for channel in self._channels if channel]
        find = self._finds[prn]
        if not self._is_tracked(prn):
            if None in self._channels:
                return self._channels.index(None)
            if not all(channel.locked for channel in channels):
                return None
            weakest = min(channels, key=lambda channel: channel.signal / channel.noise)
            if find.score > max(rules.SURE_SCORE, find.milliseconds * weakest.signal / weakest.noise):
                return channels.index(weakest)
        del self._finds[prn]
        return None

    def _hand_over(self, place: int) -> Work:
        find, self._channels[place] = self._finds.pop(prn := self._best), None
        yield rules.CHARGES[Task.PLAN] + (2 * self._parameters.groups - 1) * rules.CHARGES[Task.REPLICA]
        self.begin(place, prn, find)
        yield rules.CHARGES[Task.REPLICA]

    def _look_again(self, prn: int) -> Work:
        (doppler, until), self._snapshot = self._lost[prn], None
        if self._time >= until:
            del self._lost[prn]
        if prn not in self._lost or self._is_tracked(prn):
            yield rules.CHARGES[Task.PLAN]
            return
        (find,) = yield from self._correlate(prn, rules.QUICK_MS, doppler % 1000, [int(doppler // 1000)])
        self._snapshot = None
        if find.score > rules.REFOUND_SCORE:
            self._finds[prn] = find
        yield rules.CHARGES[Task.SCAN]

    def _laps(self) -> Iterator[Work]:
        """The sky's parts, without end: each is one satellite at frequencies a whole kHz apart."""
        for lap in count():
            milliseconds = rules.DEEP_MS if lap or self._is_unlimited else rules.QUICK_MS
            for prn in PRNS:
                finds: list[Find] = []
                for part in range(milliseconds):
                    is_tracked = self._is_tracked(prn)
                    if prn == PRNS[-1] and (is_tracked or part == milliseconds - 1) and self._is_unlimited:
                        self._next_lap = self._time + min(self._time, rules.MOST_PAUSE_MS)
                    if is_tracked:
                        yield iter([rules.CHARGES[Task.PLAN]])
                        break
                    yield self._look(prn, milliseconds, part, lap % 2 / 2, finds)

    def _look(self, prn: int, milliseconds: int, part: int, stagger: float, finds: list[Find]) -> Work:
        self._snapshot = self._snapshot if part else None
        shifts = list(range(-rules.REACH_KHZ, rules.REACH_KHZ + (part == 0)))
        finds += yield from self._correlate(prn, milliseconds, (part + stagger) * 1000 / milliseconds, shifts)
        if part == milliseconds - 1:
            best = max(finds, key=lambda find: find.score)
            elsewhere = (f for f in finds if abs(math.remainder(f.offset - best.offset, 1)) > rules.SAME_PEAK)
            second = max((find.score for find in elsewhere), default=0)
            least = rules.FOUND_SCORE if milliseconds == rules.DEEP_MS else rules.FIRST_LAP_SCORE
            if best.score > max(least, 2 * second - rules.NOISE_SCORE):
                self._finds[prn] = best
        yield rules.CHARGES[Task.SCAN]

    def _correlate(
        self, prn: int, milliseconds: int, hz: float, shifts: list[int]
    ) -> Generator[int, None, list[Find]]:
        """The best code phase at `hz` plus each of `shifts` kHz. The caller charges the last slice."""
        parameters, held, self._held_code = self._parameters, self._held_code, prn
        yield rules.CHARGES[Task.PLAN] + _charge(Task.CLEAR if held == prn else Task.CHIPS, Task.CLEAR)
        frames = rules.snapshot_frames(milliseconds, parameters.period)
        if self._snapshot is None:
            first = self._now - frames * rules.FRAME
            self._snapshot = first, self._time, self._signs(first, frames * rules.FRAME)
        first, time, signs = self._snapshot
        at = first + np.arange(len(signs))
        wiped = signs * np.exp(-2j * np.pi * hz / parameters.rate * (at - first))
        points = np.floor(at * (POINTS / parameters.period) + 0.5).astype(np.int64) % POINTS
        folded = np.bincount(points, wiped.real, POINTS) + 1j * np.bincount(points, wiped.imag, POINTS)
        spectrum = _clipped(fft(folded), _SIGNAL_LIMIT)
        powers = np.abs(fft([np.roll(spectrum, -shift) for shift in shifts] * _code_spectrum(prn))) ** 2
        scores = powers.max(axis=1) / np.maximum(powers.mean(axis=1), 1e-9)
        yield (
            _charge(Task.SNAPSHOT, Task.KEEP_SIGNAL)
            + frames * rules.CHARGES[Task.FOLD]
            + len(shifts) * _charge(Task.MULTIPLY, Task.SCAN)
            - rules.CHARGES[Task.SCAN]
        )
        return [
            Find(score, point / POINTS, hz + 1000 * shift, time, milliseconds)
            for score, point, shift in zip(scores, powers.argmax(axis=1), shifts, strict=True)
        ]
