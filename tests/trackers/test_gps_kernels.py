"""The fixed-point GPS trackers: their codes, the edges of their parameters, hostile input, and long runs."""

import numpy as np
import pytest
from trackers.gps_signals import error_of, noise, settings

from fixedpoint.trackers.gps import METHODS
from fixedpoint.trackers.gps.code import MARGIN
from reference import ParameterError
from reference.trackers.gps import CODE_PHASE, TWINS
from reference.trackers.gps.codes import PRNS, ca_code
from reference.trackers.gps.scenario import simulate


def run(design, model, samples):
    return design.decode(model.run(design.quantise(samples)[0]))


def stored(design, model, name):
    """The values of the state's leaves whose names contain `name`."""
    values = design.state.values(design.state.unpack(model.state_bytes()))[0]
    return values[[name in leaf.name for leaf in design.state.leaves]]


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_init_generates_every_code():
    for prn in PRNS:
        design = METHODS["ekf"].configure(settings(prn=prn))
        words = stored(design, design.model(), "receiver.code").astype(np.int64)
        chips = 16 * np.arange(len(words))[:, None] - MARGIN - 1 + np.arange(32)
        assert np.array_equal(1 - 2 * (words[:, None] >> np.arange(32) & 1), ca_code(prn)[chips % 1023])


@pytest.mark.parametrize("method", METHODS)
def test_plain_python_and_numba_agree_on_every_bit(method):
    parameters = settings(method, doppler_hz=777, code_phase=1020, outlier_limit=2, noise_variance=0.3)
    design = METHODS[method].configure(parameters, seed=5)
    raw = design.quantise(simulate(parameters, 40, 0).samples)[0]
    python, numba = design.model("python"), design.model("numba")
    assert np.array_equal(python.run(raw), numba.run(raw))
    assert (python.state_bytes(), python.saturations) == (numba.state_bytes(), numba.saturations)


@pytest.mark.parametrize("method", ["ekf", "gsf"])
@pytest.mark.parametrize(
    "values",
    [
        {},
        {"noise_variance": 0.05, "jammer_db": 60},
        {"noise_variance": 1e5},
        {"jammer": "hopping", "outlier_limit": 10, "doppler_hz": -1e5, "sample_rate": 2.048e6},
        {"sample_rate": 64e6, "code_phase": 1023, "prn": 32, "code_slip": 20, "bandwidth_hz": 1.1e6},
        {"delay_drift": 1e-12, "amplitude_drift": 1e-6, "amplitude_memory": 1, "fading_hz": 0},
    ],
    ids=str,
)
def test_fixed_point_follows_float_sample_by_sample(method, values):
    parameters = settings(method, **values)
    samples, design = simulate(parameters, 25_000, 1).samples, METHODS[method].configure(parameters)
    model = design.model()
    fixed, floating = run(design, model, samples), TWINS[method].start(parameters, 0)(samples)
    for column in TWINS[method].columns:
        assert rms(column.difference(fixed[column.name], floating[column.name])) < column.tolerance / 5
    assert np.array_equal(fixed["ready"], floating["ready"])
    assert model.saturations == 0


@pytest.mark.parametrize(
    ("method", "sizes"), [("ekf", {"ar_order": 6}), ("gsf", {"ar_order": 0, "particles": 2})]
)
def test_other_sizes_follow_float(method, sizes):
    parameters = settings(method, jammer="none", **sizes)
    samples = simulate(parameters, 5000, 1).samples
    fixed, floating = METHODS[method].configure(parameters).start(), TWINS[method].start(parameters, 0)
    assert rms(CODE_PHASE.difference(fixed(samples)["code_phase"], floating(samples)["code_phase"])) < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_every_allowed_coefficient_fits_its_format(method):
    images = set()
    for name, spec in TWINS[method].defaults.specs().items():
        for value in () if spec.size or spec.low is None else (spec.low, spec.high):
            images.add(METHODS[method].configure(settings(method, **{name: value})).coefficients)
    assert len(images) > 20
    fastest = settings(method, sample_rate=2.048e6, doppler_hz=1e5, code_slip=20, noise_variance=1e5)
    assert METHODS[method].configure(fastest).coefficients not in images


def test_multinomial_resampling_is_for_float_only():
    parameters = settings("mvt", resampling="multinomial")
    scenario = simulate(parameters, 12_000, 0)
    assert abs(error_of(TWINS["mvt"].start(parameters, 0)(scenario.samples), scenario)[-1]) < 0.05
    with pytest.raises(ParameterError, match="resampling"):
        METHODS["mvt"].configure(parameters)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "burst",
    [np.zeros(3000, complex), np.full(3000, 2047 - 2047j), 1e6 * noise(3000)],
    ids=["zero", "constant", "full scale"],
)
def test_hostile_input_leaves_a_code_phase_and_a_living_filter(method, burst):
    parameters = settings(method, outlier_limit=10)
    scenario, design = simulate(parameters, 40_000, 2), METHODS[method].configure(parameters)
    samples, model = scenario.samples.copy(), design.model()
    samples[10_000:13_000] = burst
    rows = run(design, model, samples)
    assert rows["code_phase"].min() >= 0 and rows["code_phase"].max() < 1023
    assert stored(design, model, ".variances").min() > 0
    assert rms(error_of(rows, scenario)[-5000:]) < 0.03


def test_ten_million_samples_bring_no_drift_overflow_or_dead_gain():
    """One simulated piece repeats: it holds whole code periods. Its last use is a quarter of a chip late."""
    parameters = settings(delay_drift=1e-10)
    scenario, design = simulate(parameters, 4092 * 245, 0), METHODS["ekf"].configure(parameters)
    model, raw = design.model(), design.quantise(scenario.samples)[0]
    errors = [error_of(design.decode(model.run(raw)), scenario)[500_000:] for _ in range(10)]
    assert rms(errors[-1]) == pytest.approx(rms(errors[1]), rel=0.02) and rms(errors[-1]) < 0.01
    late = error_of(design.decode(model.run(np.roll(raw, 1, axis=0))), scenario)
    assert late[-1] == pytest.approx(-0.25, abs=0.01)
    assert model.saturations == 0
