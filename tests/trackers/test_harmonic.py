"""The harmonic and chirp trackers in both engines. benchmarks/harmonic_acceptance.py runs more trials."""

import numpy as np
import pytest
from kernels.harness import outcome
from sampling import sampled
from trackers.tones import ENGINES, error, noise, rms, run, run_counting, settings, simulate

import hil
from hil.jobs.catalogue import load_tracker
from hil.reproduction.running import start_filter
from reference import ArraySignal, ParameterError
from reference.experiments.tone_trials import HIGH_SNR, LIMITS, SPECTROGRAM, Study, run_trials
from reference.trackers import chirp, harmonic
from reference.trackers.harmonic.baselines import ratio_to_bound
from reference.trackers.harmonic.model import VAGUE_START

NAMES = [twin.name for twins in (harmonic.TWINS, chirp.TWINS) for twin in twins.values()]
SOME_NAMES = sampled(NAMES, ["harmonic:rbpf", "harmonic:gauss", "harmonic:sir", "chirp:rbpf"])


def ratios(name, trials, signal=None, engines=ENGINES, **belief):
    """Over the bound, for each engine."""
    tracker, method = name.split(":")
    study = Study(tracker, [method], signal or {}, belief, engines, samples=60)
    results = run_trials(start_filter, (study, range(trials)))
    return [ratio_to_bound(errors.frequency, study.bound()) for errors in results.values()]


def assert_fixed_is_as_good(floating, fixed):
    assert fixed.value < floating.value + max(0.02 * floating.value, 2 * floating.standard_error)


@pytest.mark.parametrize(
    ("tracker", "signal", "column", "expected"),
    [
        ("harmonic", {}, "frequency", [14.34e-3, 3.82e-3, 2.50e-3]),
        ("harmonic", VAGUE_START, "frequency", [14.60e-3, 3.82e-3, 2.50e-3]),
        ("chirp", {}, "frequency", [14.34e-3, 5.89e-3, 9.78e-3]),
        ("chirp", {}, "rate", [31.5e-6, 75.1e-6, 94.6e-6]),
    ],
)
def test_the_cramer_rao_bound(tracker, signal, column, expected):
    assert Study(tracker, [], signal).bound(column)[[9, 59, 99]] == pytest.approx(expected, rel=2e-3)


def test_the_spectrogram_is_far_from_the_bound():
    (ratio,) = ratios(f"harmonic:{SPECTROGRAM}", 200)
    assert 26 < ratio.value < 31


@pytest.mark.parametrize("name", SOME_NAMES)
def test_both_engines_meet_the_limit(name):
    floating, fixed = ratios(name, 6000 if name.endswith("ekf") else 300)
    for ratio in (floating, fixed):
        assert 0.99 < ratio.value < LIMITS[name]
    assert_fixed_is_as_good(floating, fixed)


@pytest.mark.parametrize("name", SOME_NAMES)
def test_fixed_point_keeps_up_20_db_above_the_papers_snr(name):
    assert_fixed_is_as_good(*ratios(name, 80, HIGH_SNR))


def test_particles_find_a_vague_start_and_the_ekf_does_not():
    assert all(ratio.value < 1.08 for ratio in ratios("harmonic:rpf", 150, VAGUE_START))
    assert all(ratio.value < 1.08 for ratio in ratios("harmonic:rbpf", 150, VAGUE_START))
    assert all(ratio.value > 5 for ratio in ratios("harmonic:ekf", 300, VAGUE_START))


@pytest.mark.parametrize("method", chirp.TWINS)
def test_a_rate_is_followed_where_the_frequency_does_not_hide_it(method):
    study = Study("chirp", [method], {"frequency_variance": 1e-8}, samples=60)
    for errors in run_trials(start_filter, (study, range(60))).values():
        # Answering 0 would score 75e-6.
        assert rms(errors.rate[:, -1]) < 1.4 * study.bound("rate")[-1] < 50e-6


@pytest.mark.parametrize(("name", "trials"), [("harmonic:rbpf", 60), ("chirp:optimal", 2)])
def test_the_papers_own_samplers_are_float_options(name, trials):
    options = {"sampler": "rejection", "resampling": "multinomial"}
    (papers,), (ours,) = (ratios(name, trials, engines=["float"], **belief) for belief in (options, {}))
    assert papers.value != ours.value
    assert papers.value == pytest.approx(ours.value, rel=0.1)
    with pytest.raises(ParameterError, match="Only the float twin"):
        load_tracker(name).configure(settings(name, **options))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("factor", [-4, 0, 1j], ids=["impulse", "dropout", "wrong phase"])
def test_an_outlier_is_flagged_and_tracking_goes_on(name, engine, factor):
    scenario = simulate(name, 40, noise_variance=0.01)
    samples = scenario.samples.copy()
    samples[4] *= factor
    rows = run(name, engine, samples, noise_variance=0.01)
    assert rows["lost"][:5].tolist() == [0, 0, 0, 0, 1]
    assert not rows["lost"][20:].any()
    assert rms(error(rows, scenario.truth)[20:]) < 0.01


