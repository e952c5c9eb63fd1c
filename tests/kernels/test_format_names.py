"""A format takes the name that it is assigned to, by which `tune` and configurations reach it."""

import pytest
from kernels.random_kernels import load


@pytest.mark.parametrize(
    "lines",
    [
        "Level = Fixed(32, 20)\nGain = Fixed(16, 15)",
        "Level, Gain = Fixed(32, 20), Fixed(16, 15)",
        "Level = Fixed(32, 20, unit='µV²'); Gain = Fixed(16, 15)  # both",
        "if True:\n    Level, count, Gain = Fixed(32, 20), 3, Fixed(16, 15)",
        "Level: Fixed = Fixed(\n    32, 20\n)\nGain = Fixed(16, 15)",
    ],
    ids=["lines", "tuple", "semicolon", "indented", "wrapped"],
)
def test_each_format_has_its_own_name(lines):
    module = load(f"from fixedpoint import Fixed\n{lines}\n")
    forms = [module[name].resolve() for name in ("Level", "Gain")]
    assert [(form.name, form.tunable) for form in forms] == [("Level", True), ("Gain", True)]
