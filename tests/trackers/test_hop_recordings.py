"""The hop trackers on FSK recordings, with gain and noise estimated from the file."""

import numpy as np
import pytest
from typer.testing import CliRunner

import hil
from hil.cli.app import app
from reference import ArraySignal
from reference.trackers.hop import TWINS, model

METER, SONDES = "fsk/wmbus_868.625M_2400k.cu8", "fsk/dfm_two_sondes_100k_u8.wav"


def share_of_symbols(rows, truth, index=0):
    """Each symbol is decided from the one row at its centre."""
    signal = truth["signals"][index]
    edges = np.array(signal["transition_samples"])
    counts = np.maximum(np.round(np.diff(edges) / signal["samples_per_symbol"]), 1).astype(int)
    centres = np.interp(np.arange(counts.sum()) + 0.5, np.append(0, np.cumsum(counts)), edges)
    high = np.repeat(np.arange(len(counts)) % 2 != signal["first_transition_is_upward"], counts)
    frequency = np.interp(centres / truth["sample_rate_hz"], rows["time"], rows["frequency"])
    share = np.mean((frequency > (signal["tone_low"] + signal["tone_high"]) / 2) == high)
    print(f"{share * len(high):.0f} of {len(high)} symbols")
    return share


def prepared(samples, gain=None, **changes):
    twin = TWINS["bank"]
    return twin.prepare(ArraySignal(samples), twin.defaults.updated(changes), frozenset(changes), gain)


def test_the_board_decodes_the_meter_burst(recordings, truth, tmp_path):
    options = "--rate 2.4e6 --start 0.0306 --stop 0.0374 --shift 280e3 --decimate 3 -p hop_probability=0.1"
    output = tmp_path / "board.csv"
    arguments = ["verify", "hop", str(recordings / METER), *options.split(), "-o", str(output)]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    assert share_of_symbols(np.genfromtxt(output, delimiter=",", names=True), truth[METER]) >= 0.99


@pytest.mark.parametrize("options", [{}, {"shift": 280e3, "decimate": 4}], ids=["as it is", "decimated"])
def test_the_burst_is_found_in_the_whole_capture(recordings, truth, options):
    track = hil.track(hil.Job("hop", recordings / METER, rate=2.4e6, **options), engine="fixed")
    assert share_of_symbols(track.columns, truth[METER]) >= 0.99


@pytest.mark.parametrize(("index", "shift"), [(0, -10.5e3), (1, 11.2e3)])
def test_both_radiosondes_are_decoded_and_bit_exact(recordings, truth, index, shift):
    options = {"shift": shift, "decimate": 4}
    track = hil.track(hil.Job("hop", recordings / SONDES, stop=2, **options), engine="fixed")
    assert share_of_symbols(track.columns, truth[SONDES], index) >= 0.99
    assert hil.verify(hil.Job("hop", recordings / SONDES, stop=0.04, **options), board="cortex-m4").passed


def test_the_eight_tones_of_ft8_are_read_from_audio(recordings, truth):
    name = "fsk/ft8_191111_110145.wav"
    rows = hil.track(hil.Job("hop", recordings / name, shift=1256, decimate=120), engine="fixed").columns
    sent = truth[name]
    centres = sent["start_s"] + sent["dwell_s"] * (np.arange(len(sent["tones"])) + 0.5)
    tones = (np.interp(centres, rows["time"], rows["frequency"]) - sent["tone0_hz"]) / sent["tone_spacing_hz"]
    assert "".join(str(round(tone)) for tone in tones) == sent["tones"]


@pytest.mark.parametrize("noise_variance", [0.005, 0.2])
@pytest.mark.parametrize("scale", [1e-9, 3e4])
def test_white_noise_is_estimated_at_any_scale(noise_variance, scale):
    scenario = model.simulate(model.HopParameters(noise_variance=noise_variance), 8000, 12)
    estimates = prepared(scale * scenario.samples).estimates
    assert estimates["noise_variance"] / (estimates["gain"] * scale) ** 2 == pytest.approx(
        noise_variance, rel=0.25
    )


def test_the_gain_suits_a_rare_burst_rather_than_the_quiet():
    samples = 0.01 * np.random.default_rng(13).standard_normal(1_200_000).view(complex)
    samples[401_000:403_000] += 5 * np.exp(0.3j * np.arange(2000))
    assert 5 * prepared(samples).gain == pytest.approx(np.sqrt(2), rel=0.1)


@pytest.mark.parametrize("quiet", [0, 1e-3, 3e-2])
def test_the_quiet_after_a_burst_does_not_fail_the_accuracy_verdict(tmp_path, quiet):
    time = np.arange(1500)
    burst = np.exp(1j * np.cumsum(np.where(time // 10 % 2, 0.5, -0.5))) * (time < 600)
    np.save(
        tmp_path / "burst.npy", burst + quiet * np.random.default_rng(15).standard_normal(3000).view(complex)
    )
    assert hil.verify(hil.Job("hop", tmp_path / "burst.npy"), board="cortex-m4").passed


def test_what_the_user_sets_is_not_estimated():
    samples = model.simulate(model.HopParameters(), 2000, 14).samples
    partly = prepared(samples, noise_variance=0.7)
    assert (partly.parameters.noise_variance, set(partly.estimates)) == (0.7, {"gain", "hop_probability"})
    as_it_is = prepared(samples, gain=2.0)
    assert (as_it_is.estimates, as_it_is.parameters) == ({}, TWINS["bank"].defaults)


@pytest.mark.parametrize("length", [1, 3, 70, 600])
def test_short_constant_and_silent_recordings_are_prepared(length):
    assert prepared(np.full(length, 3j)).gain == pytest.approx(np.sqrt(2) / 3)
    assert "silent" in prepared(np.zeros(length, complex)).warnings[0]
