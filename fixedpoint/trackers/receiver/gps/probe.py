"""One probe of the search: the best code phase of one satellite, at frequencies a whole kHz apart.

The last few milliseconds of signs are turned back by the part of the frequency below 1 kHz, and folded into
one code period. Whole kHz then only shift that period's spectrum. The work comes in slices of a few
thousand instructions.
"""

from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Fixed,
    Flag,
    Record,
    Word,
    abs2,
    clamp,
    floor,
    index_format,
    kernel,
    ldexp,
    unrolled,
)
from fixedpoint.trackers.receiver.gps.formats import (
    FRAME_WORDS,
    PHASORS,
    RING_WORDS,
    Baseband,
    Doppler,
    Lapse,
    Phase,
    Position,
    Prn,
    Rates,
    chip_at,
    exactly,
    phasor_index,
)
from fixedpoint.trackers.receiver.gps.transform import (
    CODE_GAIN,
    HALF,
    PAIRS,
    SIGNAL_GAIN,
    Bin,
    Spectrum,
    combine,
    keep,
    split,
)
from reference.trackers.gps.codes import CODE_CHIPS
from reference.trackers.receiver.gps.rules import BLOCK, DEEP_MS, FRAME, MOST_DOPPLER_HZ, POINTS, SLICES, Task

