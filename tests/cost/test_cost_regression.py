"""Instruction counts and sizes are deterministic, and must not grow by more than 5 %."""

import runpy
from pathlib import Path

import pytest

COSTS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "library_costs.py"))


@pytest.mark.parametrize("name", COSTS["TRACKED"])
def test_no_figure_has_grown(name):
    now, recorded = COSTS["figures"](COSTS["TRACKED"][name]()), COSTS["recorded"]()[name]
    grown = {
        key: (recorded[key], value) for key, value in now.items() if not 0 < value <= 1.05 * recorded[key]
    }
    assert not grown, "if this is intended, run: python benchmarks/performance.py --write"
