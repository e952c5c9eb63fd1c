"""Accuracy of the GPS trackers in both engines. benchmarks/gps_acceptance.py runs more trials."""

from itertools import product

import numpy as np
import pytest
from sampling import sampled
from scipy.special import sici
from trackers.gps_signals import (
    POCKET,
    STRONGEST,
    error_of,
    noise,
    read_pocket,
    settings,
    square_chips,
    sweep,
    true_code_phase,
)

from hil.reproduction.running import start_filter
from reference import ArraySignal
from reference.experiments.gps import LATE_ERROR_LIMITS, LOST, Trial, errors_of, pull_in_trials
from reference.lab import ENGINES, mean_of
from reference.trackers.gps import CODE_PHASE, TWINS
from reference.trackers.gps.codes import ca_code
from reference.trackers.gps.filters import CodeTracker
from reference.trackers.gps.scenario import simulate


def track(method, engine, parameters, samples):
    return start_filter(f"gps:{method}", engine, parameters, 0)(samples)


def gathered(trials):
    results = [errors_of(start_filter, trial) for trial in trials]
    return {key: np.array([result[key] for result in results]) for key in results[0]}


def assert_fixed_is_as_good(errors):
    """Within 2 % of the float RMSE, or within two standard errors of it."""
    for method in TWINS:
        floating, fixed = (np.mean(errors[method, engine] ** 2, axis=1) for engine in ENGINES)
        excess = mean_of(fixed - floating)
        assert excess.value <= max((1.02**2 - 1) * floating.mean(), 2 * excess.standard_error), method


@pytest.mark.exhaustive
@pytest.mark.parametrize("jammer", LATE_ERROR_LIMITS)
def test_the_late_error_is_within_its_limit(jammer):
    errors = gathered([Trial(seed, 20_000, jammer) for seed in range(10)])
    late = {key: np.array_split(values, 2, axis=1)[1] for key, values in errors.items()}
    assert {
        key: error.mean() for key, error in late.items() if error.mean() > LATE_ERROR_LIMITS[jammer]
    } == {}
    assert_fixed_is_as_good(late)


@pytest.mark.exhaustive
def test_the_banks_pull_in_from_a_chip_away_more_often_than_the_ekf():
    errors = gathered(pull_in_trials(40, 1.0, 0))
    for method, engine in product(("gsf", "mvt"), ENGINES):
        assert np.sum(errors[method, engine][:, -1] > LOST) < np.sum(errors["ekf", engine][:, -1] > LOST)


def test_a_tone_near_the_carrier_does_not_throw_the_default_ekf_onto_a_sidelobe():
    for seed in (30, 33, 37, 267, 277, 388):
        scenario = simulate(settings(jammer="hopping"), 4000, seed)
        assert abs(scenario.truth["jammer_frequency"][0]) < 0.05
        default, wide = (
            abs(error_of(track("ekf", "fixed", parameters, scenario.samples), scenario)[-1])
            for parameters in (settings(), settings(delay_variance=0.0625))
        )
        assert default < LOST < wide


def test_fixed_point_holds_20_db_above_the_papers_snr():
    errors = gathered([Trial(seed, 3000, "swept", extra_snr_db=20) for seed in range(16)])
    late = {key: np.array_split(values, 2, axis=1)[1] for key, values in errors.items()}
    assert max(error.mean() for error in late.values()) < 0.004
    assert_fixed_is_as_good(late)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rate", [2.048e6, 5e6, 16.368e6])
def test_square_chips_are_followed_at_any_rate_with_carrier_and_code_doppler(engine, rate):
    index, doppler_hz = np.arange(200_000), -4500
    chip_rate = 1.023e6 + doppler_hz / 1540
    samples = square_chips(21, rate, len(index), 1020.1, chip_rate) + 2 * noise(len(index))
    samples *= np.exp(2j * np.pi * doppler_hz / rate * index + 1j)
    steady = {"delay_drift": 1e-12, "amplitude_memory": 1, "amplitude_drift": 1e-6, "noise_variance": 4}
    parameters = settings(prn=21, sample_rate=rate, doppler_hz=doppler_hz, code_phase=1020, **steady)
    rows = track("ekf", engine, parameters, samples)
    assert abs(CODE_PHASE.difference(rows["code_phase"][-1], 1020.1 + index[-1] * chip_rate / rate)) < 0.01
    assert np.angle(rows["amplitude_re"][-1] + 1j * rows["amplitude_im"][-1]) == pytest.approx(1, abs=0.15)
    assert rows["code_phase"].min() >= 0 and rows["code_phase"].max() < 1023
    assert np.diff(np.flatnonzero(rows["ready"])).max() <= rate / 1000


def test_without_aiding_a_narrow_loop_lags_the_code():
    parameters = settings(
        doppler_hz=20e3, fading_hz=0, delay_drift=1e-11, amplitude_memory=1, amplitude_drift=1e-4
    )
    scenario = simulate(parameters, 200_000, 0)
    aided, unaided = (
        error_of(
            track("ekf", "float", parameters.updated({"code_aiding": aiding}), scenario.samples), scenario
        )
        for aiding in (True, False)
    )
    assert abs(aided[-1]) < 0.02 and unaided[-1] < -0.1


