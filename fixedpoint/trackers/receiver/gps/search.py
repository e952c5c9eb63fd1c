"""The search's timetable: which probe comes next, which find is believed, and which channel gets it."""

from typing import Any

from fixedpoint import Angle, Array, Constant, Fixed, Flag, Record, Word, floor, index_format, kernel, ldexp
from fixedpoint.trackers.receiver.gps.correlator import write_group
from fixedpoint.trackers.receiver.gps.formats import Baseband, Doppler, Lapse, Phase, Prn, Rates, exactly
from fixedpoint.trackers.receiver.gps.loops import (
    PERIODS_A_HERTZ,
    Channel,
    Slight,
    begin,
    noise_of,
    signal_of,
)
from fixedpoint.trackers.receiver.gps.probe import Find, Probe, Score, Slice, find_of, work_on
from reference.trackers.gps.codes import PRNS
from reference.trackers.receiver.gps import rules
from reference.trackers.receiver.gps.rules import DEEP_MS, QUICK_MS, REACH_KHZ, Task

_SATELLITES = len(PRNS)
_MOST_SLICES = 1 << 20  # a lap of the sky has a fifth as many
_NONE = 15  # of the channels
_SAME_PEAK, _FOUND_SCORE = exactly(rules.SAME_PEAK), exactly(rules.FOUND_SCORE)
_Place = Fixed(4, signed=False)
Credit = Fixed(24, overflow="wrap", unit="instructions")
SLICES = Constant(Slice, rules.SLICES, doc="Of each task.")
CHARGES = Constant(Fixed(16, signed=False), rules.CHARGES, doc="Instructions for a slice of each task.")


class Lost(Record):
    doppler: Doppler
    until: Lapse  # milliseconds


class Search(Record):
    probe: Probe
    task: index_format(len(Task))
    part: Slice
    credit: Credit
    has_begun: Flag
    held_code: Prn  # whose spectrum the probe holds
    is_second_look: Flag  # the probe is for a lost satellite
    # Where the lap of the sky stands.
    sky_index: index_format(_SATELLITES)
    sky_part: index_format(DEEP_MS)
    is_deep: Flag
    is_staggered: Flag  # its frequencies lie between those of the lap before
    best: Find
    second: Score  # the best at another code phase
    next_lap: Lapse  # milliseconds
    # Bit n - 1 of a mask stands for PRN n.
    finds: Array[Find, _SATELLITES]
    found: Word
    losses: Array[Lost, _SATELLITES]
    lost: Word
    lost_turn: Prn  # the last that had its turn
    next_lost: Lapse
    # The find for which replicas are being written, and its channel.
    chosen: index_format(_SATELLITES)
    place: _Place


class Budget(Record):
    share: Fixed(20, signed=False)  # instructions for each frame
    is_unlimited: Flag


@kernel
def remember(search: Search, channel: Channel, baseband: Baseband) -> None:
    index = max(channel.prn, 1) - 1
    search.losses[index] = Lost(channel.doppler, Lapse(baseband.time + rules.LOST_MS))
    search.lost = search.lost | (1 << index)


@kernel
def _is_tracked(channels: Any, prn: Prn) -> Flag:
    for channel in channels:
        if channel.prn == prn:
            return 1
    return 0


@kernel
def _place_for(find: Find, channels: Any) -> Any:
    """An idle channel or that of a much weaker satellite, and whether the find should wait for one."""
    weakest, least, is_settled = _Place(0), Score(Score.max), 1
    for place in range(len(channels)):
        if channels[place].prn == 0:
            return place, 0
    for place in range(len(channels)):
        ratio = Score(min(signal_of(channels[place]), 2048) / noise_of(channels[place]))
        is_settled = is_settled & channels[place].locked
        if ratio < least:
            weakest, least = place, ratio
    if is_settled and find.score > max(rules.SURE_SCORE, find.milliseconds * least):
        return weakest, 0
    return _NONE, 1 - is_settled


