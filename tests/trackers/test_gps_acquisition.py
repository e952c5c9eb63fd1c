"""Acquisition, jammer excision, and the estimates that adapt a tracker to a recording."""

import numpy as np
import pytest
from scipy.signal import firwin
from trackers.gps_signals import (
    GNSS_SDR,
    POCKET,
    noise,
    read_pocket,
    satellite,
    settings,
    sweep,
    true_code_phase,
)

from reference import ArraySignal, SignalError
from reference.trackers.gps import CODE_PHASE, TWINS
from reference.trackers.gps.excision import excise

EKF = TWINS["ekf"]


def acquired(samples, rate, **values):
    return {row["prn"]: row for row in EKF.acquire(ArraySignal(samples, rate), settings(**values))}


def prepared(samples, rate, gain=None, method="ekf", **values):
    return EKF.prepare(ArraySignal(samples, rate), settings(method, **values), frozenset(values), gain)


@pytest.mark.parametrize("rate", [2.048e6, 2.5e6, 4.092e6, 16.3676e6])
def test_a_satellite_is_measured_at_any_rate(rate):
    count = round(0.012 * rate)
    estimates = prepared(satellite(9, rate, count, -3210, 777.7, 46) + noise(count), rate, prn=9).estimates
    assert estimates["doppler_hz"] == pytest.approx(-3210, abs=15)
    assert estimates["code_phase"] == pytest.approx(777.7, abs=0.05)
    assert estimates["cn0_dbhz"] == pytest.approx(46, abs=1.2)
    assert estimates["noise_variance"] == pytest.approx(rate / 10**4.6, rel=0.3)
    assert estimates["amplitude_memory"] == 1


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_scale_of_the_input_is_undone(scale):
    samples = satellite(1, 4e6, 20_000, 500, 10, 50) + noise(20_000)
    plain, scaled = prepared(samples, 4e6), prepared(samples * scale, 4e6)
    assert scaled.gain * scale == pytest.approx(plain.gain, rel=1e-4)
    assert scaled.parameters.noise_variance == pytest.approx(plain.parameters.noise_variance, rel=1e-3)


@pytest.mark.parametrize(("periods", "cn0_dbhz"), [(1, 80), (2, 80), (10, 80), (10, 56)])
def test_cross_correlation_with_a_strong_satellite_is_no_satellite(periods, cn0_dbhz):
    count = 4000 * periods
    for prn in (3, 17):
        samples = satellite(prn, 4e6, count, 110 * prn, 31.3 * prn, cn0_dbhz) + noise(count, prn)
        assert list(acquired(samples, 4e6, search_hz=5000)) == [prn]


def test_a_weak_satellite_is_found_under_the_cross_correlation_of_a_strong_one():
    samples = (
        satellite(3, 4e6, 40_000, 1000, 5, 66) + satellite(8, 4e6, 40_000, -2000, 600, 44) + noise(40_000)
    )
    assert list(acquired(samples, 4e6, search_hz=3000)) == [3, 8]


def test_a_satellite_just_outside_the_search_is_not_reported_at_a_sidelobe():
    samples = satellite(5, 4e6, 20_000, 4300, 100, 62) + noise(20_000)
    assert acquired(samples, 4e6, search_hz=3000)[5]["doppler_hz"] == pytest.approx(4300, abs=20)


@pytest.mark.parametrize(
    "samples",
    [
        noise(16_000),
        np.zeros(16_000, complex),
        np.ones(16_000, complex),
        noise(16_000) + 30 * sweep(16_000, 4e6, 2e6, 1e-3),
    ],
    ids=["noise", "zero", "constant", "jammer"],
)
def test_an_empty_sky_is_empty(samples):
    assert acquired(samples, 4e6) == {}


@pytest.mark.parametrize(("span_hz", "seconds"), [(0, 1), (4e6, 1e-3), (2e6, 0.1), (2e6, 1e-4), (4e6, 1e-5)])
def test_a_tone_30_db_over_the_noise_is_excised(span_hz, seconds):
    samples = (
        satellite(2, 4e6, 60_000, 1234, 321, 46) + noise(60_000) + 31.6 * sweep(60_000, 4e6, span_hz, seconds)
    )
    found = prepared(samples, 4e6, prn=2).parameters
    assert (found.doppler_hz, found.code_phase) == (pytest.approx(1234, abs=20), pytest.approx(321, abs=0.08))


def test_excision_leaves_noise_and_a_noiseless_satellite_alone():
    for samples in noise(8000), satellite(1, 4e6, 8000, 0, 0, 60):
        cleared, kept = excise(samples, 4e6)
        assert kept == 1 and np.array_equal(cleared, samples)


def test_an_absent_prn_is_refused_with_those_that_are_present():
    samples = satellite(12, 4e6, 8000, 0, 0, 55) + noise(8000)
    with pytest.raises(SignalError, match=r"PRN 5 is absent.*-p prn=: 12\."):
        prepared(samples, 4e6, prn=5)
    with pytest.raises(SignalError, match="PRN 5 is absent.*So is every other"):
        prepared(noise(8000), 4e6, prn=5)


