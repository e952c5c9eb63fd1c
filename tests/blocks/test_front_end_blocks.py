"""The blocks between a converter and a detector, in fixed point, against what theory says of them."""

import numpy as np
import pytest
import soundfile
from blocks.running import amplitude_at, noise, rms, rows_of, saturations, tone

import hil
from fixedpoint.blocks import adc, agc, cic, dc_blocker, goertzel, mixer, resampler, squelch, tuner
from reference import SignalError

STEP = 2.0**-15


@pytest.mark.parametrize("engine", ["fixed", "float"])
@pytest.mark.parametrize(
    ("parameters", "words", "samples"),
    [
        ({}, [0, 2048, 3072, 4095], [-1, 0, 0.5, 2047 / 2048]),
        ({"offset": 24}, [2072, 1048], [0, -0.5]),
        ({"bits": 24, "coding": "signed", "shift": 8}, [-(2**31), 256 + 255], [-1, 2.0**-23]),
        ({"packing": "pair"}, [0x0400_0C00], [0.5 - 0.5j]),
        ({"bits": 2, "coding": "signed", "packing": "dense", "word": 8}, [0b10_11_00_01], [0.5, 0, -0.5, -1]),
    ],
)
def test_adc_reads_each_layout(engine, parameters, words, samples):
    assert rows_of(adc, np.array(words, float), engine, **parameters)["output"].tolist() == samples


def test_adc_saturates_a_code_that_is_too_large():
    assert rows_of(adc, np.array([5000.0]))["output"] == 1 - STEP
    assert saturations(adc, np.array([5000.0, 4095.0])) == 1


def test_adc_takes_counts_or_a_file_of_words_and_nothing_else(tmp_path):
    soundfile.write(tmp_path / "words.wav", np.array([1024, 3072], np.int16), 8000)
    for source in (tmp_path / "words.wav", np.array([1024.0, 3072.0])):
        assert hil.track(hil.Job("adc", source)).columns["output"].tolist() == [-0.5, 0.5]
    with pytest.raises(SignalError, match="holds fractions"):
        hil.track(hil.Job("adc", np.array([0.3, 0.1])))


@pytest.mark.parametrize("bits", [16, 32])
def test_dc_blocker_leaves_no_offset_and_is_3_db_down_at_its_cutoff(bits):
    assert not rows_of(dc_blocker, np.full(50_000, 0.7), cutoff=1e-4, bits=bits)["output"][-100:].any()
    output = rows_of(dc_blocker, tone(0.002, 9000).real + 0.3, cutoff=0.002, bits=bits)["output"]
    assert rms(output[4000:]) == pytest.approx(0.25, rel=0.01)


def test_dc_blocker_saturates_on_a_full_step():
    step = np.repeat([-0.9, 0.9], 3000)
    assert rows_of(dc_blocker, step)["output"][3000] == 1 - STEP
    assert saturations(dc_blocker, step) > 0


@pytest.mark.parametrize(("bits", "error"), [(16, STEP), (32, 5e-9)])
def test_mixer_moves_a_tone_to_zero(bits, error):
    frequency = 530_242_871 / 2**32
    assert (
        rms(rows_of(mixer, tone(frequency, 5000, 0.9), frequency=frequency, bits=bits)["output"] - 0.9)
        < error
    )


@pytest.mark.parametrize(("decimate", "order"), [(8, 3), (50, 4)])
def test_cic_has_the_response_of_its_averages_and_holds_full_scale(decimate, order):
    frequency = 0.3 / decimate
    output = rows_of(cic, tone(frequency, 200 * decimate), decimate=decimate, order=order)["output"]
    droop = (np.sinc(0.3) / np.sinc(frequency)) ** order
    assert np.abs(output[order:]) == pytest.approx(0.5 * droop, abs=2 * STEP)
    corner = np.full(500 * decimate, -1 + (1 - STEP) * 1j)
    assert np.all(rows_of(cic, corner, decimate=decimate, order=order)["output"][order:] == corner[0])
    assert saturations(cic, corner, decimate=decimate, order=order) == 0


