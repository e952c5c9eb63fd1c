"""The carrier trackers on simulated streams. benchmarks/carrier_acceptance.py runs 10^7 samples."""

import numpy as np
import pytest
from kernels.harness import outcome
from trackers.tones import ENGINES, error, noise, rms, run, run_counting, settings, simulate

from hil.jobs.catalogue import load_tracker
from hil.reproduction.running import start_filter
from reference import ParameterError

NAMES = ["carrier:ekf", "carrier:rbpf"]
each_method = pytest.mark.parametrize("name", NAMES)
each_engine = pytest.mark.parametrize("engine", ENGINES)


def errors(name, samples, **changes):
    """In float and in fixed point, which must not saturate."""
    scenario = simulate(name, samples, **changes)
    fixed, saturations = run_counting(name, scenario.samples, **changes)
    assert not saturations
    return error(run(name, "float", scenario.samples, **changes), scenario.truth), error(
        fixed, scenario.truth
    )


@pytest.mark.parametrize(("name", "limit"), [("carrier:ekf", 0.025), ("carrier:rbpf", 0.026)])
def test_a_long_stream_meets_the_limit_from_end_to_end(name, limit):
    floating, fixed = errors(name, 200_000)
    assert rms(fixed) < 1.02 * rms(floating)
    for half in (*np.split(floating, 2), *np.split(fixed, 2)):
        assert 0.023 < rms(half) < limit


@each_method
@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"noise_variance": 1e-3}, 0.012),
        ({"noise_variance": 1}, 0.037),
        ({"amplitude_decay": 0.999, "amplitude_variance": 2e-3, "squelch": 0}, 0.035),
        (
            {"frequency_variance": 1e-10, "amplitude_variance": 1e-6, "noise_variance": 2, "dwell": 512},
            2.5e-4,
        ),
    ],
    ids=["20 dB up", "0 dB", "fading", "narrow loop"],
)
def test_fixed_point_keeps_up(name, changes, limit):
    floating, fixed = (
        rms(part[2000:]) for part in errors(name, 400_000 if "dwell" in changes else 60_000, **changes)
    )
    assert max(floating, fixed) < limit
    assert fixed < 1.02 * floating


@each_method
@each_engine
@pytest.mark.parametrize("frequency", [-0.49, -0.26, 0.03, 0.11, 0.37, 0.5])
def test_an_unknown_frequency_is_found(name, engine, frequency):
    scenario = simulate(name, 1000, true_frequency=frequency)
    rows = run(name, engine, scenario.samples)
    assert rms(error(rows, scenario.truth)[100:]) < 0.03
    assert not rows["lost"][100:].any()


@each_method
@each_engine
def test_the_frequency_is_held_through_a_gap_and_found_again(name, engine):
    first, second = (simulate(name, 500, true_frequency=frequency) for frequency in (0, -0.3))
    rows = run(name, engine, np.concatenate([first.samples, noise(500, 0.1), second.samples]))
    assert rows["lost"][600:1000].all()
    assert np.abs(rows["frequency"][600:1000] - first.truth["frequency"][-1]).max() < 0.03
    assert rms(error({"frequency": rows["frequency"][1000:]}, second.truth)[100:]) < 0.03


@each_method
@each_engine
def test_an_outlier_is_flagged_and_does_no_harm(name, engine):
    scenario = simulate(name, 300)
    samples = scenario.samples.copy()
    samples[150] = 7 - 7j
    rows = run(name, engine, samples)
    assert np.flatnonzero(rows["lost"]).tolist() == [150]
    assert np.abs(error(rows, scenario.truth)[140:]).max() < 0.1


@each_method
@each_engine
def test_the_rate_state_follows_a_sweep_round_the_band_without_lag(name, engine):
    sweep = {"true_rate": 1e-4, "frequency_variance": 1e-6, "frequency_decay": 1}
    scenario = simulate(name, 25_000, **sweep)
    plain, rows = (run(name, engine, scenario.samples, rate_state=on, **sweep) for on in (False, True))
    assert rows["rate"][1000:].mean() == pytest.approx(1e-4, rel=0.05)
    assert abs(error(rows, scenario.truth).mean()) < 1e-3 < abs(error(plain, scenario.truth).mean()) / 5


def test_the_gain_survives_a_million_steps_of_tiny_process_noise():
    tiny = {"frequency_variance": 1e-16, "amplitude_variance": 1e-10, "frequency_decay": 1}
    frequency = np.where(np.arange(1_200_000) < 1_000_000, 1e-3, 1.01e-3)
    samples = (1 + 1j) * np.exp(2j * np.pi * np.cumsum(frequency)) + noise(len(frequency), 0.1)
    rows, saturations = run_counting("carrier:ekf", samples, **tiny)
    assert not saturations and not rows["lost"].any()
    assert rows["frequency"][[999_999, -1]] == pytest.approx([1e-3, 1.01e-3], abs=5e-7)


@each_method
@pytest.mark.parametrize("end", ["low", "high"])
def test_each_parameter_works_at_the_end_of_its_range(name, end):
    for key, spec in settings(name).specs().items():
        if spec.kind in (float, int) and not spec.size:
            changes = {key: getattr(spec, end), "rate_state": True}
            # Noise at the top of its range stands for the density of a narrow band, not for its variance.
            scenario = simulate(name, 300, **changes | ({key: 0.1} if key == "noise_variance" else {}))
            rows, saturations = run_counting(name, scenario.samples, **changes)
            floating = run(name, "float", scenario.samples, **changes)
            assert not saturations, key
            assert rms(error(rows, scenario.truth)) < 2 * rms(error(floating, scenario.truth)) + 1e-3, key


@each_method
def test_plain_python_agrees_with_numba(name):
    few = {"particles": 4} if name.endswith("rbpf") else {}
    design = load_tracker(name).configure(settings(name, dwell=8, rate_state=True, **few))
    samples = np.append(simulate(name, 36, true_frequency=0.3).samples, [0, 0, 8 + 8j, -8 - 8j])
    raw, _ = design.quantise(samples)
    assert outcome(design, "python", raw) == outcome(design, "numba", raw)


@each_method
@each_engine
def test_chunks_do_not_matter(name, engine):
    samples, running = (
        simulate(name, 100, true_frequency=0.3).samples,
        start_filter(name, engine, settings(name), 0),
    )
    pieces = [running(piece)["frequency"] for piece in np.split(samples, [1, 1, 21, 50])]
    assert (np.concatenate(pieces) == run(name, engine, samples)["frequency"]).all()


def test_senseless_parameters_are_refused_with_the_range():
    with pytest.raises(ParameterError, match="dwell must be a whole number from 8 to 16384"):
        settings("carrier", dwell=0)
