"""The notch that all satellites share. It leaves only signs.

A tone of the expected frequency and sweep is fitted to each block and subtracted. That is a projection,
so unlike a recursive notch it delays no part of the band, and the code phase keeps no bias. The phase
between the block's halves corrects frequency and sweep; after a hop they are measured afresh.
"""

import math
from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Fixed,
    Record,
    Word,
    abs2,
    atan2,
    clamp,
    frexp,
    kernel,
    ldexp,
    unrolled,
)
from fixedpoint.trackers.receiver.gps.formats import PHASORS, Phasor, exactly, phasor_index
from reference.trackers.receiver.gps.rules import BLOCK, FIT_MEMORY, JAMMED_FIT, RATE_DOUBTS, STRONG_FIT

_HALF = BLOCK // 2
_MEMORY_BITS = FIT_MEMORY.bit_length() - 1
Fit = Fixed(17, 14, signed=False, rounding="floor", high=4)
JAMMED, _STRONG = exactly(JAMMED_FIT), Fit(STRONG_FIT)
# By Cauchy and Schwarz a half's sum is at most 4 times the root of the block's power.
_Scaled = Complex[Fixed(16, 14, rounding="floor", overflow="wrap")]
_Power = Fixed(15, 14, signed=False, rounding="floor", overflow="wrap")
_Square, _Turned = Fixed(32, 28, signed=False, overflow="wrap"), Fixed(30, 28, overflow="wrap")
_Lagged = Complex[Fixed(24, 22, rounding="floor", overflow="wrap")]
_Energy = Fixed(38, 30)
# Of two samples, and of a block. They wrap only where samples are clipped at -1 - j. The second starts
# with what its rounding can lose, or a signal of a few steps would seem to fit any tone.
_Powers = Fixed(32, 30, signed=False, overflow="wrap")
_Coarse = Fixed(32, 26, signed=False, rounding="floor", overflow="wrap")
_Mean = Fixed(18, 15)
_Radians = Fixed(16, 13, rounding="floor", overflow="wrap")
_Length = Fixed(18, 15, signed=False, rounding="floor", overflow="wrap")
_TURNS_A_RADIAN = Fixed(16, 17)(1 / math.tau)
_Amplitude = Complex[Fixed(16, 15)]
_Residue = Fixed(32, 25, overflow="wrap")
_angle_of = atan2.within(3e-5)
_MOST = exactly(1 - 2.0**-15)


class Notch(Record):
    frequency: Angle  # turns a sample, expected in the middle of the next block
    sweep: Angle  # its change in a sample
    usual_fit: Fit
    last_fit: Fit
    tones: Array[Phasor, BLOCK]  # of the last block
    opposite: _Amplitude  # of the tone there
    doubts: Fixed(2, signed=False, high=RATE_DOUBTS)  # fresh frequencies since the last strong fit


@kernel
def _with_sign(word: Word, value: Any) -> Word:
    return (word >> 1) | (Word(ldexp(_Residue(value), 25)) & 0x80000000)


@kernel
def signs_of(samples: Any, first: Any) -> Any:
    """Of I and of Q in the block from `first` on."""
    i, q = Word(0), Word(0)
    for eight in range(first, first + BLOCK, 8):
        for at in unrolled(range(8)):
            sample = ldexp(samples[eight + at], 6)
            i, q = _with_sign(i, sample.real), _with_sign(q, sample.imag)
    return i, q


@kernel
def _lagged(samples: Any, first: Any, exponent: Any) -> Any:
    """The mean turn from one sample to the next over half a block, as a vector."""
    real, imag = _Energy(0), _Energy(0)
    for at in unrolled(range(1, _HALF)):
        product = samples[first + at] * samples[first + at - 1].conjugate()
        real, imag = real + product.real, imag + product.imag
    return _Lagged(ldexp(real, -exponent), ldexp(imag, -exponent))


