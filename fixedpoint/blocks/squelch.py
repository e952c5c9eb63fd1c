"""Power and noise meter with a squelch. Nothing can overflow."""

from typing import Any

from fixedpoint import Fixed, Flag, Record, Tracker, kernel
from fixedpoint.blocks.common import sample_format
from fixedpoint.blocks.power import MeanPower, Power, Share, averaged, power_of
from reference.blocks.squelch import LEAST_NOISE, NOISE_AVERAGES, SETTLING, TWIN, SquelchParameters

Ratio = Fixed(31, 17, signed=False)
Count = Fixed(31, signed=False, unit="samples")

_LEAST_NOISE = Power(LEAST_NOISE)


class SquelchParams(Record):
    share: Share  # 1 / average
    noise_share: Share  # the same for the floor
    creep: Share  # 1 / patience
    opening: Ratio  # of power to noise
    closing: Ratio
    settling: Count


class SquelchState(Record):
    power: MeanPower
    noise: MeanPower
    seen: Count  # it stops counting once it has settled
    open: Flag


def _kernels(sizes: Any) -> Any:
    Signal = sample_format(iq=sizes.iq)

    class Metered(Record):
        output: Signal  # the input, or 0 while shut
        power: Power
        noise: Power
        open: Flag

    @kernel
    def meter(state: SquelchState, params: SquelchParams, sample: Signal) -> Metered:
        state.power = averaged(state.power, power_of(sample), params.share)
        power, floor, seen = Power(state.power), Power(state.noise), state.seen
        if seen < params.settling:
            state.seen, noise = Count(seen + 1), state.power
        elif state.open:
            noise = min(state.noise + params.creep * floor, state.power)
        else:
            # A floor that is far too high was learnt from a signal, and is dropped quickly.
            share = params.share if floor > params.opening * power else params.noise_share
            noise = averaged(state.noise, power, share)
        state.noise = max(noise, _LEAST_NOISE)
        floor = Power(state.noise)
        state.open = power > floor * (params.closing if state.open else params.opening)
        return Metered(sample if state.open else Signal(0), power, floor, state.open)

    return meter


def _coefficients(parameters: SquelchParameters) -> dict[str, float]:
    return {
        "share": 1 / parameters.average,
        "noise_share": 1 / (NOISE_AVERAGES * parameters.average),
        "creep": 1 / parameters.patience,
        "opening": 10 ** (parameters.open_db / 10),
        "closing": 10 ** (parameters.close_db / 10),
        "settling": SETTLING * parameters.average,
    }


squelch = Tracker(TWIN, _kernels, _coefficients)
