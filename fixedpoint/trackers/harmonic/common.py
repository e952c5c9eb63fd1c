"""What every harmonic and chirp filter does before and after its own work.

Frequency and rate are tracked as offsets from their starting values, in turns. Each kernel that takes
`chirp` gets it as a constant, so the harmonic's code has no trace of a rate.
"""

import math
from typing import Any

from fixedpoint import Angle, Complex, Fixed, Flag, Record, kernel
from fixedpoint.trackers.tones.particles import Leak, Mean
from fixedpoint.trackers.tones.samples import (
    Gate,
    Modulus,
    Sample,
    Screen,
    admit,
    fine_phasor,
    limited,
    modulus_of,
    turned_back,
)
from reference.trackers.harmonic.model import HarmonicParameters, model_of

# The model has long lost its meaning when this runs out. It then saturates, which is counted.
Count = Fixed(16, low=0, unit="samples")


class Start(Record):
    """The starting state, and what every method is told."""

    frequency: Angle  # turns a sample
    rate: Angle  # turns a sample^2
    amplitude: Complex[Mean]
    leak: Leak  # 1 - decay
    gate: Gate  # a modulus further than this from the tracked amplitude is an outlier


class Progress(Record):
    count: Count  # samples so far
    screen: Screen


class HarmonicEstimate(Record):
    frequency: Angle  # factor of k in the phase
    amplitude: Modulus
    lost: Flag  # 1 where nothing that the filter expects explains the sample


class ChirpEstimate(Record):
    frequency: Angle  # factor of k in the phase
    rate: Angle  # factor of k^2 in the phase
    amplitude: Modulus
    lost: Flag  # 1 where nothing that the filter expects explains the sample


def estimate_type(chirp: bool) -> Any:
    return ChirpEstimate if chirp else HarmonicEstimate


def start_coefficients(parameters: HarmonicParameters) -> dict[str, Any]:
    model = model_of(parameters)
    return {
        "frequency": model.frequency / math.tau,
        "rate": model.rate / math.tau,
        "amplitude": model.amplitude,
        "leak": 1 - model.decay,
        "gate": min(model.gate, float(Gate.max)),
    }


@kernel
def phase_of(motion: Any, k: Any, chirp: bool) -> Any:
    """`rate k^2 + frequency k`, of anything that has these fields."""
    if chirp:
        return Angle(Angle(motion.frequency + motion.rate * k) * k)
    return Angle(motion.frequency * k)


@kernel
def begin(progress: Progress, start: Start) -> None:
    progress.count = 0
    progress.screen = Screen(modulus_of(start.amplitude), False)


@kernel
def take(progress: Progress, start: Start, sample: Complex[Sample], chirp: bool) -> Any:
    """Returns the sample's number k, the sample turned back by the starting values, and whether to use it."""
    progress.count = Count(progress.count + 1)
    k = max(progress.count, 1)
    turned = limited(turned_back(sample, phase_of(start, k, chirp), fine_phasor))
    return k, turned, admit(progress.screen, start.gate, sample)


@kernel
def report(progress: Progress, start: Start, mean: Any, unexplained: Any, chirp: bool) -> Any:
    """The output for a mean state."""
    progress.screen.level = modulus_of(mean.amplitude)
    frequency, lost = Angle(start.frequency + mean.frequency), progress.screen.outlier or unexplained
    if chirp:
        return ChirpEstimate(frequency, Angle(start.rate + mean.rate), progress.screen.level, lost)
    return HarmonicEstimate(frequency, progress.screen.level, lost)


def tone_type(name: str, amplitude_format: Fixed, chirp: bool) -> Any:
    """The record of one state: a particle, or a mean."""
    fields = {
        "frequency": Angle,
        **({"rate": Angle} if chirp else {}),
        "amplitude": Complex[amplitude_format],
    }
    return type(name, (Record,), {"__annotations__": fields})
