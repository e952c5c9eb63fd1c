"""The receivers in fixed point, on made signals and on the public recordings."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from kernels.compiled import SANITIZING_ZIG, STRICT
from trackers.bpsk import ax25_frames, wrong_shares
from trackers.reception import (
    METER,
    METER_PREAMBLE,
    SONDES,
    bpsk,
    carrier_errors,
    error_rate,
    fsk,
    fsk_symbols,
    listed_frames,
    receive,
    wrong_at,
)

import hil
from reference import ParameterError, SignalError

MAIN = Path(__file__).parents[2] / "examples" / "wav_to_frames.c"
NOISE = np.random.default_rng(0).normal(0, 0.1, 400_000)
METER_SETTINGS = {"baud": 1e5, "centre_hz": 270e3, "deviation_hz": 50e3}


def locked_between(rows, start, stop):
    return rows["locked"][(rows["time"] > start) & (rows["time"] < stop)]


@pytest.mark.parametrize(("rate", "baud", "centre"), [(48_000, 1200, 1500), (48_000, 9600, 12_000)])
def test_bpsk_is_within_1_db_of_theory_with_carrier_and_clock_off(rate, baud, centre):
    samples, bits = bpsk(15_000, rate, 1.005 * baud, centre - 0.3 * baud, 7, drift=120)
    rows = receive("bpsk", samples, rate, baud=baud, centre_hz=centre)
    assert error_rate(rows, 1.005 * baud, bits) <= 4.8e-3
    assert rows["locked"][300:].all()
    assert np.std((rows["frequency"] - 120 * rows["time"])[300:]) < 0.005 * baud


@pytest.mark.parametrize("name", ["bpsk", "fsk"])
def test_bursts_40_db_apart_are_caught_and_let_go_through_clipping_and_silence(name):
    def burst(offset, seed):
        if name == "bpsk":
            return bpsk(1200, 48_000, 1200, 1500 + 300 * offset, 30, seed=seed)
        return fsk(1200, 48_000, 1200, 1500 + 150 * offset, 600, 30, iq=False, seed=seed)

    (loud, loud_bits), (faint, faint_bits) = burst(1, 1), burst(-1, 2)
    samples = np.r_[np.clip(10 * loud, -1, 0.9999), NOISE[:24_000] / 100, np.zeros(24_000), faint / 30]
    rows = receive(name, samples, 48_000)
    assert error_rate(rows, 1200, loud_bits, 100) == 0
    assert error_rate(rows | {"time": rows["time"] - 2}, 1200, faint_bits, 100) == 0
    assert locked_between(rows, 0.1, 1).all() and locked_between(rows, 2.1, 3).all()
    assert len(gap := locked_between(rows, 1.1, 2)) == pytest.approx(0.9 * 1200, rel=0.05) and not gap.any()


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        *[(name, NOISE) for name in ("bpsk", "fsk", "carrier")],
        *[("bpsk", bpsk(3000, 48_000, baud, 1500, 20)[0]) for baud in (300, 600, 1100, 1600, 2400)],
        *[("fsk", fsk(3000, 48_000, baud, 1500, 600, 20, iq=False)[0]) for baud in (300, 600, 1100, 1600)],
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_noise_or_a_wrong_baud_never_locks_and_is_warned_of(name, samples):
    job = hil.Job(f"receiver:{name}", samples, rate=48_000)
    assert not hil.track(job, engine="fixed").columns["locked"].any()
    assert ["never locked" in text for text in job.warnings] == [True]


def test_a_converter_offset_far_above_the_signal_does_no_harm():
    samples, bits = bpsk(1000, 48_000, 1200, 1400, 15)
    assert error_rate(receive("bpsk", samples / 10 + 0.3, 48_000), 1200, bits) == 0


def test_rows_depend_on_earlier_samples_alone_and_coefficients_on_none():
    samples = bpsk(600, 48_000, 1200, 1400, 10)[0]
    whole, part = (receive("bpsk", each, 48_000) for each in (samples, samples[:10_000]))
    assert all(np.array_equal(whole[name][: len(part["bit"])], part[name]) for name in part)
    designs = [hil.Job("receiver:bpsk", each, rate=48_000).design for each in (samples, NOISE, None)]
    assert len({bytes(design.coefficients) for design in designs}) == 1


def test_particles_beat_the_costas_loop_in_fast_fading():
    samples, bits = bpsk(4000, 48_000, 1200, 1700, 20, fading=0.022)
    loop, particles = (
        error_rate(receive("bpsk", samples, 48_000, detector=each), 1200, bits)
        for each in ("costas", "particles")
    )
    assert particles < min(loop / 2, 0.015)


def test_fsk_is_within_1_db_of_a_matched_filter_with_the_centre_off():
    samples, bits = fsk(20_000, 48_000, 2410, -5000 + 600, 2410, 12)
    rows = receive("fsk", samples, 48_000, baud=2400, centre_hz=-5000, deviation_hz=2400)
    assert error_rate(rows, 2410, bits) <= 1.3e-3
    assert np.mean(rows["frequency"][300:]) == pytest.approx(-4400, abs=10)


def test_a_narrow_signal_is_taken_from_a_fast_stream():
    samples, bits = bpsk(500, 1_024_000, 1200, -200_250, 20, iq=True)
    rows = receive("bpsk", samples, 1_024_000, centre_hz=-200e3)
    assert error_rate(rows, 1200, bits) == 0
    assert rows["frequency"][-1] == pytest.approx(-200_250, abs=3)


def test_the_carrier_is_followed_far_beyond_its_search():
    time = np.arange(480_000) / 48_000
    rows = receive(
        "carrier",
        0.01 * np.cos(2 * np.pi * (1900 + 100 * time) * time) + np.resize(NOISE, len(time)) / 5,
        48_000,
    )
    assert locked_between(rows, 1, 10).all()
    assert np.sqrt(np.mean((rows["frequency"] - 1900 - 200 * rows["time"])[rows["time"] > 1] ** 2)) < 1


@pytest.mark.parametrize(
    ("name", "options", "error", "text"),
    [
        ("bpsk", {}, SignalError, "Give --rate"),
        ("bpsk", {"rate": 8000, "parameters": {"sample_rate": 48_000}}, ParameterError, "Leave it out"),
        ("bpsk", {"rate": 8000, "parameters": {"baud": 9600}}, ParameterError, "Check baud"),
        ("fsk", {"rate": 48_000, "parameters": {"centre_hz": 868e6}}, ParameterError, "not on the air"),
        ("fsk", {"rate": 48_000, "parameters": {"deviation_hz": 50}}, ParameterError, "Check both"),
        ("carrier", {"rate": 800}, ParameterError, "search_hz must be at most 400"),
    ],
)
def test_settings_that_cannot_work_are_refused(name, options, error, text):
    with pytest.raises(error, match=text):
        hil.track(hil.Job(f"receiver:{name}", NOISE[:1000], **options))


@pytest.mark.parametrize("name", ["bpsk/ao73.wav", "bpsk/pwsat2.wav", "chirp/kr01.wav"])
@pytest.mark.parametrize(("detector", "mistuning"), [("costas", -360), ("costas", 360), ("particles", 360)])
def test_every_frame_of_a_satellite(recordings, truth, name, detector, mistuning):
    segments = truth[name]["segments"]
    centre = segments[0]["carrier_hz_at_start"] + mistuning
    rows = receive("bpsk", recordings / name, centre_hz=centre, detector=detector)
    assert ax25_frames(rows["bit"]) == listed_frames(truth[name])
    assert max(wrong_shares(rows, segments)) <= 0.01


def test_every_symbol_of_the_meter_after_its_preamble(recordings, truth):
    rows = receive("fsk", recordings / METER, 2.4e6, **METER_SETTINGS)
    centres, bits = fsk_symbols(truth[METER])
    assert not wrong_at(rows, centres, bits)[METER_PREAMBLE:].any()
    assert locked_between(rows, centres[METER_PREAMBLE], centres[-1]).all()
    assert not locked_between(rows, 0, centres[0] - 2e-4).any()


@pytest.mark.parametrize(("index", "centre"), [(0, -10e3), (1, 11.7e3)])
@pytest.mark.parametrize(("detector", "deviation"), [("matched", 2700), ("bank", 3500)])
def test_every_symbol_of_both_radiosondes(recordings, truth, index, centre, detector, deviation):
    parameters = {"baud": 2500, "centre_hz": centre, "deviation_hz": deviation, "detector": detector}
    job = hil.Job("receiver:fsk", recordings / SONDES, stop=2.1, parameters=parameters)
    assert not wrong_at(hil.track(job, engine="fixed").columns, *fsk_symbols(truth[SONDES], index))[50:].any()


def test_the_carrier_of_a_satellite_is_found_and_followed(recordings, truth):
    rows = receive("carrier", recordings / "chirp/kr01.wav", square=True)
    assert np.sqrt(np.mean(carrier_errors(rows, truth["chirp/kr01.wav"]) ** 2)) < 3
    assert locked_between(rows, 3.3, 5.25).all()
    assert not locked_between(rows, 0, 3.1).any() and not locked_between(rows, 5.6, 10).any()


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("bpsk", "chirp/kr01.wav", {"start": 2.8, "stop": 4}),
        ("carrier", "chirp/kr01.wav", {"start": 2.8, "stop": 4, "parameters": {"square": True}}),
        ("fsk", METER, {"rate": 2.4e6, "parameters": METER_SETTINGS}),
    ],
)
def test_a_raw_recording_passes_on_the_board_in_buffers(recordings, name, file, options):
    job = hil.Job(f"receiver:{name}", recordings / file, **options)
    result = hil.verify(job, board="cortex-m4", block=250)
    assert result.passed, str(result)
    assert job.warnings == [] and not job.first_trial.prepared.estimates


def test_thirty_lines_of_c_recover_the_frames_of_a_wav_file(recordings, truth, tmp_path):
    assert len(MAIN.read_text().splitlines()) <= 30
    hil.generate("receiver:bpsk", tmp_path)
    sources = [MAIN, *(tmp_path / "lib").glob("*.c")]
    subprocess.run([*SANITIZING_ZIG, *STRICT, "-Ilib", *sources, "-o", "frames"], cwd=tmp_path, check=True)
    for name in ("bpsk/pwsat2.wav", "chirp/kr01.wav"):
        with (recordings / name).open("rb") as file:
            printed = subprocess.run(
                [tmp_path / "frames"], stdin=file, capture_output=True, text=True, check=True
            )
        assert printed.stdout.split() == listed_frames(truth[name])