Score = Fixed(20, 8, signed=False, rounding="floor")
Milliseconds = Fixed(4, signed=False, low=1, high=DEEP_MS)
Slice = index_format(RING_WORDS // FRAME_WORDS + 1)
Shift = Fixed(5, low=-9, high=9, unit="kHz")
_Power = Fixed(32, 30, signed=False, overflow="wrap")
_POINT_BITS = POINTS.bit_length() - 1
_SIGN = exactly(1400 / 2**15)  # 16 samples of this size, at most, are folded onto a point


class Find(Record):
    score: Score  # 0 is none
    offset: Phase  # the code's phase less the clock's
    doppler: Doppler
    time: Lapse  # of the snapshot, in milliseconds
    milliseconds: Milliseconds


class Probe(Record):
    prn: Prn
    milliseconds: Milliseconds
    hertz: Fixed(26, 16, signed=False, high=1000)
    shift: Shift
    last_shift: Shift
    snapshot: Array[Array[Word, RING_WORDS], 2]
    reuses: Flag  # the last probe's snapshot
    frames: Slice  # of the snapshot
    time: Lapse
    clock: Phase  # at the snapshot's first sample
    code: Spectrum
    signal: Spectrum
    work: Spectrum
    peak: _Power
    peak_point: index_format(POINTS)
    total: _Power  # of the powers; by Parseval's theorem it fits


@kernel
def _write_chips(probe: Probe, part: Any) -> None:
    count, prn = POINTS // SLICES[Task.CHIPS], probe.prn
    for at in range(count):
        chip = chip_at(prn, Position(1 + ldexp((part * count + at) * CODE_CHIPS, -_POINT_BITS)))
        probe.code[part * count + at] = Bin(ldexp(1, -1) - chip, 0)


@kernel
def _take_snapshot(probe: Probe, baseband: Baseband, rates: Rates) -> None:
    frames = floor(probe.milliseconds * rates.period) // FRAME
    first = Word((baseband.now >> 5) - frames * FRAME_WORDS)
    for frame in range(frames):
        at = (first + frame * FRAME_WORDS) & (RING_WORDS - FRAME_WORDS)
        for word in unrolled(range(FRAME_WORDS)):
            for part in unrolled(range(2)):
                probe.snapshot[part][frame * FRAME_WORDS + word] = baseband.signs[part][at + word]
    probe.frames, probe.time = frames, baseband.time
    probe.clock = Phase(baseband.clock - frames * FRAME * rates.sample_step)


@kernel
def _fold(probe: Probe, rates: Rates, frame: Any) -> None:
    turn, step = Angle(probe.hertz * rates.turns_a_hertz), Phase(rates.sample_step)
    phase = Phase(probe.clock + frame * FRAME * rates.sample_step + ldexp(1, -1 - _POINT_BITS))
    corners = Array[Bin, 4]()
    for word in range(FRAME_WORDS):
        at = frame * FRAME_WORDS + word
        corner = Bin(PHASORS[phasor_index(Angle(-at * BLOCK * turn))] * Complex(_SIGN, _SIGN))
        corners[0], corners[1] = corner, Bin(-corner.imag, corner.real)
        corners[2], corners[3] = Bin(corner.imag, -corner.real), Bin(-corner.real, -corner.imag)
        i, q = probe.snapshot[0][at], probe.snapshot[1][at]
        for _ in range(BLOCK // 8):
            for bit in unrolled(range(8)):
                point = floor(ldexp(phase, _POINT_BITS))
                probe.signal[point] = Bin(probe.signal[point] + corners[(i >> bit & 1) + 2 * (q >> bit & 1)])
                phase = Phase(phase + step)
            i, q = i >> 8, q >> 8


@kernel
def _multiply(probe: Probe, part: Any) -> None:
    count, shift = HALF // SLICES[Task.MULTIPLY], probe.shift
    for number in range(count):
        at = part * count + number
        low = Bin(ldexp(probe.signal[(at + shift) % POINTS] * probe.code[at].conjugate(), 1))
        high = Bin(ldexp(probe.signal[(at + shift + HALF) % POINTS] * probe.code[at + HALF].conjugate(), 1))
        place = 2 * PAIRS[at]
        probe.work[place] = Bin(ldexp(low + high, -1))
        probe.work[place + 1] = Bin(ldexp(low - high, -1))


@kernel
def _scan(probe: Probe, part: Any) -> None:
    count = POINTS // SLICES[Task.SCAN]
    peak, total = (probe.peak, probe.total) if part else (_Power(0), _Power(0))
    for four in range(0, count, 4):
        first, powers = part * count + four, _Power(0)
        for at in unrolled(range(4)):
            powers = _Power(powers + abs2(probe.work[first + at]))
        total = _Power(total + powers)
        if powers > peak:  # seldom, once a few points have gone by
            for at in unrolled(range(4)):
                power = _Power(abs2(probe.work[first + at]))
                if power > peak:
                    peak, probe.peak_point = power, first + at
    probe.peak, probe.total = peak, total


@kernel
def work_on(probe: Probe, baseband: Baseband, rates: Rates, task: Any, part: Slice) -> None:
    """Do one slice of a task from CHIPS to SCAN."""
    if task == Task.COMBINE_PRODUCT or task == Task.COMBINE_SIGNAL or task == Task.COMBINE_CODE:
        combine(probe.work, part & 63)
    elif task == Task.MULTIPLY:
        _multiply(probe, part % SLICES[Task.MULTIPLY])
    elif task == Task.SCAN:
        _scan(probe, part % SLICES[Task.SCAN])
    elif task == Task.FOLD:
        _fold(probe, rates, part % (RING_WORDS // FRAME_WORDS))
    elif task == Task.CHIPS:
        _write_chips(probe, part % SLICES[Task.CHIPS])
    elif task == Task.SPLIT_CODE:
        split(probe.work, probe.code, part % SLICES[Task.SPLIT_CODE])
    elif task == Task.KEEP_CODE:
        keep(probe.code, probe.work, CODE_GAIN, part % SLICES[Task.KEEP_CODE])
    elif task == Task.CLEAR:
        for eight in range(0, HALF, 8):
            for at in unrolled(range(8)):
                probe.signal[part % 2 * HALF + eight + at] = Bin(0, 0)
    elif task == Task.SNAPSHOT and not probe.reuses:
        _take_snapshot(probe, baseband, rates)
    elif task == Task.SPLIT_SIGNAL:
        split(probe.work, probe.signal, part % SLICES[Task.SPLIT_SIGNAL])
    elif task == Task.KEEP_SIGNAL:
        keep(probe.signal, probe.work, SIGNAL_GAIN, part % SLICES[Task.KEEP_SIGNAL])


@kernel
def find_of(probe: Probe) -> Find:
    """What the last scan found."""
    score = Score(min(probe.peak, probe.total) * POINTS / max(probe.total, _Power.eps))
    doppler = Doppler(clamp(probe.hertz + 1000 * probe.shift, -MOST_DOPPLER_HZ, MOST_DOPPLER_HZ))
    return Find(score, ldexp(probe.peak_point, -_POINT_BITS), doppler, probe.time, probe.milliseconds)
