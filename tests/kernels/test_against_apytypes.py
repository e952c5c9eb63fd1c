"""The arithmetic against an independent implementation."""

import itertools
import random

import pytest
from apytypes import APyFixed, OverflowMode, QuantizationMode
from hypothesis import given
from hypothesis import strategies as st
from kernels.compiled import agreed
from kernels.harness import Nothing, design_of, record
from kernels.random_kernels import random_rows

from fixedpoint import Fixed, kernel
from fixedpoint.language.numbers import Number

ROUNDINGS = {
    "floor": QuantizationMode.TRN,
    "half_up": QuantizationMode.RND,
    "half_even": QuantizationMode.RND_CONV,
}
OVERFLOWS = {"saturate": OverflowMode.SAT, "wrap": OverflowMode.WRAP}


def theirs(raw, form):
    return APyFixed(raw % (1 << form.bits), bits=form.bits, frac_bits=form.frac)


def their_cast(value, form):
    """The raw integer. Overflow is a second cast, so that it sees the carry of the rounding."""
    form = form.resolve()
    rounded = value.cast(int_bits=300, frac_bits=form.frac, quantization=ROUNDINGS[form.rounding])
    bits = rounded.cast(bits=form.bits, frac_bits=form.frac, overflow=OVERFLOWS[form.overflow]).to_bits()
    return bits - (bits >> (form.bits - 1) << form.bits)


@st.composite
def formats(draw):
    rounding, overflow = draw(st.sampled_from([*ROUNDINGS])), draw(st.sampled_from([*OVERFLOWS]))
    return Fixed(draw(st.integers(2, 64)), draw(st.integers(-8, 70)), rounding=rounding, overflow=overflow)


@st.composite
def operands(draw):
    form = draw(formats())
    raw = draw(st.integers(form.min.raw, form.max.raw))
    return Number(raw, form.frac), theirs(raw, form)


@given(operands(), operands(), operands(), formats())
def test_number_objects(a, b, c, Result):
    for expression in (lambda x, y, z: x * y + z, lambda x, y, z: x - y * z, lambda x, y, z: abs(-x)):
        assert Result(expression(a[0], b[0], c[0])).raw == their_cast(expression(a[1], b[1], c[1]), Result)
    assert (a[0] < b[0], a[0] == b[0]) == (a[1] < b[1], a[1] == b[1])


@pytest.mark.parametrize(("bits", "frac"), [(16, 12), (32, 27)])
def test_compiled_kernels(bits, frac, tmp_path):
    First, Second = Fixed(bits, frac), Fixed(bits - 1, frac - 3)
    rules = list(itertools.product(ROUNDINGS, OVERFLOWS))
    F0, F1, F2, F3, F4, F5 = results = [Fixed(bits - 2, frac - 2, rounding=r, overflow=o) for r, o in rules]
    Both, Result = (
        record("Both", a=First, b=Second),
        record("Result", **{f"r{k}": f for k, f in enumerate(results)}),
    )

    @kernel
    def step(state: Nothing, params: Nothing, both: Both) -> Result:
        exact = both.a * both.b - both.b
        return Result(F0(exact), F1(exact), F2(exact), F3(exact), F4(exact), F5(exact))

    design = design_of(step)
    rows = random_rows(random.Random(bits), design, 400)
    exact = [theirs(a, First) * theirs(b, Second) - theirs(b, Second) for a, b in rows]
    assert agreed(design, rows, tmp_path)[0] == [
        [their_cast(value, form) for form in results] for value in exact
    ]
