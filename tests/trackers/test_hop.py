"""The hop trackers on their own model, in both engines."""

import functools

import numpy as np
import pytest
from scipy import integrate, stats

import hil
from hil.reproduction.running import start_filter
from reference import ParameterError
from reference.experiments.hop import Setting, errors_of, rmse, rmse_difference
from reference.lab import ENGINES
from reference.trackers.hop import FREQUENCY, TWINS, draws, model

TRIALS = range(1000)
SIZES = {"bank": 32, "prior": 1000, "optimal": 1000, "outer": 1000, "rbpf": 100}
MODEL = model.Model(hop_probability=0.01, noise_variance=0.2, amplitude_variance=1.0)


@functools.cache
def errors(method, engine, noise_variance=0.2, trials=TRIALS):
    return errors_of(start_filter, (Setting(method, SIZES[method], engine, noise_variance), trials))


def run(method, engine, samples, seed=0, **changes):
    twin = TWINS[method]
    return start_filter(twin.name, engine, twin.defaults.updated(changes), seed)(samples)


def tone(frequency, count, amplitude=1.5):
    noise = np.random.default_rng(8).standard_normal(2 * count).view(complex)
    return amplitude * np.exp(2j * np.pi * frequency * np.arange(count)) + np.sqrt(0.2) * noise


@pytest.mark.exhaustive
@pytest.mark.parametrize("engine", ENGINES)
def test_the_acceptance_limits_are_met(engine):
    figures = {method: rmse(errors(method, engine)).value for method in TWINS}
    limits = {"prior": 0.90, "optimal": 0.66, "outer": 0.66, "bank": 0.50}
    assert all(figures[method] < limits[method] for method in limits), figures
    assert figures["optimal"] < figures["prior"]
    assert figures["bank"] < figures["outer"]


@pytest.mark.parametrize("method", TWINS)
@pytest.mark.parametrize(
    "case",
    [pytest.param((), marks=pytest.mark.exhaustive), (0.002, range(100))],
    ids=["the paper's SNR", "20 dB above"],
)
def test_fixed_point_is_as_accurate_as_float(method, case):
    floating, fixed = (errors(method, engine, *case) for engine in ENGINES)
    excess = rmse_difference(fixed, floating)
    assert excess.value < max(0.02 * rmse(floating).value, 2 * excess.standard_error)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"noise_variance": 0.002},
        {"noise_variance": 1e-4, "hop_probability": 1e-3},
        {"noise_variance": 2, "hop_probability": 0.5},
        {"amplitude_variance": 0.01, "noise_variance": 1e-3},
    ],
    ids=str,
)
def test_the_fixed_point_bank_follows_float_sample_by_sample(changes):
    samples = model.simulate(TWINS["bank"].defaults.updated(changes), 4000, 9).samples
    floating, fixed = (run("bank", engine, samples, **changes) for engine in ENGINES)
    for column in TWINS["bank"].columns[:2]:
        difference = column.difference(fixed[column.name], floating[column.name])
        assert np.sqrt(np.mean(difference**2)) < 0.005, column.name


@pytest.mark.parametrize("engine", ENGINES)
def test_the_bank_s_frequency_stands_still_in_digital_silence(engine):
    rows = run("bank", engine, np.zeros(500, complex))
    assert not rows["frequency"].any() and not rows["amplitude"].any()


def test_the_bank_is_close_to_the_bayes_reference():
    bayes = errors_of(start_filter, (Setting("bayes", 256), range(100)))
    bank = errors("bank", "float")[:100]
    assert abs(rmse_difference(bank, bayes).value) < 0.05
    assert np.median(np.abs(bayes)) < 0.015 < np.median(np.abs(bank)) < 1.1 * np.pi / (2 * 32)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", TWINS)
