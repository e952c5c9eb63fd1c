"""Faults that similar tools have shipped, each in all three executions."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from kernels.compiled import agreed
from kernels.harness import Nothing, binary, design_of, record, unary
from kernels.random_kernels import random_rows

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Fixed,
    Random,
    Record,
    Weight,
    Word,
    index_format,
    inherit,
    kernel,
    ldexp,
    resample,
    weigh,
)
from fixedpoint.language.numbers import counting_saturations
from reference import SignalError

Short, Long, Q15, Q31 = Fixed(16), Fixed(32), Fixed(16, 15), Fixed(32, 31)


def test_a_sum_is_widened_before_it_is_added(tmp_path):
    Vector, Result = record("Vector", items=Array[Short, 2]), record("Result", wide=Fixed(40), narrow=Short)

    @kernel
    def step(state: Nothing, params: Nothing, vector: Vector) -> Result:
        total = 0
        for item in vector.items:
            total += item * item
        return Result(total, Short(total))

    outputs, _, saturations = agreed(design_of(step), [(-32768, -32768)], tmp_path)
    assert (outputs, saturations) == ([[2147483648, 32767]], 1)


def test_conversion_clamps_before_it_can_overflow():
    values, expected = (
        [1e10, -1e10, 1.0, math.inf, -1.0],
        [2**31 - 1, -(2**31), 2**31 - 1, 2**31 - 1, -(2**31)],
    )
    with counting_saturations() as counter:
        assert [Q31(value).raw for value in values] == expected
    design = unary(abs, Q31, Q31)
    raw, clipped = design.quantise(np.array(values))
    assert (raw[:, 0].tolist(), clipped, counter.count) == (expected, 4, 4)
    with pytest.raises(SignalError, match="NaN"):
        design.quantise(np.array([0.0, math.nan]))
    with pytest.raises(ValueError, match="NaN"):
        Q31(math.nan)


@pytest.mark.parametrize("bits", [8, 32, 52, 53, 64])
@pytest.mark.parametrize("rounding", ["floor", "half_up", "half_even"])
def test_samples_are_quantised_as_a_cast_would(bits, rounding):
    edges = [0.49999999999999994, 0.5, 1.5, -0.5, -2.5, -1e-30, 2.0**52 + 1, 2.0**63, -(2.0**63), 1e50]
    values = np.ldexp([*edges, *np.random.default_rng(0).normal(size=50) * 2.0 ** (bits - 1)], -3)
    for signed, overflow in itertools.product([True, False], ["saturate", "wrap"]):
        Sample = Fixed(bits, 3, signed=signed, rounding=rounding, overflow=overflow)
        design = unary(Sample, Sample, Sample)
        raw, clipped = design.quantise(values)
        with counting_saturations() as counter:
            assert [design.input.integers(row)[0] for row in raw] == [Sample(float(v)).raw for v in values]
        assert clipped == counter.count


def test_a_complex_square_has_its_guard_bit(tmp_path):
    Result = record("Result", square=Complex[Fixed(33, 30)])

    @kernel
    def step(state: Nothing, params: Nothing, z: Complex[Q15]) -> Result:
        z = z * z
        return Result(z)

    assert agreed(design_of(step), [(-32768, -32768)], tmp_path)[0] == [[0, 2 << 30]]


def test_a_product_is_rounded_once(tmp_path):
    @kernel
    def scaled(a, b):
        return ldexp(a * b, -40)

    assert agreed(binary(scaled, Short, Long, Long), [(7984, 1583594044)], tmp_path)[0] == [[11]]


@pytest.mark.parametrize(
    ("rounding", "halves"), [("half_up", [3, -2]), ("half_even", [2, -2]), ("floor", [2, -3])]
)
def test_ties_round_alike_in_shifts_quotients_and_variable_shifts(rounding, halves, tmp_path):
    Whole = Fixed(16, rounding=rounding)
    Given, Result = record("Given", x=Short, two=Fixed(3)), record("Result", a=Whole, b=Whole, c=Whole)

    @kernel
    def step(state: Nothing, params: Nothing, given: Given) -> Result:
        x = given.x
        return Result(Whole(ldexp(x, -1)), Whole(x / given.two), Whole(ldexp(x, 1 - given.two)))

    assert agreed(design_of(step), [(5, 2), (-5, 2)], tmp_path)[0] == [[half] * 3 for half in halves]


@pytest.mark.parametrize("flags", [[], ["-DBT_PORTABLE"]], ids=["native", "portable"])
@pytest.mark.parametrize(("top", "bottom"), [(32, 32), (64, 32), (64, 64)])
def test_division_of_every_width(top, bottom, flags, tmp_path):
    @kernel
    def quotient(a, b):
        return Fixed64(ldexp(a, 0) / b)

    Fixed64 = Fixed(64, signed=False, rounding="half_even")
    design = binary(quotient, Fixed(top, signed=False), Fixed(bottom, signed=False, low=1), Fixed64)
    rows = random_rows(random.Random(0), design, 1500)
    assert agreed(design, rows, tmp_path, flags)[0] == [[round(Fraction(a, b))] for a, b in rows]


def test_division_by_zero_has_one_counted_result(tmp_path):
    @kernel
    def quotient(a, b):
        return Q15(a / b)

    outputs, _, saturations = agreed(binary(quotient, Q15, Q15, Q15), [(5, 0), (-5, 0), (0, 0)], tmp_path)
    assert (outputs, saturations) == ([[32767], [-32768], [0]], 3)


def test_negative_and_whole_turns_wrap(tmp_path):
    Turns = Fixed(16, 8)
    outputs, _, saturations = agreed(unary(Angle, Turns, Angle), [-64, 192, 256], tmp_path)
    assert ([raw % 2**32 for (raw,) in outputs], saturations) == ([0xC0000000, 0xC0000000, 0], 0)
    assert [Angle(turns).raw % 2**32 for turns in (-0.25, 0.75, 1.0)] == [0xC0000000, 0xC0000000, 0]


def test_weights_that_would_all_underflow(tmp_path):
    Share = Fixed(32, 24)
    Logs, Result = record("Logs", items=Array[Fixed(32, 16), 3]), record("Result", shares=Array[Share, 3])

    @kernel
    def step(state: Nothing, params: Nothing, logs: Logs) -> Result:
        weights, result = Array[Weight, 3](), Result()
        total, _ = weigh(logs.items, weights)
        for index, weight in enumerate(weights):
            result.shares[index] = Share(weight / total)
        return result

    (shares,), _, saturations = agreed(design_of(step), [[k << 16 for k in (-1000, -1001, -1002)]], tmp_path)
    assert np.ldexp(shares, -24) == pytest.approx([0.66524, 0.24473, 0.09003], abs=1e-5)
    assert saturations == 0


def word_before(output):
    """The generator's state from which the next draw is `output`."""
    word = output * pow(0x5F356495, -1, 2**32) % 2**32
    for shift in (5, -17, 13):
        undone = word
        for _ in range(32):
            undone = word ^ (undone << shift if shift > 0 else undone >> -shift) % 2**32
        word = undone
    return word


