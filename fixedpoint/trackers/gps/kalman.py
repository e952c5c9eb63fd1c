"""One extended Kalman filter over code phase, amplitude and the taps of a notch.

The update divides by the prediction error's standard deviation, not by its variance. Every factor then
has a known range whatever the jammer's power, and the covariance loses an exactly Hermitian product.
"""

import math
from typing import Any

from fixedpoint import Array, Complex, Fixed, Record, Table, abs2, frexp, kernel, ldexp, unrolled
from fixedpoint.trackers.gps.code import Code, in_period, replica
from fixedpoint.trackers.gps.formats import (
    Chips,
    CodePhase,
    Coefficient,
    Correction,
    Covariance,
    Cross,
    Innovation,
    Jacobian,
    Residual,
    Share,
    Slope,
    Variance,
    Whitening,
)
from reference.trackers.gps.parameters import AMPLITUDE_VARIANCE, DELAY_VARIANCE_CEILING, NOTCH_VARIANCE

# Positions in the covariance. The tap of lag m is at AMPLITUDE + m.
DELAY, AMPLITUDE, NOTCH = range(3)

_Mantissa = Fixed(32, 32, signed=False, rounding="floor", low=0.25)
_Root = Fixed(32, 29, rounding="floor", low=0.5, high=2.5)
_TopVariance = Fixed(30, 28, rounding="floor", low=0, high=1)

INVERSE_ROOT = Table(lambda mantissa: mantissa**-0.5, _Mantissa, _Root, 1e-5)


@kernel
def inverse_root(variance: Any) -> Whitening:
    """1 / sqrt(variance)."""
    mantissa, exponent = frexp(variance)
    odd = exponent & 1
    return Whitening(ldexp(INVERSE_ROOT(_Mantissa(ldexp(mantissa, -odd))), -((exponent + odd) >> 1)))


def kalman(order: int, randomised: bool) -> tuple[Any, Any, Any, Any]:
    """A filter's record and its kernels `start`, `correct` and `predict`, for one order of the notch.

    A `randomised` filter takes its derivatives a given `jitter` away from its code phase.
    """
    states = NOTCH + order
    rows = range(states)
    # Where the covariance of two states is kept. Loops are unrolled, so these are constants in C.
    pair = tuple(tuple(math.comb(max(row, column), 2) + min(row, column) for column in rows) for row in rows)

    class Filter(Record):
        """One estimate, with its covariance."""

        code_phase: CodePhase  # of the present sample
        coefficients: Array[Complex[Coefficient], 1 + order]  # the amplitude, then the tap of each lag
        variances: Array[Variance, states]  # of the code phase, then of the coefficients
        covariances: Array[Complex[Covariance], math.comb(states, 2)]  # below the diagonal, by rows

    @kernel
    def start(member: Filter, params: Any, code_phase: CodePhase) -> None:
        """Begin at `code_phase`, knowing nothing of the amplitude or the jammer."""
        member.code_phase = code_phase
        member.variances[DELAY] = params.delay_variance
        member.variances[AMPLITUDE] = Variance(AMPLITUDE_VARIANCE)
        for state in range(NOTCH, states):
            member.variances[state] = Variance(NOTCH_VARIANCE)

    @kernel
    def linearise(member: Filter, params: Any, code: Code, received: Any, jitter: Any, jacobian: Any) -> Any:
        """The prediction error behind the notch. Fills `jacobian` with the prediction's derivatives."""
        amplitude = member.coefficients[0]
        error = whitened_code = whitened_slope = Complex(0, 0)
        for lag in unrolled(range(1 + order)):
            position = Chips(member.code_phase) - lag * Chips(params.code_step)
            value, slope = replica(code, params, position)
            residual = received[lag] - Complex[Residual](amplitude * value)
            derivative = -residual
            if randomised:
                value, slope = replica(code, params, position + jitter)
                derivative = Complex[Residual](amplitude * value) - received[lag]
            if lag == 0:
                error += residual
                whitened_code += value
                whitened_slope += slope
            else:
                tap = member.coefficients[lag]
                error += tap * residual
                whitened_code += tap * value
                whitened_slope += tap * slope
                jacobian[AMPLITUDE + lag] = Complex[Jacobian](derivative)
        jacobian[DELAY] = Complex[Jacobian](amplitude * Complex[Slope](whitened_slope))
        jacobian[AMPLITUDE] = Complex[Jacobian](whitened_code)
        return Complex[Residual](error)

    @kernel
    def project(member: Filter, jacobian: Any, cross: Any) -> Any:
        """The variance that the states add to the prediction. Fills `cross` with their covariance with it."""
        variance = 0
        for row in unrolled(range(states)):
            total = _TopVariance(member.variances[row]) * jacobian[row].conjugate()
            for column in unrolled(range(states)):
                if column < row:
                    total += member.covariances[pair[row][column]] * jacobian[column].conjugate()
                if column > row:
                    total += (member.covariances[pair[column][row]] * jacobian[column]).conjugate()
            cross[row] = Complex[Cross](total)
            variance += (jacobian[row] * cross[row]).real
        return max(variance, 0)

    @kernel
    def correct(member: Filter, params: Any, code: Code, received: Any, jitter: Any) -> Any:
        """Learn from the newest sample. Returns its error in standard deviations, and 1 / that deviation."""
        jacobian = Array[Complex[Jacobian], states]()
        cross = Array[Complex[Cross], states]()
        error = linearise(member, params, code, received, jitter, jacobian)
        variance = params.noise + project(member, jacobian, cross)
        if params.outlier_scale > 0:
            variance = max(variance, abs2(Complex[Residual](error * params.outlier_scale)))
        whitening = inverse_root(variance)
        innovation = Complex[Innovation](error * whitening)

        shares = Array[Complex[Share], states]()
        for row in unrolled(range(states)):
            share = Complex[Share](cross[row] * whitening)
            shares[row] = share
            change = share * innovation
            if row == DELAY:
                member.code_phase = in_period(member.code_phase + Correction(change.real))
            else:
                coefficient = member.coefficients[row - AMPLITUDE]
                member.coefficients[row - AMPLITUDE] = Complex[Coefficient](coefficient + change)
            member.variances[row] = Variance(member.variances[row] - abs2(share))
            for column in unrolled(range(row)):
                covariance = member.covariances[pair[row][column]] - share * shares[column].conjugate()
                member.covariances[pair[row][column]] = Complex[Covariance](covariance)
        return innovation, whitening

    @kernel
    def predict(member: Filter, params: Any) -> None:
        """Let the amplitude fade and every variance grow, as far as its ceiling."""
        memory = params.amplitude_memory
        member.coefficients[0] = Complex[Coefficient](member.coefficients[0] * memory)
        for state in unrolled(range(states)):
            if state != AMPLITUDE:
                place = pair[state][AMPLITUDE]
                member.covariances[place] = Complex[Covariance](member.covariances[place] * memory)

        variance = member.variances[DELAY] + params.delay_drift
        member.variances[DELAY] = min(variance, Variance(DELAY_VARIANCE_CEILING))
        variance = member.variances[AMPLITUDE] - params.amplitude_leak * _TopVariance(
            member.variances[AMPLITUDE]
        )
        member.variances[AMPLITUDE] = Variance(
            min(variance + params.amplitude_drift, Variance(AMPLITUDE_VARIANCE))
        )
        for state in range(NOTCH, states):
            member.variances[state] = min(
                member.variances[state] + params.notch_drift, Variance(NOTCH_VARIANCE)
            )

    return Filter, start, correct, predict
