"""One extended Kalman filter over code phase, amplitude and the taps of a notch.

The update divides by the prediction error's standard deviation, not by its variance. Every factor then
has a known range whatever the jammer's power, and the covariance loses an exactly Hermitian product.
"""

import math
from typing import Any

from fixedpoint import Array, Complex, Fixed, Record, Table, abs2, clamp, frexp, kernel, ldexp, unrolled
from fixedpoint.trackers.gps.code import Code, in_period
from fixedpoint.trackers.gps.formats import (
    CodePhase,
    Coefficient,
    Correction,
    Covariance,
    Cross,
    Innovation,
    Jacobian,
    Outlier,
    Share,
    Variance,
    Whitening,
)
from fixedpoint.trackers.gps.measurement import AMPLITUDE, DELAY, NOTCH, measurement
from reference.trackers.gps.parameters import AMPLITUDE_VARIANCE, DELAY_VARIANCE_CEILING, NOTCH_VARIANCE

Mantissa = Fixed(32, 32, signed=False, rounding="floor", low=0.25)
InverseRoot = Fixed(32, 29, rounding="floor", low=0.5, high=2.5)
TopVariance = Fixed(30, 28, rounding="floor", low=0, high=1)
CoefficientChange = Fixed(32, 20)
CovarianceChange = Fixed(32, 28)
# With two more fraction bits, the top word of a product with a Memory is the result.
FadingCoefficient = Fixed(28, 22)
FadingCovariance = Fixed(31, 30)

inverse_root_table = Table(lambda mantissa: mantissa**-0.5, Mantissa, InverseRoot, 1e-5, name="mantissa_root")


@kernel
def inverse_root(variance: Any) -> Whitening:
    """1 / sqrt(variance)."""
    mantissa, exponent = frexp(variance)
    odd = exponent & 1
    return Whitening(ldexp(inverse_root_table(Mantissa(ldexp(mantissa, -odd))), -((exponent + odd) >> 1)))


@kernel
def product(first: Any, second: Any, Part: Any) -> Any:
    """A complex product whose four real products are each rounded to `Part`, so no sum needs two words."""
    real = Part(first.real * second.real) - Part(first.imag * second.imag)
    return Complex(real, Part(first.real * second.imag) + Part(first.imag * second.real))


@kernel
def bounded(covariance: Any) -> Any:
    """No variance exceeds 1, so no covariance does. Saying so costs less than a counted saturation."""
    real = Covariance(clamp(covariance.real, Covariance.min, Covariance.max))
    return Complex(real, Covariance(clamp(covariance.imag, Covariance.min, Covariance.max)))


def kalman(order: int, randomised: bool) -> tuple[Any, Any, Any, Any]:
    """A filter's record and its kernels `start`, `correct` and `predict`, for one order of the notch."""
    linearise = measurement(order, randomised)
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
    def project(member: Filter, jacobian: Any, cross: Any) -> Any:
        """The variance that the states add to the prediction. Fills `cross` with their covariance with it."""
        variance = 0
        for row in unrolled(range(states)):
            total = TopVariance(member.variances[row]) * jacobian[row].conjugate()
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
                moved = member.coefficients[row - AMPLITUDE] + product(share, innovation, CoefficientChange)
                member.coefficients[row - AMPLITUDE] = Complex[Coefficient](moved)
            member.variances[row] = Variance(member.variances[row] - abs2(share))
            for column in unrolled(range(row)):
                learnt = product(share, shares[column].conjugate(), CovarianceChange)
                member.covariances[pair[row][column]] = bounded(
                    member.covariances[pair[row][column]] - learnt
                )
        return innovation, whitening

    @kernel
    def predict(member: Filter, params: Any) -> None:
        """Let the amplitude fade and every variance grow, as far as its ceiling."""
        amplitude = Complex[FadingCoefficient](member.coefficients[0])
        member.coefficients[0] = Complex[Coefficient](amplitude * params.amplitude_memory)
        for state in unrolled(range(states)):
            if state != AMPLITUDE:
                place = pair[state][AMPLITUDE]
                covariance = Complex[FadingCovariance](member.covariances[place])
                member.covariances[place] = Complex[Covariance](covariance * params.amplitude_memory)

        grown = member.variances[DELAY] + params.delay_drift
        member.variances[DELAY] = min(grown, Variance(DELAY_VARIANCE_CEILING))
        leaked = params.amplitude_leak * TopVariance(member.variances[AMPLITUDE])
        grown = member.variances[AMPLITUDE] - leaked + params.amplitude_drift
        member.variances[AMPLITUDE] = Variance(min(grown, Variance(AMPLITUDE_VARIANCE)))
        for state in range(NOTCH, states):
            grown = member.variances[state] + params.notch_drift
            member.variances[state] = min(grown, Variance(NOTCH_VARIANCE))

    return Filter, start, correct, predict
