"""The timing tracker on satellite recordings and on the emulated board, as a user runs it."""

import numpy as np
import pytest
import soundfile
from trackers.bpsk import ax25_frames, burst, wrong_share, wrong_shares

import hil
from fixedpoint.trackers.timing import METHODS

# The carrier as a user would read it off a spectrogram, and a span that holds a burst.
RECORDINGS = {
    "bpsk/ao73.wav": (1100, {"start": 0.6, "stop": 1.4}),
    "bpsk/pwsat2.wav": (1450, {"start": 0.6, "stop": 1.4}),
    "chirp/kr01.wav": (1500, {"start": 4.5, "stop": 5.3}),
}


def job(file, **options):
    return hil.Job("timing", file, parameters={"baud": 1200}, **options)


@pytest.mark.parametrize("name", RECORDINGS)
@pytest.mark.parametrize(("engine", "mistuning"), [("fixed", -120), ("fixed", 120), ("float", 0)])
def test_bits_and_frames_of_a_recording(recordings, truth, name, engine, mistuning):
    segments = truth[name]["segments"]
    shift = segments[0]["carrier_hz_at_start"] + mistuning
    tracked = job(recordings / name, shift=shift)
    rows = hil.track(tracked, engine=engine).columns
    assert tracked.warnings == []
    assert max(wrong_shares(rows, segments)) <= 0.01
    listed = [frame["hex"] for segment in segments for frame in segment.get("ax25_crc_ok", [])]
    assert ax25_frames(rows["bit"]) == listed


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_is_bit_exact_on_the_board(recordings, name):
    shift, span = RECORDINGS[name]
    result = hil.verify(job(recordings / name, shift=shift, **span), board="cortex-m4")
    assert result.passed, str(result)
    assert result.samples > 3800 and result.saturations == 0


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_bit_exact_on_the_board(method):
    result = hil.verify(hil.Job(f"timing:{method}", samples=800, seed=7), board="cortex-m4")
    assert result.passed, str(result)


def test_times_refer_to_the_file_whatever_the_input_options(tmp_path):
    rate, symbols = 96_000, np.random.default_rng(0).choice([-1, 1], 2400)
    audio = burst(symbols, np.arange(3 * rate) / rate, start=0.7, baud=1197, carrier=11_000, slope=-80).real
    soundfile.write(tmp_path / "burst.wav", audio / 4, rate)
    rows = hil.track(job(tmp_path / "burst.wav", shift=10_900, decimate=7, start=0.5), engine="fixed").columns
    assert np.all(np.diff(rows["time"]) > 0)
    assert wrong_share(rows["time"], rows["bit"], 0.7 + 32 / 1197, 1197, symbols[32:]) == 0