@kernel
def _measure(notch: Notch, samples: Any, first: Any, power: _Power, exponent: Any) -> None:
    late = _lagged(samples, first + _HALF, exponent)
    frequency = _angle_of(late.imag, late.real)
    if notch.doubts < RATE_DOUBTS:
        notch.doubts = min(notch.doubts + 1, RATE_DOUBTS)
    elif abs2(late) > ldexp(3 * power, -3) ** 2:
        early = _lagged(samples, first, exponent)
        notch.sweep = Angle(ldexp(Angle(frequency - _angle_of(early.imag, early.real)), -4))
    else:
        notch.sweep = 0
    notch.frequency = Angle(frequency - _HALF // 2 * notch.sweep)


@kernel
def _correct(notch: Notch, turned: Any, fit: Fit) -> None:
    """Near 0 the ratio is the angle, and it stays within 2 radians."""
    length = _Length(max(turned.real, 0) + ldexp(abs(turned.imag), -1)) + _Length.eps
    error = Angle(ldexp(_Radians(turned.imag / length) * _TURNS_A_RADIAN, -6))  # a quarter, in turns a sample
    if fit > _STRONG:
        notch.frequency = Angle(notch.frequency + 3 * error)
        notch.sweep = Angle(notch.sweep + Angle(ldexp(Angle(3 * error), -6)))
        notch.doubts = 0
    else:
        notch.frequency = Angle(notch.frequency + error)
        notch.sweep = Angle(notch.sweep + Angle(ldexp(error, -8)))


@kernel
def _mixed(notch: Notch, samples: Any, first: Any, half: Any, angle: Angle, turn: Angle, energy: Any) -> Any:
    """Half a block's sum with the tone taken off; then angle, turn and energy as they stand after it.

    The frequency moves in steps of four samples, which is 47 dB from a sweep of the band each millisecond.
    """
    total, sweep = Complex(_Residue(0), _Residue(0)), Angle(4 * notch.sweep)
    for eight in range(half, half + _HALF, 8):
        for pair in unrolled(range(0, 8, 2)):
            powers = _Powers(0)
            for at in unrolled(range(pair, pair + 2)):
                tone, sample = PHASORS[phasor_index(angle)], samples[first + eight + at]
                notch.tones[eight + at] = tone
                total = Complex[_Residue](total + sample * tone.conjugate())
                powers, angle = _Powers(powers + abs2(sample)), Angle(angle + turn)
            energy = _Coarse(energy + _Coarse(powers))
            if pair % 4:
                turn = Angle(turn + sweep)
    return total, angle, turn, energy


@kernel
def subtract_tone(notch: Notch, samples: Any, first: Any) -> Any:
    """The signs that are left of the block from `first` on."""
    turn = Angle(notch.frequency - 27 * Angle(ldexp(notch.sweep, -1)))
    early, angle, turn, energy = _mixed(notch, samples, first, 0, 0, turn, _Coarse(_HALF * _Coarse.eps))
    late, angle, turn, energy = _mixed(notch, samples, first, _HALF, angle, turn, energy)
    total = max(energy, _HALF * _Coarse.eps)
    _, exponent = frexp(total)
    root = (exponent + 1) >> 1
    power = _Power(ldexp(total, -2 * root))
    before, after = _Scaled(ldexp(early, -2 - root)), _Scaled(ldexp(late, -2 - root))
    fit, usual = Fit(min(_Square(abs2(before) + abs2(after)), 1) / max(power, ldexp(1, -2))), notch.usual_fit
    if 2 * fit < usual or max(fit, usual) < JAMMED:
        _measure(notch, samples, first, power, 2 * root)
    elif 1 - fit <= 4 * (1 - notch.last_fit) + ldexp(1, -10):  # else the tone has hopped near the block's end
        _correct(notch, Complex[_Turned](after * before.conjugate()), fit)
    usual = Fit(clamp(usual + ldexp(fit - usual, -_MEMORY_BITS), 0, 1))
    notch.usual_fit, notch.last_fit = usual, fit
    notch.frequency = Angle(notch.frequency + BLOCK * notch.sweep)
    if usual <= JAMMED and fit <= _STRONG:
        return signs_of(samples, first)
    mean = Complex[_Mean](ldexp(Complex[_Residue](-early - late), -5))
    notch.opposite = _Amplitude(clamp(mean.real, -1, _MOST), clamp(mean.imag, -1, _MOST))
    i, q = Word(0), Word(0)
    for eight in range(0, BLOCK, 8):
        for at in unrolled(range(8)):
            left = Complex[_Residue](notch.opposite * notch.tones[eight + at] + samples[first + eight + at])
            i, q = _with_sign(i, left.real), _with_sign(q, left.imag)
    return i, q