def test_tuner_keeps_its_channel_and_rejects_what_would_alias_onto_it():
    signal = tone(0.21, 8000, 0.3) + tone(0.2 + 1 / 8 - 0.015, 8000, 0.6)
    output = rows_of(tuner, signal.real, frequency=0.2)["output"][8:]
    assert amplitude_at(output, 0.08) == pytest.approx(0.15, rel=0.02)
    assert amplitude_at(output, -0.12) < 0.3 / 100


@pytest.mark.parametrize(("ratio", "delay"), [(44_100 / 48_000, 9), (2.5, 8), (0.2, 40)])
def test_resampler_gives_the_same_tone_at_the_new_rate(ratio, delay):
    frequency = 0.3 * min(ratio, 1)
    output = rows_of(resampler, tone(frequency, 3000), ratio=ratio)["output"]
    assert len(output) == pytest.approx(3000 * ratio, abs=1)
    wanted = 0.5 * np.exp(2j * np.pi * frequency * (np.arange(len(output)) / ratio - delay))
    assert rms((output - wanted)[50:]) < 3e-4


def test_resampler_removes_what_the_lower_rate_cannot_hold():
    assert rms(rows_of(resampler, tone(0.14, 3000), ratio=0.2)["output"][50:]) < 0.5 / 1000


def test_agc_holds_its_level_over_50_db_and_never_clips():
    levels = np.repeat([0.003, 0.95, 0.003], 6000)
    signal = levels * tone(0.03, len(levels), 1)
    rows = rows_of(agc, signal)
    for settled in (slice(5000, 6000), slice(11_000, 12_000), slice(17_000, None)):
        assert rms(rows["output"][settled]) == pytest.approx(0.25, rel=0.01)
        assert rows["rms"][settled] == pytest.approx(levels[settled], rel=0.01)
    assert saturations(agc, signal) == 0


def test_agc_gain_is_limited():
    assert rms(rows_of(agc, tone(0.03, 2000, 0.001), most_gain_db=20)["output"]) == pytest.approx(
        0.01, rel=0.02
    )


@pytest.mark.parametrize("level", [1, 0.02])
def test_squelch_measures_and_opens_for_bursts_alone(level):
    is_on = np.repeat([0, 1, 0, 1, 0], 3000)
    rows = rows_of(squelch, level * (is_on * tone(0.1, len(is_on)) + noise(len(is_on), 0.05)))
    settled = np.arange(len(is_on)) % 3000 > 500
    assert np.array_equal(rows["open"][settled], is_on[settled])
    assert not rows["output"][settled & (is_on == 0)].any()
    assert rows["power"][5900] == pytest.approx((0.5 * level) ** 2, rel=0.1)
    assert rows["noise"][-1] == pytest.approx((0.05 * level) ** 2, rel=0.15)


def test_squelch_recovers_from_starting_inside_a_burst():
    is_on = np.repeat([1, 0, 1], 3000)
    assert rows_of(squelch, is_on * tone(0.1, 9000) + noise(9000, 0.05))["open"][6100:].all()


def test_goertzel_gives_amplitude_and_phase_and_tells_dtmf_tones_apart():
    signal = 0.6 * np.cos(2 * np.pi * 18 / 205 * np.arange(410) + 1)
    rows = rows_of(goertzel, signal, frequency=18 / 205)
    assert rows["at"].tolist() == [204, 409]
    assert rows["output"] == pytest.approx(0.3 * np.exp(1j), abs=STEP)
    assert rows["power"] == pytest.approx(0.09, abs=STEP)
    assert rows_of(goertzel, signal, frequency=770 / 8000)["power"].max() < 0.09 / 20


def test_goertzel_holds_its_worst_case():
    assert saturations(goertzel, np.sign(tone(0.01, 2050).real) * 0.999, frequency=0.01) == 0
