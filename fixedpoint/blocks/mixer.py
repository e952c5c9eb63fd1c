"""Moves a frequency to 0. Only a complex sample whose magnitude is over 1 can saturate."""

from typing import Any

from fixedpoint import Angle, Complex, Record, Tracker, kernel, phasor
from fixedpoint.blocks.common import sample_format
from fixedpoint.blocks.oscillator import turned
from reference.blocks.mixer import TWIN

wide_phasor = phasor.within(4e-9)


class MixerParams(Record):
    frequency: Angle  # turns a sample


class MixerState(Record):
    phase: Angle


def _kernels(sizes: Any) -> Any:
    Level, is_wide = sample_format(sizes.bits), sizes.bits == 32

    @kernel
    def mix(
        state: MixerState, params: MixerParams, sample: Complex[Level] if sizes.iq else Level
    ) -> Complex[Level]:
        phase = state.phase
        state.phase = Angle(phase + params.frequency)
        if is_wide:
            return Complex[Level](sample * wide_phasor(Angle(-phase)))
        return Complex[Level](turned(sample, phase))

    return mix


mixer = Tracker(TWIN, _kernels)
