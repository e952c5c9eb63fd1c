"""Formats and coefficients of the GPS trackers. The input is scaled so that the satellite has power 1.

Binary points are placed so that most products keep just their top 32 bits. Rounding is to nearest only
where a bias would add up from sample to sample.
"""

from typing import Any

import numpy as np

from fixedpoint import Array, Complex, Fixed, Flag, Record, Seed
from reference.trackers.gps.codes import CODE_CHIPS, POINTS_PER_CHIP, PRNS, pulse_table
from reference.trackers.gps.parameters import GpsParameters

# Room for a tone 60 dB above the satellite, on top of the loudest noise allowed.
Sample = Fixed(28, 16, low=-1900, high=1900)
Received = Fixed(29, 16, rounding="floor", low=-3810, high=3810)  # after carrier wipe-off

# Both phases add a step for ever, so a step's rounding error must be too small to matter after days.
CarrierPhase = Fixed(64, 64, overflow="wrap", unit="turns")
CodePhase = Fixed(64, 52, low=0, high=CODE_CHIPS, unit="chips")
CodeStep = Fixed(52, 52, signed=False, high=0.5, unit="chips a sample")
Chips = Fixed(32, 20, rounding="floor", unit="chips")
Correction = Fixed(32, 28, unit="chips")

Coefficient = Fixed(26, 20)  # the amplitude, and the taps of the notch
Jacobian = Fixed(29, 16, rounding="floor", low=-4000, high=4000)
DelayJacobian = Fixed(21, 11, rounding="floor", unit="a chip")
Slope = Fixed(32, 18, rounding="floor", unit="a chip")  # of the code behind the notch
Error = Fixed(32, 10, rounding="floor")  # of the prediction
Outlier = Fixed(26, 12, rounding="floor")  # the error over the root of outlier_limit

# The delay's variance changes by as little as 1e-12 a sample, which a single word would round away.
Variance = Fixed(62, 60, low=0, high=1)
Covariance = Fixed(29, 28)
Whitening = Fixed(32, 28, rounding="floor")  # 1 / the prediction error's standard deviation
Innovation = Fixed(32, 22, rounding="floor")  # the prediction error in standard deviations

# The next two are bounded by the variances (Cauchy-Schwarz), which intervals cannot see, so they are not
# checked. A share that outgrew its bound would take its variance below 0, and that is counted.
Cross = Fixed(32, 19, rounding="floor", overflow="wrap")  # covariance of a state with the prediction
Share = Fixed(31, 30, rounding="floor", overflow="wrap")  # Cross times Whitening

PulseValue = Fixed(16, 14, low=-1.5, high=1.5)
PulseSlope = Fixed(16, 11, low=-10, high=10, unit="a chip")

Noise = Fixed(55, 35, signed=False, low=2**-5)
Memory = Fixed(32, 30, low=0, high=1)
Leak = Fixed(31, 32, low=0)
Spread = Fixed(32, 20, low=0, high=4, unit="chips")
Prn = Fixed(6, signed=False, low=PRNS[0], high=PRNS[-1])
Countdown = Fixed(16, signed=False)


class PulsePoint(Record):
    """The band-limited code at one point of a chip."""

    value: PulseValue
    slope: PulseSlope


class Params(Record):
    """What a tracker needs to follow one satellite."""

    code_phase: CodePhase  # the chip expected at the first sample
    code_step: CodeStep  # (1.023e6 + Doppler / 1540) / sample rate
    carrier_step: CarrierPhase  # Doppler / sample rate
    noise: Noise  # power of the noise behind the notch
    delay_variance: Variance  # of code_phase at the start
    delay_drift: Variance  # process noise a sample
    amplitude_drift: Variance  # process noise a sample
    notch_drift: Variance  # process noise a sample
    amplitude_memory: Memory  # share of the amplitude kept a sample
    amplitude_leak: Leak  # 1 - amplitude_memory^2
    outlier_scale: Memory  # 1 / sqrt(outlier_limit), or 0 for no limit
    report_samples: Countdown  # from one reported row to the next
    prn: Prn  # the satellite's code number
    pulses: Array[Array[PulsePoint, POINTS_PER_CHIP + 1], 8]  # by bits of the last, this and the next chip


class GsfParams(Params):
    """What a Gaussian sum filter needs to follow one satellite."""

    spread: Spread  # the filters start evenly over code_phase +- spread


class MvtParams(Params):
    """What a particle filter needs to follow one satellite."""

    seed: Seed


class Estimate(Record):
    """The satellite at this sample."""

    code_phase: Chips  # the chip being received, from 0 to 1023
    amplitude_re: Coefficient
    amplitude_im: Coefficient
    ready: Flag  # set on the rows to report


Input = Complex[Sample]


def coefficients(parameters: GpsParameters) -> dict[str, Any]:
    """The value of each field of `Params` and its subclasses."""
    offsets, variance = parameters.prior()
    derived = {
        "code_step": parameters.code_step,
        "carrier_step": parameters.doppler_hz / parameters.sample_rate,
        "noise": parameters.whitened_variance,
        "delay_variance": variance,
        "amplitude_leak": 1 - parameters.amplitude_memory**2,
        "outlier_scale": parameters.outlier_share**0.5,
        "report_samples": parameters.report_samples,
        "pulses": _pulses(parameters.pulse_width),
    }
    copied = ("code_phase", "delay_drift", "amplitude_drift", "notch_drift", "amplitude_memory", "prn")
    spread = {"spread": offsets.max()} if offsets.any() else {}
    return derived | spread | {name: getattr(parameters, name) for name in copied}


def _pulses(width: float) -> list[list[dict[str, float]]]:
    """One chip's length of the code for each run of three bits, the earliest in the lowest place."""
    pulse = pulse_table(width)
    thirds = np.array([pulse[start * POINTS_PER_CHIP :][: POINTS_PER_CHIP + 1] for start in (2, 1, 0)])
    signs = 1 - 2 * (np.arange(8)[:, None] >> np.arange(3) & 1)
    sums = np.tensordot(signs, thirds, 1)
    return [[{"value": value, "slope": slope} for value, slope in chip] for chip in sums]
