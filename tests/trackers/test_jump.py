"""The jump detector on its own model, in both engines."""

import numpy as np
import pytest

import hil
from hil.reproduction.running import start_filter
from reference import ParameterError
from reference.experiments import jump as experiments
from reference.lab import ENGINES
from reference.trackers.jump import TWINS, bandwidth, steady_gain
from reference.trackers.jump.model import simulate

METHODS = ["kalman", "pulse", "hold", "ramp-up", "ramp-down"]


def run(method, engine, readings, **changes):
    twin = TWINS[method]
    return start_filter(twin.name, engine, twin.defaults.updated(changes), 0)(np.asarray(readings, float))


def readings(samples, seed=1, **changes):
    return simulate(TWINS["kalman"].defaults.updated(changes), samples, seed).samples


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("sign", [1, -1])
def test_settling_without_noise_is_exact(engine, sign):
    step = sign * np.where(np.arange(1000) >= 100, 10.0, 0.0)
    first = [experiments.settling_samples(sign * run(m, engine, step)["estimate"])[0] for m in METHODS]
    assert first == [400, 102, 201, 152, 107]


@pytest.mark.exhaustive
def test_median_settling_meets_the_limits():
    settled = experiments.settling_of(start_filter, experiments.Trials(range(2000), 5.0))
    for engine in ENGINES:
        medians = [np.median(settled[method, engine][:, 1]) for method in METHODS]
        assert medians == pytest.approx([401, 105, 197, 156, 108], abs=4)


def test_false_alarms_at_a_low_threshold_meet_the_limits():
    quiet = experiments.false_alarms_of(start_filter, experiments.Trials(range(5), 2.0))
    for engine in ENGINES:
        alarms, squares = np.transpose([quiet[method, engine].mean(axis=0) for method in METHODS])
        assert np.sqrt(squares) == pytest.approx([0.071, 0.623, 0.112, 0.114, 0.551], rel=0.05)
        assert alarms == pytest.approx([0.0449, 0.0616, 0.0445, 0.0445, 0.0569], rel=0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"noise_variance": 0.01},
        {"noise_variance": 1e-6, "jump_size": -500},
        {"noise_variance": 900, "jump_size": 500},
        {"process_noise": 100, "jump_size": 200},
    ],
    ids=str,
)
def test_fixed_point_follows_float_over_the_allowed_range(method, changes):
    signal, noise = readings(2000, **changes), changes.get("noise_variance", 1) ** 0.5
    floating, fixed = (run(method, engine, signal, **changes) for engine in ENGINES)
    assert np.array_equal(floating["alarm"], fixed["alarm"])
    assert floating["alarm"][100] == 1
    assert np.max(np.abs(floating["estimate"] - fixed["estimate"])) < 2e-3 * noise


@pytest.mark.parametrize("engine", ENGINES)
def test_the_gain_survives_a_million_steps_with_the_least_process_noise(engine):
    signal = np.append(readings(10**6, jump_size=0), np.full(1000, 3.0))
    estimates = run("kalman", engine, signal, process_noise=1e-7)["estimate"]
    remaining = (3 - estimates[-1]) / (3 - estimates[-1001])
    assert 1 - remaining ** (1 / 1000) == pytest.approx(steady_gain(1e-7, 1), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_ten_million_samples_leave_no_drift_overflow_or_dead_gain(method):
    design = hil.load_tracker(f"jump:{method}").configure()
    model, floating = design.model(), TWINS[method].start(design.parameters, 0)
    signal = readings(10**5) + 900
    for _ in range(100):
        fixed = design.decode(model.run(design.quantise(signal)[0]))
        difference = fixed["estimate"] - floating(signal)["estimate"]
    assert model.saturations == 0
    assert fixed["alarm"][100] == 1
    assert np.max(np.abs(difference)) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_full_scale_steps_are_followed_alike_in_python_and_numba(method):
    design = hil.load_tracker(f"jump:{method}").configure(
        TWINS[method].defaults.updated({"noise_variance": 1e-6})
    )
    levels = np.repeat([0, 1023, -1023, 1023, 0], 20)
    raw, clipped = design.quantise(levels.astype(float))
    plain, compiled = design.model("python"), design.model("numba")
    outputs = compiled.run(raw)
    assert np.array_equal(plain.run(raw), outputs)
    assert (clipped, plain.saturations, plain.checksum()) == (0, compiled.saturations, compiled.checksum())
    assert design.decode(outputs)["estimate"][19::20] == pytest.approx(levels[19::20], abs=1e-3)


def test_a_run_does_not_depend_on_its_chunks():
    twin, signal = TWINS["ramp-up"], readings(300)
    running = twin.start(twin.defaults, 0)
    pieces = [running(piece)["estimate"] for piece in np.split(signal, [0, 103, 104])]
    assert np.array_equal(np.concatenate(pieces), run("ramp-up", "float", signal)["estimate"])


def test_bandwidth_is_the_half_power_frequency():
    assert steady_gain(1e-4, 1) == pytest.approx(0.00995012, abs=1e-8)
    assert [bandwidth(gain) for gain in (0.00995, 0.1, 0.5, 0.9)] == pytest.approx(
        [0.01, 0.10546, 0.72273, np.pi], abs=1e-5
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise_variance": 0}, "noise_variance must be a number from 1e-06 to 10000"),
        ({"threshold": -5}, "threshold must be a number from 0.5 to 50"),
        ({"process_noise": 0}, "process_noise must be from 1e-07 to 100 when noise_variance is 1"),
        ({"noise_variance": 1e-6, "boost": 1000}, "boost must be from 0 to 100 when noise_variance is 1e-06"),
        ({"jump_size": 1e4}, "jump_size must be a number from -500 to 500"),
    ],
)
def test_parameters_are_refused_with_their_range(changes, message):
    with pytest.raises(ParameterError, match=message):
        TWINS["pulse"].defaults.updated(changes)