def resampling_design(count):
    Index = index_format(count)

    class State(Record):
        random: Random

    Given = record("Given", word=Word, weights=Array[Weight, count])
    Result = record("Result", ancestors=Array[Index, count], copies=Array[Index, count])

    @kernel
    def step(state: State, params: Nothing, given: Given) -> Result:
        state.random.word = given.word
        result, total = Result(), 0
        for index, weight in enumerate(given.weights):
            total += weight
            result.copies[index] = index
        resample(given.weights, total, result.ancestors, state.random)
        inherit(result.copies, result.ancestors)
        return result

    return design_of(step)


def test_resampling_stays_inside_and_follows_the_weights(tmp_path):
    tenth, generator = Weight(0.1).raw, np.random.default_rng(1)
    rows = [[word_before(2**32 - 1)] + [tenth] * 10, [word_before(1)] + [tenth] * 10]
    for _ in range(100):
        weights = generator.integers(0, 2**18, 10) * (generator.random(10) < 0.6) + np.eye(10, dtype=int)[3]
        rows.append([int(generator.integers(1, 2**32)), *weights.tolist()])
    outputs, _, saturations = agreed(resampling_design(10), rows, tmp_path)
    assert outputs[0][:10] == outputs[1][:10] == list(range(10)) and saturations == 0
    for row, output in zip(rows, outputs, strict=True):
        due = 10 * np.array(row[1:]) / sum(row[1:])
        assert np.all(np.abs(np.bincount(output[:10], minlength=10) - due) < 1)
        assert output[10:] == output[:10]
