"""A linear Kalman filter. The states saturate at ±16, and the output at full scale.

The covariance does not depend on the samples, so the host runs it in advance and scales each state's row and
column to a greatest variance of 1/2. It then cannot overflow.
"""

from typing import Any

import numpy as np

from fixedpoint import Array, Fixed, Record, Tracker, dot, kernel, ldexp, reciprocal
from fixedpoint.blocks.common import Sample
from reference import ParameterError
from reference.blocks.kalman import TWIN, KalmanParameters, Model, model_of, run_filter

Mean = Fixed(32, 27)
Entry = Fixed(28, 23)
Gain = Fixed(32, 27)
Covariance = Fixed(32, 28)
ScaledGain = Fixed(32, 20)

_FORESEEN_STEPS = 20_000
_WIDEST_RANGE = 1e6  # of a variance, which leaves its least value 7 bits


def _kernels(sizes: Any) -> Any:
    count = sizes.states

    class MeanModel(Record):
        transition: Array[Array[Entry, count], count]
        observation: Array[Entry, count]
        gains: Array[Gain, count]  # as they settle, or else what turns a scaled gain into the state's own

    class ScaledModel(Record):
        transition: Array[Array[Entry, count], count]
        observation: Array[Entry, count]
        process: Array[Array[Covariance, count], count]
        start: Array[Array[Covariance, count], count]
        noise: Covariance

    class SteadyParams(Record):
        model: MeanModel

    class Params(SteadyParams):
        scaled: ScaledModel

    class SteadyState(Record):
        predicted: Array[Mean, count]

    class State(SteadyState):
        covariance: Array[Array[Covariance, count], count]  # of the prediction, scaled

    class Estimate(Record):
        output: Sample  # the measurement without its noise
        states: Array[Mean, count]

    @kernel
    def follow(predicted: Array[Mean, count], model: MeanModel, gains: Any, sample: Sample) -> Estimate:
        """Correct the prediction by the sample, and predict the next."""
        estimate, surprise = Estimate(), Mean(sample - dot(model.observation, predicted))
        for row in range(count):
            estimate.states[row] = Mean(predicted[row] + gains[row] * surprise)
        estimate.output = Sample(dot(model.observation, estimate.states))
        for row in range(count):
            predicted[row] = Mean(dot(model.transition[row], estimate.states))
        return estimate

    @kernel
    def steady_step(state: SteadyState, params: SteadyParams, sample: Sample) -> Estimate:
        return follow(state.predicted, params.model, params.model.gains, sample)

    @kernel
    def predict(covariance: Any, scaled: ScaledModel) -> None:
        """One triangle is worked out and mirrored, since rounding would let the two drift apart."""
        half = Array[Array[Covariance, count], count]()
        for row in range(count):
            for column in range(count):
                half[row][column] = Covariance(dot(scaled.transition[row], covariance[column]))
        for row in range(count):
            for column in range(row + 1):
                entry = Covariance(dot(half[row], scaled.transition[column]) + scaled.process[row][column])
                covariance[row][column] = covariance[column][row] = entry

    @kernel
    def init(state: State, params: Params) -> None:
        state.covariance = params.scaled.start

    @kernel
    def step(state: State, params: Params, sample: Sample) -> Estimate:
        covariance, scaled = state.covariance, params.scaled
        seen, gains = Array[Covariance, count](), Array[Gain, count]()
        for row in range(count):
            seen[row] = Covariance(dot(covariance[row], scaled.observation))
        variance = Covariance(max(dot(seen, scaled.observation), 0) + scaled.noise)
        mantissa, exponent = reciprocal(max(variance, Covariance.eps))
        for row in range(count):
            gain = ScaledGain(ldexp(seen[row] * Covariance(mantissa), exponent))
            gains[row] = Gain(gain * params.model.gains[row])
            for column in range(row + 1):
                entry = Covariance(covariance[row][column] - gain * seen[column])
                covariance[row][column] = covariance[column][row] = entry
        predict(covariance, scaled)
        return follow(state.predicted, params.model, gains, sample)

    return steady_step if sizes.steady else (init, step)


def _scales(model: Model) -> np.ndarray:
    """For each state, the root of twice its greatest variance."""
    mean, covariance = np.zeros(len(model.start)), model.start.copy()
    variances = run_filter(np.zeros(_FORESEEN_STEPS), mean, covariance, model)[:, 1]
    greatest = variances.max(0)
    if np.any(greatest > _WIDEST_RANGE * variances[-1]):
        raise ParameterError(
            f"A state's variance falls by a factor of {np.max(greatest / variances[-1]):.2g} as the filter "
            f"settles, and fixed point holds {_WIDEST_RANGE:g}. Lower start, or set steady=true."
        )
    return np.sqrt(2 * greatest)


def _coefficients(parameters: KalmanParameters) -> dict[str, Any]:
    transition, observation, process, noise, start = model = model_of(parameters)
    means = {"transition": transition, "observation": observation}
    if parameters.steady:
        return {"model": means | {"gains": start @ observation / (observation @ start @ observation + noise)}}
    scales = _scales(model)
    unit, areas = np.sqrt((np.abs(observation) @ scales) ** 2 + noise), np.outer(scales, scales)
    scaled = {
        "transition": transition * scales / scales[:, None],
        "observation": observation * scales / unit,
        "process": process / areas,
        "start": start / areas,
        "noise": noise / unit**2,
    }
    return {"model": means | {"gains": scales / unit}, "scaled": scaled}


kalman = Tracker(TWIN, _kernels, _coefficients)