@pytest.mark.parametrize(
    ("count", "rate", "message"),
    [
        (8000, None, "Give --rate"),
        (8000, 2e6, "from 2048000 to 64000000 Hz, not 2000000"),
        (8000, 1e8, "Use --decimate"),
        (3999, 4e6, "whole code period, 4000 samples"),
    ],
)
def test_a_recording_that_cannot_be_searched_is_refused(count, rate, message):
    for attempt in prepared, acquired:
        with pytest.raises(SignalError, match=message):
            attempt(noise(count), rate)


def test_what_the_user_gives_is_kept():
    samples = satellite(1, 4e6, 20_000, 500, 10, 50) + noise(20_000)
    given = {"noise_variance": 77.0, "notch_drift": 3e-4, "doppler_hz": 490.0, "spread": 0.3}
    result = prepared(samples, 4e6, method="gsf", **given)
    assert {name: getattr(result.parameters, name) for name in given} == given
    assert not given.keys() & result.estimates.keys()


def test_a_given_place_is_not_searched_for_but_an_empty_one_gets_a_warning():
    samples = satellite(1, 4e6, 20_000, 25_000, 10, 50) + noise(20_000)
    assert prepared(samples, 4e6, doppler_hz=25_000, code_phase=10).warnings == ()
    assert "absent" in prepared(samples, 4e6, doppler_hz=25_000, code_phase=500).warnings[0]


def test_with_a_gain_nothing_is_estimated():
    result = prepared(noise(10), None, gain=2.0)
    assert (result.parameters, result.estimates, result.gain) == (EKF.defaults, {}, 2.0)
    assert prepared(noise(10), 5e6, gain=2.0).parameters == settings(sample_rate=5e6)
    assert (
        result.warnings == () and "not searched for" in prepared(noise(10), 5e6, gain=2.0, prn=3).warnings[0]
    )


def test_the_front_ends_width_is_measured_under_a_jammer():
    taps = firwin(101, 1.3e6, fs=5e6)
    samples = np.convolve(satellite(1, 5e6, 50_000, 0, 10, 48) + noise(50_000), taps, "same")
    for jammer in 0, 30 * sweep(50_000, 5e6, 5e6, 1e-3):
        assert prepared(samples + jammer, 5e6).estimates["bandwidth_hz"] == pytest.approx(1.3e6, rel=0.05)


def test_a_mirrored_spectrum_is_named_and_allowed_for():
    samples = satellite(1, 2.048e6, 300_000, 3080, 10, 48) + noise(300_000)
    plain, mirrored = prepared(samples, 2.048e6), prepared(samples.conj(), 2.048e6)
    assert (plain.parameters.code_slip, plain.warnings) == (0, ())
    assert mirrored.parameters.code_slip == pytest.approx(4, abs=0.3)
    assert mirrored.parameters.code_phase == pytest.approx(10, abs=0.03)
    assert "add or drop --conjugate" in mirrored.warnings[0]


def test_a_sample_rate_a_few_ppm_off_is_allowed_for():
    samples = satellite(1, 2.048e6, 300_000, 0, 10, 48) + noise(300_000)
    result = prepared(samples, 2.048e6 * (1 + 5e-6))
    assert result.parameters.code_slip == pytest.approx(5 * 1.023, abs=0.3)
    assert "Check --rate" in result.warnings[0]


def test_the_papers_fading_is_recognised():
    scenario = EKF.scenario(EKF.defaults, 80_000, 1)
    assert prepared(scenario.samples, 4.092e6).parameters.amplitude_memory == pytest.approx(0.998)


def test_the_pocketsdr_capture(recordings, truth):
    found = acquired(read_pocket(recordings), 4e6)
    for entry in truth[POCKET]["satellites"]:
        row = found.pop(entry["prn"])
        assert row["doppler_hz"] == pytest.approx(entry["doppler_hz"], abs=5)
        assert row["cn0_dbhz"] == pytest.approx(entry["cn0_dbhz"], abs=1.2)
        assert abs(CODE_PHASE.difference(row["code_phase"], true_code_phase(entry, 0))) < 0.06

    # The truth omits two faint satellites. They are real: 0.4 s on, each is where its Doppler shift puts it.
    assert list(found) == [4, 25]
    for prn, row in found.items():
        place = {
            "doppler_hz": row["doppler_hz"],
            "code_phase": row["code_phase"] + 0.4 * row["doppler_hz"] / 1540,
        }
        assert prepared(read_pocket(recordings)[1_600_000:], 4e6, prn=prn, **place).estimates["cn0_dbhz"] > 34


def test_the_two_millisecond_gnss_sdr_file(recordings, truth):
    (entry,) = truth[GNSS_SDR]["satellites"]
    (row,) = acquired(np.fromfile(recordings / GNSS_SDR, np.complex64), 4e6).values()
    assert (row["prn"], row["doppler_hz"]) == (1, pytest.approx(entry["doppler_hz"], abs=5))
    # Counted from 0, the first loud sample and the chip edges are one sample earlier than the truth says.
    assert abs(CODE_PHASE.difference(row["code_phase"], true_code_phase(entry, 1))) < 0.02
