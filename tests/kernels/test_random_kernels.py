"""Random kernels give the same bits in plain Python, numba and C."""

import pytest
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st
from kernels.compiled import agreed
from kernels.random_kernels import random_design, random_rows


@pytest.mark.parametrize(
    "flags", [[], pytest.param(["-DBT_PORTABLE"], marks=pytest.mark.exhaustive)], ids=["native", "portable"]
)
def test_three_executions_agree_on_every_bit(flags, tmp_path):
    @settings(max_examples=8, phases=[Phase.generate])
    @given(st.randoms(use_true_random=True))
    def check(random):
        random.seed(random.random() + len(flags))
        design, source = random_design(random)
        note(source)
        assert source.count("out.o") >= 8, "too few statements survive to test anything"
        agreed(design, random_rows(random, design, 40), tmp_path, flags)

    check()
