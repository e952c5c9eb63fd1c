"""The carrier trackers on recordings, with everything estimated from the file."""

import numpy as np
import pytest
from trackers.tones import error, noise, rms, simulate

import hil
from reference import ArraySignal
from reference.trackers.carrier import TWINS

RATE = 48e3


def hertz_off(rows, segments):
    """The rms error over every row between each segment's first and last labelled time."""
    errors = []
    for segment in segments:
        times, hertz = np.array(segment["carrier_track_s_hz"]).T
        inside = (rows["time"] >= times[0]) & (rows["time"] <= times[-1])
        errors.append(rows["frequency"][inside] - np.interp(rows["time"][inside], times, hertz))
    return rms(np.concatenate(errors))


def tracked(tmp_path, samples, **options):
    np.save(tmp_path / "signal.npy", samples)
    return hil.track(hil.Job("carrier", tmp_path / "signal.npy", **options), engine="fixed")


@pytest.mark.parametrize("method", TWINS)
@pytest.mark.parametrize("options", [{}, {"shift": 1400, "decimate": 8}], ids=["as it is", "decimated"])
@pytest.mark.parametrize("name", ["chirp/kr01.wav", "bpsk/ao73.wav", "bpsk/pwsat2.wav"])
def test_a_squared_bpsk_carrier_is_followed_through_the_whole_file(recordings, truth, name, options, method):
    job = hil.Job(f"carrier:{method}", recordings / name, square=True, **options)
    assert hertz_off(hil.track(job, engine="fixed").columns, truth[name]["segments"]) < 5


def test_the_board_agrees_as_the_burst_begins(recordings):
    job = hil.Job("carrier", recordings / "chirp/kr01.wav", square=True, start=3.0, stop=3.6)
    result = hil.verify(job, board="cortex-m4")
    assert result.passed, str(result)


@pytest.mark.parametrize(("baud", "slope", "snr_db"), [(1200, -111, 12), (9600, 100, 8), (400, 30, 6)])
def test_bursts_of_drifting_bpsk_in_a_band_of_noise(tmp_path, baud, slope, snr_db):
    time = np.arange(int(6 * RATE)) / RATE
    hertz = 11e3 + slope * time
    symbols = np.random.default_rng(baud).choice([-1, 1], 6 * baud)[(time * baud).astype(int)]
    level = np.select([(time > 1) & (time < 2.5), (time > 4) & (time < 5.5)], [1, 0.7])
    signal = level * symbols * np.exp(2j * np.pi * np.cumsum(hertz) / RATE)
    signal += noise(len(time), RATE / baud / 2 * 10 ** (-snr_db / 10))
    in_band = np.abs(np.fft.fftfreq(len(time), 1 / RATE) - hertz.mean()) < 0.7 * baud + 3 * abs(slope)
    rows = tracked(tmp_path, np.fft.ifft(np.fft.fft(signal) * in_band), rate=RATE, square=True).columns
    settled = (level > 0) & (np.roll(level, int(0.5 * RATE)) > 0)
    assert rms((rows["frequency"] - hertz)[settled]) < 5


def test_the_estimates_of_the_models_own_signal_are_its_parameters(tmp_path):
    scenario = simulate("carrier", 20_000, true_frequency=-0.4)
    track = tracked(tmp_path, 1e6 * scenario.samples)
    estimates = track.job.first_trial.prepared.estimates
    assert estimates["gain"] == pytest.approx(1e-6, rel=0.05)
    assert estimates["noise_variance"] == pytest.approx(0.1, rel=0.2)
    assert estimates["frequency_variance"] == pytest.approx(1e-4, rel=0.5)
    assert rms(error(track.columns, scenario.truth)) < 0.025
    # An EKF's corrections of phase lengthen its amplitude a little.
    assert np.median(track.columns["amplitude"]) == pytest.approx(1.414e6, rel=0.06)


@pytest.mark.parametrize("variance", [0, 1e-4, 30], ids=["clean", "37 dB", "-18 dB"])
def test_a_steady_tone_at_any_snr(tmp_path, variance):
    samples = np.exp(2j * np.pi * 0.1234 * np.arange(100_000)) + noise(100_000, variance)
    rows = tracked(tmp_path, samples).columns
    assert rms(rows["frequency"][40_000:] - 0.1234) < 2e-5
    assert not rows["lost"][40_000:].any()


def test_the_user_chooses_the_weaker_of_two_tones(tmp_path):
    k = np.arange(50_000)
    samples = np.exp(2j * np.pi * 0.1 * k) + 0.3 * np.exp(-2j * np.pi * 0.2 * k) + noise(len(k), 0.01)
    assert tracked(tmp_path, samples).columns["frequency"][-1] == pytest.approx(0.1, abs=1e-5)
    near = {"start_frequency": -0.19, "search_span": 0.02}
    assert tracked(tmp_path, samples, parameters=near).columns["frequency"][-1] == pytest.approx(
        -0.2, abs=1e-5
    )


def test_a_burst_is_found_in_a_recording_too_long_to_survey_whole():
    samples = noise(3_000_000, 0.01)
    samples[2_100_000:2_130_000] += np.exp(2j * np.pi * 0.3 * np.arange(30_000))
    twin = TWINS["ekf"]
    estimates = twin.prepare(ArraySignal(samples), twin.defaults, frozenset(), None).estimates
    assert estimates["start_frequency"] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize(
    "samples",
    [noise(50_000, 1), np.zeros(500, complex), np.ones(5, complex)],
    ids=["noise", "silence", "short"],
)
def test_a_recording_without_a_tone_says_so(tmp_path, samples):
    assert any("No tone stands out" in text for text in tracked(tmp_path, samples).job.warnings)