@pytest.mark.parametrize(("method", "engine"), list(product(TWINS, ENGINES)))
def test_rows_do_not_depend_on_how_the_input_is_cut(method, engine):
    parameters = settings(method, doppler_hz=1234)
    samples = simulate(parameters, 1500, 0).samples
    whole, running = (
        track(method, engine, parameters, samples),
        start_filter(f"gps:{method}", engine, parameters, 0),
    )
    parts = [running(piece) for piece in np.split(samples, [1, 2, 2, 500])]
    for name, values in whole.items():
        assert np.concatenate([part[name] for part in parts]) == pytest.approx(values, abs=1e-9)


def textbook_delays(samples, noise_variance):
    """The order-3 EKF in dense matrices, with the pulse from its formula."""
    code, memory = ca_code(1), np.diag([1, 0.998, 1, 1, 1])
    mean, covariance = np.zeros(5, complex), np.diag([0.0625, 1, 0.25, 0.25, 0.25]).astype(complex)
    for now in range(3, len(samples)):
        lags = now - np.arange(4)
        times = lags / 4 + mean[0].real
        chips = np.floor(times)[:, None].astype(int) + [-1, 0, 1]
        rise = 4 * (times[:, None] - chips)
        value = np.sum(code[chips] * (sici(np.pi * rise)[0] - sici(np.pi * (rise - 4))[0]), axis=1) / np.pi
        slope = np.sum(code[chips] * 4 * (np.sinc(rise) - np.sinc(rise - 4)), axis=1)
        taps, residual = np.append(1, mean[2:]), samples[lags] - mean[1] * value
        jacobian = np.array([mean[1] * (taps @ slope), taps @ value, *-residual[1:]])
        cross = covariance @ jacobian.conj()
        gain = cross / ((jacobian @ cross).real + 4 / 3 * noise_variance)
        mean += gain * (taps @ residual)
        yield mean[0].real
        mean, covariance = memory @ mean, memory @ (covariance - np.outer(gain, cross.conj())) @ memory
        covariance += np.diag([1e-8, 1 - 0.998**2, 1e-4, 1e-4, 1e-4])


@pytest.mark.parametrize(("jammer", "seed"), [("swept", 0), ("hopping", 30)])
def test_the_float_ekf_is_the_textbook_one(jammer, seed):
    """The hopping tone lies near the carrier here, and both lose lock alike from this wide a prior."""
    parameters = settings(jammer=jammer, delay_variance=0.0625)
    samples = simulate(parameters, 4000, seed).samples
    delays = track("ekf", "float", parameters, samples)["code_phase"] - np.arange(4000) / 4
    expected = list(textbook_delays(samples, parameters.noise_variance))
    assert np.abs(CODE_PHASE.difference(delays[3:], expected)).max() < 0.01
    assert (abs(expected[-1] - parameters.true_delay) > LOST) == (jammer == "hopping")


def test_the_notch_sits_on_the_tone():
    parameters = settings(jammer="hopping")
    scenario, tracker = simulate(parameters, 5000, 2), CodeTracker(parameters)
    tracker(scenario.samples)
    tone = scenario.truth["jammer_frequency"][-1]
    at_tone, across = np.abs(tracker.notch_response([tone, tone + 0.5]))
    assert at_tone < 0.1 < 0.8 < across


def test_without_a_notch_the_jammer_wins():
    scenario = simulate(settings(), 20_000, 0)
    assert (
        np.abs(error_of(track("ekf", "float", settings(ar_order=0), scenario.samples), scenario)).max() > 0.5
    )


@pytest.mark.parametrize(
    ("prn", "jammed"),
    sampled([*product((16, 18, 26, 29, 31, 32), [0]), *product(STRONGEST, [1])], [(18, 0), (26, 1)]),
)
def test_a_recorded_satellite_is_tracked_within_a_tenth_of_a_chip(recordings, truth, prn, jammed):
    samples = read_pocket(recordings)[: 1_000_000 if jammed else None]
    # 30 dB over all that the recording holds, which is some 45 dB over a satellite.
    samples = samples + jammed * np.sqrt(1000 * np.var(samples)) * sweep(len(samples), 4e6, 4e6, 1e-3)
    prepared = TWINS["ekf"].prepare(ArraySignal(samples, 4e6), settings(prn=prn), frozenset({"prn"}), None)
    rows = track("ekf", "fixed", prepared.parameters, prepared.signal.read(0, len(samples)))
    (entry,) = (entry for entry in truth[POCKET]["satellites"] if entry["prn"] == prn)
    error = CODE_PHASE.difference(rows["code_phase"], true_code_phase(entry, np.arange(len(samples))))
    assert np.abs(error).max() < 0.1
    assert prepared.warnings == ()