@pytest.mark.parametrize("name", NAMES)
def test_overdriven_input_ends_and_is_flagged_in_float(name):
    rows = run(name, "float", 1e12 * simulate(name, 8).samples)
    assert rows["lost"].all() and np.isfinite(rows["frequency"]).all()


@pytest.mark.parametrize("name", sampled(NAMES, ["harmonic:rpf", "harmonic:aux", "chirp:rbpf", "chirp:ekf"]))
def test_plain_python_agrees_with_numba(name):
    few = {} if name.endswith("ekf") else {"particles": 6}
    design = load_tracker(name).configure(settings(name, frequency_spread=0.02, **few))
    samples = np.append(simulate(name, 8).samples, [0, 0, 8 + 8j, -8 - 8j, 1])
    raw, _ = design.quantise(samples)
    assert outcome(design, "python", raw) == outcome(design, "numba", raw)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["chirp:rbpf", "harmonic:aux", "chirp:ekf"])
def test_chunks_do_not_matter_and_seeds_do(name, engine):
    samples = simulate(name, 30).samples
    whole, running = run(name, engine, samples), start_filter(name, engine, settings(name), 0)
    pieces = [running(piece)["frequency"] for piece in np.split(samples, [1, 1, 12])]
    assert np.concatenate(pieces) == pytest.approx(whole["frequency"], abs=1e-12)
    assert (run(name, engine, samples, seed=1)["frequency"] == whole["frequency"]).all() == ("ekf" in name)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("end", ["low", "high"])
def test_each_parameter_works_at_the_end_of_its_range(name, end):
    for key, spec in settings(name).specs().items():
        if spec.kind is float:
            changes = {key: getattr(spec, end)}
            scenario = simulate(name, 12, **changes)
            rows, saturations = run_counting(name, scenario.samples, **changes)
            floating = run(name, "float", scenario.samples, **changes)
            assert not saturations, key
            assert rms(error(rows, scenario.truth)) < 2 * rms(error(floating, scenario.truth)) + 1e-3, key


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise_variance": 0}, "from 0.0001 to 4"),
        ({"particles": 1}, "from 2 to 16000"),
        ({"decay": 1.01}, "from 0.9 to 1"),
        ({"frequency_variance": "nan"}, "from 1e-10 to 0.01"),
        ({"rate_variance": 1e-10}, "no parameter 'rate_variance'"),
    ],
)
def test_senseless_parameters_are_refused_with_the_range(changes, message):
    with pytest.raises(ParameterError, match=message):
        settings("harmonic", **changes)


def test_long_input_points_to_the_carrier():
    assert not hil.track(hil.Job("harmonic:gauss"), engine="fixed").job.warnings
    (warning,) = hil.track(hil.Job("harmonic:gauss", samples=40_000), engine="float").job.warnings
    assert "diverges" in warning and "carrier" in warning


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["harmonic:rbpf", "chirp:gauss"])
def test_gain_noise_and_start_are_estimated_from_a_recording(name, engine):
    twin, errors = load_tracker(name).twin, []
    for seed in range(20):
        start = {"start_frequency": seed / 21 - 0.45, "start_phase": seed / 7 % 1, "noise_variance": 0.05}
        scenario = simulate(name, 100, seed, **start)
        prepared = twin.prepare(ArraySignal(1e-5 * scenario.samples), twin.defaults, frozenset(), None)
        assert prepared.gain == pytest.approx(1e5, rel=0.2)
        assert prepared.parameters.noise_variance == pytest.approx(0.05, rel=0.7)
        rows = start_filter(name, engine, prepared.parameters, seed)(prepared.signal.read(0, 100))
        errors.append(error(rows, scenario.truth)[20:60])
    assert rms(errors) < 0.02


@pytest.mark.parametrize("engine", ENGINES)
def test_a_recorded_sweep_gives_its_rate(engine, tmp_path):
    k = np.arange(1, 101)
    np.save(tmp_path / "sweep.npy", 300 * (np.exp(2j * np.pi * (7e-4 * k - 0.2) * k) + noise(100, 0.01)))
    rows = hil.track(hil.Job("chirp", tmp_path / "sweep.npy"), engine=engine).columns
    assert np.median(rows["rate"]) == pytest.approx(7e-4, rel=0.05)
    assert np.median(rows["frequency"]) == pytest.approx(-0.2, abs=2e-3)
    assert np.median(rows["amplitude"]) == pytest.approx(300, rel=0.05)


@pytest.mark.parametrize("samples", [np.ones(3, complex), np.zeros(100, complex)], ids=["short", "silent"])
def test_a_recording_that_allows_no_estimate_says_so(samples):
    twin = harmonic.TWINS["rbpf"]
    prepared = twin.prepare(ArraySignal(samples), twin.defaults, frozenset(), None)
    assert (prepared.parameters, len(prepared.warnings)) == (twin.defaults, 1)
