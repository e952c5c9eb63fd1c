"""`tune` saves bits within its budget, on signals that it has not seen."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import hil
from fixedpoint import Overrides
from hil.cli import app
from hil.porting import tuning
from hil.porting.budgets import ErrorBudget
from hil.porting.cost import measure_cost
from hil.porting.yardsticks import searchable


def rms_from_float(tracker, config, column, **job):
    fixed, exact = (
        hil.track(hil.Job(tracker, config=config, **job), engine=engine) for engine in ("fixed", "float")
    )
    assert fixed.saturations == 0
    return np.sqrt(np.mean((fixed.columns[column] - exact.columns[column]) ** 2))


def test_a_stricter_budget_is_met_on_new_seeds_and_keeps_its_headroom(example, tmp_path):
    job = hil.Job(example, parameters={"bandwidth": 0.01})
    result = hil.tune(job, tmp_path / "a.toml", budget=0.1, headroom=2, trials=2)
    assert hil.Config.read(tmp_path / "a.toml") == result.config
    assert result.config.parameters == {"bandwidth": 0.01}
    assert result.bits_after < result.bits_before and result.bytes_after < result.bytes_before
    for seed in (101, 102):
        assert rms_from_float(example, result.config, "frequency", seed=seed) < 0.1 * 2e-5
    seen = hil.ranges(hil.Job(example, config=result.config))
    assert all(each.unused_bits >= 2 for each in seen.variables if each.name in ("Error", "Frequency"))


def test_a_recording_widens_the_ranges(example, tmp_path):
    np.save(path := tmp_path / "a.npy", np.exp(2j * np.pi * 0.5e-4 * np.arange(3000) ** 2 / 2))
    config = hil.tune(hil.Job(example, path), trials=2).config
    bits, frac = config.formats.get("Frequency", (32, 32))
    assert 2.0 ** (bits - frac - 1) > 2 * 0.14
    assert rms_from_float(example, config, "frequency", file=path) < 2e-5


def test_a_result_that_only_suits_the_searched_signals_is_taken_back(example, monkeypatch):
    monkeypatch.setattr(tuning, "_SEARCHED_SHARE", 1.0)
    simulate, simulated = hil.Job.simulate, []

    def short_at_first(job, index, samples=None):
        simulated.append(index)
        trial = simulate(job, index, samples)
        return replace(trial, length=20) if index < 2 else trial

    monkeypatch.setattr(hil.Job, "simulate", short_at_first)
    result = hil.tune(example, trials=2)
    monkeypatch.undo()
    assert len(set(simulated)) > 2 + 6 and all(simulated.count(index) == 1 for index in set(simulated) - {0})
    assert result.passed and rms_from_float(example, result.config, "frequency", seed=5) < 2e-5


def test_a_shipped_tracker_keeps_the_formats_that_its_scenario_says_nothing_of():
    result = hil.tune("jump", trials=4)
    assert result.bytes_after < result.bytes_before
    assert rms_from_float("jump", result.config, "estimate", seed=9) < 0.01
    before, after = (hil.ranges(hil.Job("jump", config=each)).variables for each in (None, result.config))
    for old, new in zip(before, after, strict=False):
        if old.kind == "coefficient":
            assert new.observed == pytest.approx(old.observed, rel=2**-7)


def test_fewer_instructions(example):
    result = hil.tune(example, minimise="instructions", board="cortex-m0", trials=2)
    assert result.instructions_after < 0.7 * result.instructions_before
    assert (
        round(measure_cost(hil.Job(example, config=result.config), "cortex-m0").instructions_mean)
        == result.instructions_after
    )


def test_a_random_filter_is_refused_a_format_that_raises_its_error():
    job = hil.Job("harmonic:sir", parameters={"particles": 50})
    budget = ErrorBudget([searchable(job.simulate(index)) for index in range(64)], Overrides(), 1, 1.0)
    form = job.design.input.leaves[0].format
    top = form.bits - form.frac
    assert budget.judge(Overrides()).within
    assert not budget.judge(Overrides({form.name: (top, 0)})).within


def test_formats_that_already_miss_the_budget_write_nothing(variant, tmp_path):
    path = variant(("Error = Fixed(32, 24", "Error = Fixed(5, 1"))
    (output := tmp_path / "tuned.toml").write_text("earlier")
    result = CliRunner().invoke(app, ["tune", str(path), "-o", str(output)])
    assert result.exit_code == 1 and "miss the budget" in result.output
    assert output.read_text() == "earlier"


@pytest.mark.parametrize(
    "arguments",
    [
        "--budget 0",
        "--budget nan",
        "--headroom -1",
        "--trials 1",
        "--minimise flash",
        "-o no/such/folder.toml",
    ],
)
def test_bad_options(example, arguments):
    result = CliRunner().invoke(app, ["tune", str(example), *arguments.split()])
    assert result.exit_code == 2 and arguments.split()[1].split("/")[0] in result.output
