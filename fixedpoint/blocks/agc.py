"""Automatic gain control. The output cannot overflow, since the gain drops before a large sample meets it."""

from typing import Any

from fixedpoint import Fixed, Record, Table, Tracker, frexp, kernel, ldexp
from fixedpoint.blocks.common import sample_format
from fixedpoint.blocks.power import MeanPower, Share, averaged, power_of
from reference.blocks.agc import PEAK, TWIN, AgcParameters

Radicand = Fixed(16, 16, signed=False, rounding="floor", low=0.25)
InverseRoot = Fixed(32, 14, low=0.99, high=2.01)
Setting = Fixed(16, 16, signed=False)
Gain = Fixed(32, 18, low=0)
Rms = Fixed(32, 28, low=0)

inverse_root = Table(lambda power: power**-0.5, Radicand, InverseRoot, 1e-4)


class AgcParams(Record):
    level: Setting
    share: Share  # 1 / average
    attack: Share  # the mean is kept above this share of each sample's power
    least: MeanPower  # and above this


class AgcState(Record):
    power: MeanPower


def _kernels(sizes: Any) -> Any:
    Signal = sample_format(iq=sizes.iq)

    class Levelled(Record):
        output: Signal
        rms: Rms  # of the input

    @kernel
    def hold_level(state: AgcState, params: AgcParams, sample: Signal) -> Levelled:
        power = power_of(sample)
        mean = max(averaged(state.power, power, params.share), params.attack * power, params.least)
        state.power = mean
        mantissa, exponent = frexp(max(mean, MeanPower.eps))
        odd = exponent & 1
        radicand, octaves = Radicand(ldexp(mantissa, -odd)), (exponent + odd) >> 1
        inverse = inverse_root(radicand)
        gain = Gain(ldexp(inverse * params.level, -octaves))
        return Levelled(Signal(gain * sample), Rms(ldexp(inverse * radicand, octaves)))

    return hold_level


def _coefficients(parameters: AgcParameters) -> dict[str, float]:
    attack = (parameters.level / PEAK) ** 2
    return {"share": 1 / parameters.average, "attack": attack, "least": parameters.least_power}


agc = Tracker(TWIN, _kernels, _coefficients)
