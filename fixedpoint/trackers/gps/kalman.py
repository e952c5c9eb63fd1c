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
    DelayJacobian,
    Error,
    Outlier,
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
# The same values with more fraction bits, so that a product's top word is the result.
_FullAmplitude = Fixed(31, 25)
_FadingAmplitude = Fixed(28, 22)
_FadingCovariance = Fixed(31, 30)
_Change = Fixed(32, 20)
_Learnt = Fixed(32, 28)

INVERSE_ROOT = Table(lambda mantissa: mantissa**-0.5, _Mantissa, _Root, 1e-5)


@kernel
def inverse_root(variance: Any) -> Whitening:
    """1 / sqrt(variance)."""
    mantissa, exponent = frexp(variance)
    odd = exponent & 1
    return Whitening(ldexp(INVERSE_ROOT(_Mantissa(ldexp(mantissa, -odd))), -((exponent + odd) >> 1)))


@kernel
def product(first: Any, second: Any, Part: Any) -> Any:
    """A complex product whose four real products are each rounded to `Part`, so no sum needs two words."""
    real = Part(first.real * second.real) - Part(first.imag * second.imag)
    return Complex(real, Part(first.real * second.imag) + Part(first.imag * second.real))


def kalman(order: int, randomised: bool) -> tuple[Any, Any, Any, Any]:
    """A filter's record and its kernels `start`, `correct` and `predict`, for one order of the notch.

    A `randomised` filter takes its derivatives a given `jitter` away from its code phase.
    """
    states = NOTCH + order
    rows = range(states)
    # The delay's Cross is kept scaled up. Its rounding error would otherwise drain a small variance to 0.
    extra_bits = tuple(4 if row == DELAY else 0 for row in rows)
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
        # What the earlier samples add to the newest one's residual, code and slope.
        past_residual = past_value = past_slope = Complex(0, 0)
        for lag in unrolled(range(order, -1, -1)):
            position = Chips(member.code_phase) - lag * Chips(params.code_step)
            value, slope = replica(code, params, position)
            residual = received[lag] - Complex[Jacobian](amplitude * value)
            if randomised:
                value, slope = replica(code, params, position + jitter)
            if lag > 0:
                tap = member.coefficients[lag]
                past_residual += tap * residual
                past_value += tap * value
                past_slope += tap * slope
                jacobian[AMPLITUDE + lag] = Complex[Jacobian](amplitude * value) - received[lag]
        whitened_slope = Complex[Slope](past_slope) + Slope(slope)
        jacobian[DELAY] = Complex[DelayJacobian](Complex[_FullAmplitude](amplitude) * whitened_slope)
        jacobian[AMPLITUDE] = Complex[Jacobian](past_value) + Jacobian(value)
        return Complex[Error](past_residual) + Complex[Error](residual)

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
            cross[row] = Complex[Cross](ldexp(total, extra_bits[row]))
            variance += (jacobian[row] * Complex[Cross](ldexp(cross[row], -extra_bits[row]))).real
        return max(variance, 0)

    @kernel
    def correct(member: Filter, params: Any, code: Code, received: Any, jitter: Any) -> Any:
        """Learn from the newest sample. Returns its error in standard deviations, and 1 / that deviation."""
        jacobian = Array[Complex[Jacobian], states]()
        cross = Array[Complex[Cross], states]()
        error = linearise(member, params, code, received, jitter, jacobian)
        variance = params.noise + project(member, jacobian, cross)
        if params.outlier_scale > 0:
            variance = max(variance, abs2(Complex[Outlier](error * params.outlier_scale)))
        whitening = inverse_root(variance)
        shares = Array[Complex[Share], states]()
        for row in unrolled(range(states)):
            shares[row] = Complex[Share](ldexp(cross[row], -extra_bits[row]) * whitening)
        innovation = Complex[Innovation](error * whitening)

        for row in unrolled(range(states)):
            share = shares[row]
            if row == DELAY:
                member.code_phase = in_period(member.code_phase + Correction((share * innovation).real))
            else:
                coefficient = member.coefficients[row - AMPLITUDE] + product(share, innovation, _Change)
                member.coefficients[row - AMPLITUDE] = Complex[Coefficient](coefficient)
            member.variances[row] = Variance(member.variances[row] - abs2(share))
            for column in unrolled(range(row)):
                covariance = member.covariances[pair[row][column]] - product(
                    share, shares[column].conjugate(), _Learnt
                )
                member.covariances[pair[row][column]] = Complex[Covariance](covariance)
        return innovation, whitening

    @kernel
    def predict(member: Filter, params: Any) -> None:
        """Let the amplitude fade and every variance grow, as far as its ceiling."""
        memory = params.amplitude_memory
        member.coefficients[0] = Complex[Coefficient](
            Complex[_FadingAmplitude](member.coefficients[0]) * memory
        )
        for state in unrolled(range(states)):
            if state != AMPLITUDE:
                place = pair[state][AMPLITUDE]
                member.covariances[place] = Complex[Covariance](
                    Complex[_FadingCovariance](member.covariances[place]) * memory
                )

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
