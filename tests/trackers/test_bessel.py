"""The Bessel tables against scipy, between their entries too."""

import numpy as np
import pytest
from kernels.compiled import c_outcome
from kernels.harness import binary, outcome, unary
from scipy import special

from fixedpoint import Fixed, kernel
from fixedpoint.maths.bessel import (
    ORDERS,
    Argument,
    bessel_ratio,
    locate,
    log_i0,
    log_scaled_i0,
    scaled_bessel,
)

Value = Fixed(48, 28)
# Hundreds of points between each two rows of the table, and both ends.
ARGUMENTS = np.round(np.expm1(np.linspace(0, np.log(65536), 20_001)) * 2**15) / 2**15


def evaluate(design, inputs):
    model = design.model()
    values = design.decode(model.run(design.quantise(inputs)[0]))["value"]
    assert model.saturations == 0
    return values


def pairs(first_order):
    return np.stack(np.meshgrid(np.arange(first_order, ORDERS + 1.0), ARGUMENTS), axis=-1).reshape(-1, 2)


def test_the_logarithm_of_scaled_i0():
    values = evaluate(unary(log_scaled_i0, Argument, Value), ARGUMENTS)
    assert np.abs(values - np.log(special.i0e(ARGUMENTS))).max() < 1e-5


def test_every_order_scaled():
    inputs = pairs(0)
    values = evaluate(binary(scaled_bessel, Fixed(8, low=0, high=ORDERS), Argument, Value), inputs)
    assert np.abs(values - special.ive(*inputs.T)).max() < 1e-4


def test_every_order_over_order_zero():
    @kernel
    def ratio(order, z):
        return bessel_ratio(locate(z), order)

    inputs = pairs(1)
    values = evaluate(binary(ratio, Fixed(8, low=1, high=ORDERS), Argument, Value), inputs)
    assert np.abs(values - special.ive(*inputs.T) / special.i0e(inputs[:, 1])).max() < 1.5e-4


def test_log_i0_does_not_overflow_in_any_execution(tmp_path):
    design = unary(log_i0, Argument, Value)
    raw, _ = design.quantise(np.array([0.0, 95.0, 800.0]))
    results = outcome(design, "python", raw)
    assert results == outcome(design, "numba", raw) == c_outcome(design, raw, tmp_path)
    assert [row[0] / 2**28 for row in results[0]] == pytest.approx([0, 91.80545, 795.73891], abs=1.5e-5)
