"""How a filter predicts the newest sample from its code replica and the samples before it."""

from typing import Any

from fixedpoint import Complex, Fixed, kernel, unrolled
from fixedpoint.trackers.gps.code import Code, replica
from fixedpoint.trackers.gps.formats import Chips, DelayJacobian, Error, Jacobian, Slope

# Positions in the Jacobian and the covariance. The tap of lag m is at AMPLITUDE + m.
DELAY, AMPLITUDE, NOTCH = range(3)

FullAmplitude = Fixed(31, 25)  # fills its word, so the top word of its product with a Slope is the result


def measurement(order: int, randomised: bool) -> Any:
    """The kernel `linearise`. If `randomised`, it takes its derivatives `jitter` chips from the estimate."""

    @kernel
    def linearise(member: Any, params: Any, code: Code, received: Any, jitter: Any, jacobian: Any) -> Any:
        """The prediction error behind the notch. Fills `jacobian` with the prediction's derivatives."""
        amplitude = member.coefficients[0]
        # What the earlier samples add to the residual, code and slope of the newest, which comes last.
        past_residual = past_value = past_slope = Complex(0, 0)
        for lag in unrolled(range(order, -1, -1)):
            position = Chips(member.code_phase) - lag * Chips(params.code_step)
            value, slope = replica(code, params, position)
            residual = received[lag] - Complex[Jacobian](amplitude * value)
            derivative = -residual
            if randomised:
                value, slope = replica(code, params, position + jitter)
                derivative = Complex[Jacobian](amplitude * value) - received[lag]
            if lag > 0:
                tap = member.coefficients[lag]
                past_residual += tap * residual
                past_value += tap * value
                past_slope += tap * slope
                jacobian[AMPLITUDE + lag] = Complex[Jacobian](derivative)
        whitened_slope = Complex[Slope](past_slope) + Slope(slope)
        whitened_value = Complex[Jacobian](past_value) + Jacobian(value)
        by_delay = Complex[DelayJacobian](Complex[FullAmplitude](amplitude) * whitened_slope)
        jacobian[DELAY] = Complex[Jacobian](by_delay)
        jacobian[AMPLITUDE] = Complex[Jacobian](whitened_value)
        return Complex[Error](past_residual) + Complex[Error](residual)

    return linearise
