"""The carrier's extended Kalman filter.

The float filter turns the amplitude and its covariance by the frequency at every sample. This one turns the
sample back by an oscillator instead, which is the same filter with far fewer products.
"""

from typing import Any

from fixedpoint import Angle, Array, Complex, Record, kernel
from fixedpoint.trackers.carrier.receiver import Leaks, Rate, receiver, receiver_coefficients
from fixedpoint.trackers.tones.covariance import (
    FREQUENCY,
    IMAG,
    RATE,
    REAL,
    TAU,
    Change,
    Innovation,
    Lever,
    Tone,
    Variance,
    add_noise,
    change_of,
    covariance_type,
    in_turns,
    observe_tone,
    set_diagonal,
    shear,
    shrink,
    split,
)
from fixedpoint.trackers.tones.particles import decayed, faded
from fixedpoint.trackers.tones.samples import LOST, Sample, agreement_of, fine_phasor, modulus_of, turned_back
from reference.trackers.carrier.model import CarrierParameters, model_of


def kernels(sizes: Any) -> tuple[Any, Any]:
    has_rate = sizes.rate_state
    states = 4 if has_rate else 3

    class FilterParams(Record):
        leaks: Leaks
        start_variances: Array[Variance, states]  # of Re a, Im a, frequency and rate, with angles in turns
        step_variances: Array[Variance, states]
        noise_variance: Variance

    class Filter(Record):
        phase: Angle  # of the oscillator
        frequency: Angle
        rate: Rate
        amplitude: Complex[Tone]  # against the oscillator
        covariance: covariance_type(states)

    @kernel
    def restart(ekf: Filter, params: Any, amplitude: Any) -> None:
        ekf.phase, ekf.frequency, ekf.rate, ekf.amplitude = 0, 0, 0, Complex[Tone](amplitude)
        set_diagonal(ekf.covariance, params.start_variances)

    @kernel
    def predict(ekf: Filter, params: Any, centre: Angle) -> None:
        """Move on by one sample. An error of frequency moves the amplitude at right angles to itself."""
        covariance = ekf.covariance
        ekf.frequency = decayed(ekf.frequency, params.leaks.frequency)
        shrink(covariance, FREQUENCY, params.leaks.frequency)
        if has_rate:
            ekf.frequency = Angle(ekf.frequency + Angle(ekf.rate))
            add_noise(covariance, RATE, params.step_variances[RATE])
            shear(covariance, FREQUENCY, RATE, Lever(1), 0)
        add_noise(covariance, FREQUENCY, params.step_variances[FREQUENCY])
        ekf.phase = Angle(ekf.phase + centre + ekf.frequency)
        ekf.amplitude = faded(ekf.amplitude, params.leaks.amplitude, Tone)
        lever = Complex[Lever](ekf.amplitude * TAU)
        for part, push in ((REAL, Lever(-lever.imag)), (IMAG, lever.real)):
            shrink(covariance, part, params.leaks.amplitude)
            shear(covariance, part, FREQUENCY, push, 0)
            add_noise(covariance, part, params.step_variances[part])

    @kernel
    def advance(ekf: Filter, params: Any, centre: Angle, sample: Complex[Sample], use: Any) -> Any:
        """Predict, and correct by one sample."""
        predict(ekf, params, centre)
        turned = turned_back(sample, ekf.phase, fine_phasor)
        agreement, unexplained = agreement_of(turned, ekf.amplitude), False
        if use:
            changes = Array[Change, states]()
            innovation = Complex[Innovation](turned - ekf.amplitude)
            unexplained = observe_tone(ekf.covariance, innovation, params.noise_variance, changes) > LOST
            ekf.amplitude = Complex[Tone](ekf.amplitude + Complex[Innovation](changes[REAL], changes[IMAG]))
            ekf.frequency = Angle(ekf.frequency + change_of(changes, FREQUENCY))
            if has_rate:
                ekf.rate = Rate(ekf.rate + change_of(changes, RATE))
        return ekf.frequency, ekf.rate, modulus_of(ekf.amplitude), agreement, unexplained

    return receiver(Filter, FilterParams, restart, advance)


def coefficients(parameters: CarrierParameters) -> dict[str, Any]:
    model = model_of(parameters)
    return receiver_coefficients(parameters) | {
        "start_variances": in_turns(model.spacing**2 / 3, model.rate_spread**2 / 3, model.start_variance),
        "step_variances": in_turns(model.frequency_variance, model.rate_variance, model.amplitude_variance),
        "noise_variance": split(model.noise_variance),
    }
