"""The extended Kalman filter of the harmonic and the chirp.

The paper measures `amplitude + j amplitude (k dw + k^2 dr)`. Here the covariance is sheared so that this sum
is itself the amplitude state, measured directly, and sheared back.
"""

from typing import Any

import numpy as np

from fixedpoint import Angle, Array, Complex, Fixed, Record, frexp, kernel, unrolled
from fixedpoint.trackers.harmonic.common import (
    Progress,
    Start,
    begin,
    estimate_type,
    phase_of,
    report,
    start_coefficients,
    take,
    tone_type,
)
from fixedpoint.trackers.tones.covariance import (
    FREQUENCY,
    IMAG,
    RATE,
    REAL,
    TAU,
    Change,
    Exponent,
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
from fixedpoint.trackers.tones.samples import LOST, Sample, fine_phasor, turned_back
from reference.trackers.harmonic.model import HarmonicParameters, model_of

Stretch = Fixed(32, 28)
Slope = Fixed(48, 36, unit="turns a sample")
Radians = Fixed(32, 24)


@kernel
def couple(covariance: Any, amplitude: Complex[Tone], k: Any, chirp: bool) -> None:
    """Add to the amplitude state what errors of frequency and rate do to this sample."""
    mantissa, exponent = frexp(k)
    lever = Complex[Lever](amplitude * Stretch(mantissa * TAU))
    shear(covariance, REAL, FREQUENCY, Lever(-lever.imag), exponent)
    shear(covariance, IMAG, FREQUENCY, lever.real, exponent)
    if chirp:
        lever = Complex[Lever](lever * mantissa)
        shear(covariance, REAL, RATE, Lever(-lever.imag), Exponent(2 * exponent))
        shear(covariance, IMAG, RATE, lever.real, Exponent(2 * exponent))


def kernels(chirp: bool) -> tuple[Any, Any]:
    states = 4 if chirp else 3
    Estimate = estimate_type(chirp)

    class Params(Record):
        start: Start
        start_variances: Array[Variance, states]  # of Re A, Im A, frequency and rate, with angles in turns
        step_variances: Array[Variance, states]
        noise_variance: Variance

    class State(Record):
        progress: Progress
        mean: tone_type("Belief", Tone, chirp)
        covariance: covariance_type(states)

    @kernel
    def init(state: State, params: Params) -> None:
        """Start from the given state."""
        begin(state.progress, params.start)
        state.mean.frequency = 0
        if chirp:
            state.mean.rate = 0
        state.mean.amplitude = Complex[Tone](params.start.amplitude)
        set_diagonal(state.covariance, params.start_variances)

    @kernel
    def predict(state: State, params: Params) -> None:
        """Move on by one sample."""
        mean, leak = state.mean, params.start.leak
        mean.frequency = decayed(mean.frequency, leak)
        if chirp:
            mean.rate = decayed(mean.rate, leak)
        mean.amplitude = faded(mean.amplitude, leak, Tone)
        for index in unrolled(range(states)):
            shrink(state.covariance, index, leak)
            add_noise(state.covariance, index, params.step_variances[index])

    @kernel
    def correct(state: State, params: Params, sample: Complex[Sample], k: Any) -> Any:
        """Take the sample in. Returns the exponent of its density."""
        mean, changes = state.mean, Array[Change, states]()
        predicted = mean.amplitude
        innovation = Complex[Innovation](
            turned_back(sample, phase_of(mean, k, chirp), fine_phasor) - predicted
        )
        couple(state.covariance, predicted, k, chirp)
        misfit = observe_tone(state.covariance, innovation, params.noise_variance, changes)
        couple(state.covariance, Complex[Tone](-predicted), k, chirp)
        slope = Slope(change_of(changes, FREQUENCY))
        mean.frequency = Angle(mean.frequency + slope)
        if chirp:
            mean.rate = Angle(mean.rate + change_of(changes, RATE))
            slope = Slope(slope + k * Slope(change_of(changes, RATE)))
        turn = Radians(Radians(k * slope) * TAU)
        change = Complex[Tone](changes[REAL], changes[IMAG]) - Complex[Tone](predicted * Complex(0, turn))
        mean.amplitude = Complex[Tone](predicted + change)
        return misfit

    @kernel
    def step(state: State, params: Params, sample: Complex[Sample]) -> Estimate:
        """Predict, and correct by one sample."""
        k, turned, use = take(state.progress, params.start, sample, chirp)
        predict(state, params)
        unexplained = False
        if use:
            unexplained = correct(state, params, turned, k) > LOST
        return report(state.progress, params.start, state.mean, unexplained, chirp)

    return init, step


def coefficients(parameters: HarmonicParameters) -> dict[str, Any]:
    model = model_of(parameters)
    return {
        "start": start_coefficients(parameters),
        "start_variances": in_turns(*np.diag(model.start_covariance)[:3]),
        "step_variances": in_turns(*np.diag(model.step_covariance)[:3]),
        "noise_variance": split(model.noise_variance),
    }