@kernel
def _choose_find(search: Search, channels: Any) -> Flag:
    """Make room for the best find, if there is any."""
    chosen, score = search.chosen, Score(0)
    for index in range(_SATELLITES):
        if search.found >> index & 1 and search.finds[index].score > score:
            chosen, score = index, search.finds[index].score
    place, waits = (
        (_NONE, 0) if _is_tracked(channels, chosen + 1) else _place_for(search.finds[chosen], channels)
    )
    if not waits:
        search.found = search.found & Word(~(1 << chosen))
    if place >= len(channels):
        return 0
    channels[place] = Channel()
    search.chosen, search.place, search.task = chosen, place, Task.REPLICA
    return 1


@kernel
def _aim(search: Search, prn: Prn, milliseconds: Any, hertz: Any, first: Any, last: Any) -> None:
    probe = search.probe
    probe.prn, probe.milliseconds, probe.hertz = prn, milliseconds, hertz
    probe.shift, probe.last_shift = first, last
    search.task = Task.CLEAR if search.held_code == prn else Task.CHIPS
    search.held_code = prn


@kernel
def _look_again(search: Search, channels: Any, baseband: Baseband) -> Flag:
    """Give the next lost satellite its turn, if there is any."""
    for index in range(search.lost_turn, _SATELLITES):
        if search.lost >> index & 1:
            search.probe.reuses = 0
            search.lost_turn, search.is_second_look, doppler = index + 1, 1, search.losses[index].doppler
            if Lapse(baseband.time - search.losses[index].until) >= 0:
                search.lost = search.lost & Word(~(1 << index))
            elif not _is_tracked(channels, index + 1):
                _aim(
                    search,
                    index + 1,
                    QUICK_MS,
                    floor(doppler) % 1000,
                    floor(doppler) // 1000,
                    floor(doppler) // 1000,
                )
            return 1
    return 0


@kernel
def _next_satellite(search: Search, baseband: Baseband, budget: Budget) -> None:
    search.sky_part, search.best.score, search.second = 0, 0, 0
    search.sky_index = (search.sky_index + 1) % _SATELLITES
    if search.sky_index == 0:
        if budget.is_unlimited:
            pause = baseband.time if 0 <= baseband.time < rules.MOST_PAUSE_MS else rules.MOST_PAUSE_MS
            search.next_lap = Lapse(baseband.time + pause)
        search.is_deep, search.is_staggered = 1, 1 - search.is_staggered