def test_an_outlier_is_flagged_and_tracking_goes_on(method, engine):
    samples = tone(0.2, 1000)
    samples[100] = -7.9 + 7.9j
    rows = run(method, engine, samples)
    assert rows["lost"][100] == 1
    assert not rows["lost"][:100].any() and not rows["lost"][110:].any()
    assert np.median(np.abs(FREQUENCY.difference(rows["frequency"][110:], 0.2))) < 0.03
    assert np.median(rows["amplitude"][110:]) == pytest.approx(1.5, abs=0.4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", TWINS)
def test_a_run_depends_on_its_seed_and_not_on_its_chunks(method, engine):
    twin, samples = TWINS[method], tone(-0.49, 60)
    running = start_filter(twin.name, engine, twin.defaults, 0)
    pieces = np.concatenate([running(piece)["frequency"] for piece in np.split(samples, [0, 1, 33])])
    assert np.array_equal(pieces, run(method, engine, samples)["frequency"])
    assert np.array_equal(pieces, run(method, engine, samples, seed=1)["frequency"]) != twin.random


@pytest.mark.parametrize("method", TWINS)
def test_zero_constant_and_full_scale_input_give_the_same_bits_in_python_and_numba(method):
    size = "bins" if method == "bank" else "particles"
    parameters = TWINS[method].defaults.updated({size: 6, "noise_variance": 1e-4})
    design = hil.load_tracker(f"hop:{method}").configure(parameters, 3)
    corners = 8 * (1 + 1j) * 1j ** np.arange(6)
    raw, _ = design.quantise(np.concatenate([np.zeros(4), np.ones(4), corners, -corners, tone(0.1, 8)]))
    plain, compiled = design.model("python"), design.model("numba")
    assert np.array_equal(plain.run(raw), compiled.run(raw))
    assert (plain.saturations, plain.checksum()) == (compiled.saturations, compiled.checksum())


@pytest.mark.parametrize("engine", ENGINES)
def test_the_bank_s_gain_survives_a_million_steps_without_a_hop(engine):
    level = np.where(np.arange(10**6 + 60) < 10**6, 1.0, 1.2)
    samples = level * np.exp(2j * np.pi * np.arange(len(level)) / 12)
    amplitude = run("bank", engine, samples, bins=6, hop_probability=1e-6)["amplitude"]
    assert amplitude[[10**6 - 1, -1]] == pytest.approx([1.0, 1.2], abs=0.005)


def test_the_evidence_of_a_hop_matches_quadrature():
    def marginal(part):
        def joint(tone):
            return stats.norm.pdf(part, tone, np.sqrt(0.2)) * stats.norm.pdf(tone)

        return integrate.quad(joint, -10, 10, epsabs=0, epsrel=1e-11)[0]

    exponent, factor = model.hop_evidence(1.3 - 0.4j, MODEL)
    expected = 0.01 * marginal(1.3) * marginal(-0.4)
    assert factor * np.exp(-exponent) / (2 * np.pi) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("rejection", [False, True])
@pytest.mark.parametrize("sample", [0.5j, 2 - 1j])
def test_both_samplers_draw_from_the_posterior_after_a_hop(sample, rejection):
    random = np.random.default_rng(10)
    tones = np.array([draws.tone_after_hop(sample, MODEL, np.inf, rejection, random) for _ in range(3000)])
    standard = (tones - sample / 1.2) / np.sqrt(0.2 / 1.2)
    assert stats.kstest(standard.view(float), "norm").pvalue > 0.01


def test_the_outer_loop_keeps_only_draws_under_its_threshold():
    random, sample = np.random.default_rng(11), 1 + 0j
    limit = draws.outer_limit(sample, MODEL, 0.003)
    tones = np.array([draws.tone_after_hop(sample, MODEL, limit, False, random) for _ in range(500)])
    hop = 0.01 * np.exp(-1 / 2.4) / 1.2
    chances = hop / (hop + 0.99 * np.exp(-(np.abs(sample - tones) ** 2) / 0.4) / 0.2)
    assert 0.0029 < chances.max() <= 0.003


@pytest.mark.parametrize("engine", ENGINES)
def test_the_outer_loop_ends_when_no_draw_can_pass(engine):
    rows = run("outer", engine, tone(0.1, 40, amplitude=0), hop_probability=0.3)
    assert np.median(rows["amplitude"]) < 0.6


def test_the_paper_s_samplers_give_its_accuracy():
    printed = errors_of(start_filter, (Setting("outer", 1000, as_printed=True), range(60)))
    assert abs(rmse_difference(printed, errors("outer", "float")[:60]).value) < 0.15


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        ("bank", {"hop_probability": 1.5}, "hop_probability must be a number from 1e-06 to 0.5"),
        ("bank", {"noise_variance": 1e-9}, "noise_variance must be a number from 0.0001 to 2"),
        ("bank", {"amplitude_variance": 100}, "amplitude_variance must be a number from 0.01 to 2"),
        ("bank", {"bins": 0}, "bins must be a whole number from 4 to 1024"),
        ("prior", {"particles": 10**9}, "particles must be a whole number from 2 to 20000"),
        ("optimal", {"sampler": "rejection"}, "sampler"),
    ],
)
def test_parameters_are_refused_with_their_range(method, changes, message):
    with pytest.raises(ParameterError, match=message):
        run(method, "fixed", tone(0, 1), **changes)