@kernel
def _plan(search: Search, channels: Any, baseband: Baseband, budget: Budget) -> Flag:
    """Finds come first, and each lost satellite has a turn between two parts of the sky. 0 is no work."""
    is_lap_due = not budget.is_unlimited or Lapse(baseband.time - search.next_lap) >= 0
    if not (budget.is_unlimited and is_lap_due):
        if search.found and _choose_find(search, channels):
            return 1
        if search.lost and _look_again(search, channels, baseband):
            return 1
    if not is_lap_due:
        if Lapse(baseband.time - search.next_lost) >= 0:
            search.lost_turn, search.next_lost = 0, Lapse(baseband.time + rules.LOST_PAUSE_MS)
        return 0
    # A data bit's edge moves the peak to a neighbouring frequency, which must then see the same snapshot.
    search.probe.reuses = search.sky_part > 0 and not search.is_second_look
    search.lost_turn, search.is_second_look = 0, 0
    if _is_tracked(channels, search.sky_index + 1):
        _next_satellite(search, baseband, budget)
        return 1
    steps, last = search.sky_part + ldexp(search.is_staggered, -1), REACH_KHZ - (search.sky_part > 0)
    if search.is_deep or budget.is_unlimited:
        _aim(search, search.sky_index + 1, DEEP_MS, steps * (1000 // DEEP_MS), -REACH_KHZ, last)
    else:
        _aim(
            search,
            search.sky_index + 1,
            QUICK_MS,
            min(steps, QUICK_MS) * (1000 // QUICK_MS),
            -REACH_KHZ,
            last,
        )
    return 1


@kernel
def _believe(search: Search, find: Find) -> None:
    index = max(search.probe.prn, 1) - 1
    search.finds[index] = find
    search.found = search.found | (1 << index)


@kernel
def _weigh(search: Search, baseband: Baseband, budget: Budget) -> None:
    """After a scan. Cross-correlation has many peaks alike, so the best must stand clear of the second."""
    probe, find = search.probe, find_of(search.probe)
    if search.is_second_look:
        if find.score > rules.REFOUND_SCORE:
            _believe(search, find)
        return
    if abs(Angle(find.offset - search.best.offset)) > _SAME_PEAK:
        search.second = max(search.second, min(find.score, search.best.score))
    if find.score > search.best.score:
        search.best = find
    if probe.shift < probe.last_shift:
        return
    if search.sky_part + 1 < probe.milliseconds:
        search.sky_part = (search.sky_part + 1) % DEEP_MS
        return
    least = _FOUND_SCORE if probe.milliseconds == DEEP_MS else rules.FIRST_LAP_SCORE
    if search.best.score > max(least, 2 * search.second - rules.NOISE_SCORE):
        _believe(search, search.best)
    _next_satellite(search, baseband, budget)


@kernel
def _hand_over(search: Search, channels: Any, replicas: Any, baseband: Baseband, rates: Rates) -> None:
    """Write a group of a replica. After the last, start the channel."""
    groups, place = len(replicas[0][0].groups), min(search.place, len(channels) - 1)
    which = search.part >= groups
    write_group(replicas[place][which], rates, search.chosen + 1, which, search.part % groups)
    if search.part < 2 * groups - 1:
        search.part = min(search.part + 1, 2 * groups)
        return
    find = search.finds[search.chosen]
    gained = Slight(find.doppler * PERIODS_A_HERTZ) * Lapse(baseband.time - find.time)
    begin(
        channels[place], baseband, rates, search.chosen + 1, Phase(find.offset + Phase(gained)), find.doppler
    )
    search.task, search.part = Task.PLAN, 0


@kernel
def _go_on(search: Search, baseband: Baseband, rates: Rates, budget: Budget) -> None:
    probe, task, part = search.probe, search.task, search.part
    work_on(probe, baseband, rates, task, part)
    slices = probe.frames if task == Task.FOLD else SLICES[task]
    if part + 1 < slices:
        search.part = min(part + 1, Slice.max)
        return
    search.part = 0
    if task < Task.SCAN:
        search.task = task + 1
        return
    _weigh(search, baseband, budget)
    search.task = Task.MULTIPLY if probe.shift < probe.last_shift else Task.PLAN
    probe.shift = min(probe.shift + 1, REACH_KHZ)


@kernel
def spend(
    search: Search, channels: Any, replicas: Any, baseband: Baseband, rates: Rates, budget: Budget, idle: Any
) -> None:
    """Work until this frame's share is spent, with that of the `idle` channels. A debt is carried over."""
    if not search.has_begun and baseband.time < DEEP_MS:
        return
    search.has_begun, credit = (
        1,
        Credit(search.credit + budget.share + budget.is_unlimited + rules.IDLE_CHARGE * idle),
    )
    if credit <= 0:
        search.credit = credit
        return
    for _ in range(_MOST_SLICES):
        task, has_work = search.task, 1
        credit = Credit(credit - CHARGES[task])
        if task == Task.REPLICA:
            _hand_over(search, channels, replicas, baseband, rates)
        elif task != Task.PLAN:
            _go_on(search, baseband, rates, budget)
        elif not _plan(search, channels, baseband, budget):
            has_work = 0
        if not has_work or (credit <= 0 and not budget.is_unlimited):
            break
    search.credit = 0 if budget.is_unlimited else credit
