"""The blocks that learn or lock, in fixed point, against the signals' truth."""

import numpy as np
import pytest
from blocks.running import amplitude_at, noise, rms, rows_of, tone
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter
from trackers.bpsk import burst

from fixedpoint.blocks import afc, costas, discriminator, fsk, gardner, kalman, lms, notch, pll

RANDOM_SIGNS = np.random.default_rng(5).choice([-1, 1], 4000)


@pytest.mark.parametrize("part", [np.asarray, np.real])
@pytest.mark.parametrize("level", [1, 0.02])
def test_notch_finds_a_far_tone_and_leaves_the_rest(part, level):
    signal = level * part(tone(0.23, 30_000) + tone(0.4, 30_000, 0.02) + noise(30_000, 0.01))
    rows = rows_of(notch, signal)
    assert rows["frequency"][-2000:] == pytest.approx(0.23, abs=1e-4)
    kept = [amplitude_at(rows["output"][-2000:], f) / amplitude_at(signal[-2000:], f) for f in (0.23, 0.4)]
    assert kept[0] < 0.01 and kept[1] == pytest.approx(1, abs=0.02)


def test_lms_cancels_an_echo_of_its_reference():
    reference, wanted = noise(6000, 0.3).real, tone(0.01, 6000, 0.01).real
    heard = wanted + lfilter([0, 0.8, -0.5, 0, 0.2], 1, reference)
    output = rows_of(lms, heard + 1j * reference, delay=0)["output"]
    assert rms((output - wanted)[-1000:]) < rms(heard) / 100


def test_lms_predicts_a_tone_and_not_noise():
    hiss = noise(6000, 0.03)
    rows = rows_of(lms, tone(0.13, 6000) + hiss)
    assert rms((rows["output"] - hiss)[-1000:]) < 0.015
    assert rms((rows["estimate"] - tone(0.13, 6000))[-1000:]) < 0.015


def test_discriminator_gives_the_modulation_and_zero_in_silence():
    frequency = 0.08 * np.sin(np.arange(500) / 9)
    signal = np.r_[np.zeros(5), 0.5 * np.exp(2j * np.pi * np.cumsum(frequency))]
    rows = rows_of(discriminator, signal, deviation=0.1)
    assert rows["output"] == pytest.approx(np.r_[np.zeros(5), frequency / 0.1], abs=4e-4)


@pytest.mark.parametrize("level", [1, 0.01])
def test_pll_has_the_noise_bandwidth_that_was_asked_for(level):
    signal = level * (tone(0.003, 60_000) + noise(60_000, 0.1))
    rows = rows_of(pll, signal, bandwidth=0.01)
    jitter = np.angle(signal / rows["output"] / tone(0.003, 60_000))[2000:]
    assert np.var(jitter) == pytest.approx(0.01 * (0.1 / 0.5) ** 2, rel=0.15)
    assert rows["locked"][2000:].all() and np.mean(rows["frequency"][2000:]) == pytest.approx(0.003, abs=1e-6)


def test_pll_follows_a_real_tone():
    rows = rows_of(pll, (tone(0.101, 6000) + noise(6000, 0.05)).real, frequency=0.1, bandwidth=0.004)
    assert rows["locked"][-1] and np.mean(rows["frequency"][-1000:]) == pytest.approx(0.101, abs=1e-5)


@pytest.mark.parametrize("phases", [2, 4])
def test_costas_turns_the_constellation_onto_its_axes(phases):
    symbols = np.exp(2j * np.pi * np.random.default_rng(1).integers(phases, size=3000) / phases)
    rows = rows_of(costas, symbols * tone(0.002, 3000) * np.exp(0.5j) + noise(3000, 0.05), phases=phases)
    turns = np.rint(np.angle(rows["output"] / symbols)[1000:] * phases / (2 * np.pi)) % phases
    assert len(set(turns)) == 1 and rows["locked"][1000:].all()
    assert np.mean(rows["frequency"][1000:]) == pytest.approx(0.002, abs=2e-5)


@pytest.mark.parametrize("block", [pll, costas, gardner, fsk])
def test_nothing_locks_on_noise_or_silence(block):
    assert not rows_of(block, np.r_[noise(100_000, 0.1), np.zeros(3000), noise(3000, 3e-5)])["locked"].any()


@pytest.mark.parametrize("level", [0.4, 0.004])
def test_gardner_finds_the_symbols_and_the_clock(level):
    signal = burst(RANDOM_SIGNS, np.arange(12_000), start=0.7, baud=1.008 / 4, carrier=0.004)
    rows = rows_of(gardner, level * lfilter([0.25, 0.5, 0.25], 1, signal))
    places = ((rows["at"] - rows["age"] - 1 - 0.7) * 1.008 / 4)[500:]
    assert np.all(np.diff(np.rint(places)) == 1) and rms(places - np.rint(places)) < 0.02
    assert rows["locked"][100:].all() and np.mean(rows["clock"][500:]) == pytest.approx(0.008, abs=2e-4)


@pytest.mark.parametrize("baud", [0.5, 0.9, 1.2, 1 / 3])
def test_gardner_does_not_lock_at_a_wrong_baud(baud):
    signal = burst(RANDOM_SIGNS, np.arange(12_000), start=0, baud=baud / 4, carrier=0)
    assert not rows_of(gardner, 0.3 * signal)["locked"].any()


def test_gardner_lets_go_of_a_baud_that_it_can_only_chase():
    signal = burst(np.resize([1, -1], 4000), np.arange(12_000), start=0, baud=1.04 / 4, carrier=0)
    assert not rows_of(gardner, 0.3 * signal)["locked"][100:].any()


def test_fsk_gives_the_symbols_and_their_centre():
    signal = 0.3 * np.exp(2j * np.pi * np.cumsum(0.03 + 0.125 * np.repeat(RANDOM_SIGNS[:1000], 8)))
    rows = rows_of(fsk, signal + noise(8000, 0.1))
    places = np.rint((rows["at"] - rows["age"] - 7) / 8).astype(int)[100:]
    assert np.all(np.diff(places) == 1) and np.array_equal(
        np.sign(rows["output"][100:]), RANDOM_SIGNS[places]
    )
    assert rows["locked"][100:].all() and np.mean(rows["frequency"][200:]) == pytest.approx(0.03, abs=1e-3)


@pytest.mark.parametrize("level", [0.5, 0.005])
def test_afc_follows_bpsk_out_of_its_first_channel_and_finds_it_again(level):
    at = np.arange(128_000)
    frequency, is_on = 0.11 + 6e-7 * at, (at < 100_000) | (at > 102_000)
    signal = is_on * np.repeat(RANDOM_SIGNS, 32) * np.exp(2j * np.pi * np.cumsum(frequency))
    rows = rows_of(afc, level * (signal + noise(len(at), 0.5)), square=True)
    settled = (rows["at"] > 20_000) & (rows["at"] < 100_000) | (rows["at"] > 120_000)
    assert rows["found"][settled].all()
    assert rms((rows["tuning"] - frequency[rows["at"]])[settled]) < 3e-5


@pytest.mark.parametrize("steady", [False, True])
def test_kalman_reaches_the_error_that_its_model_promises(steady):
    """A lightly damped oscillator, of which only the sum of the states is measured."""
    transition, observation = np.array([[0.95, 0.2], [-0.2, 0.95]]), np.ones(2)
    random, states = np.random.default_rng(2), np.zeros((20_000, 2))
    for index in range(1, len(states)):
        states[index] = transition @ states[index - 1] + random.normal(0, [0.01, 0.02])
    model = {"transition": transition, "observation": observation, "process": [1e-4, 4e-4]}
    samples = states @ observation + random.normal(0, 0.05, len(states))
    rows = rows_of(kalman, samples, noise_variance=0.0025, steady=steady, **model)
    before = solve_discrete_are(transition.T, observation[:, None], np.diag([1e-4, 4e-4]), 0.0025)
    after = np.diag(before) - (before @ observation) ** 2 / (observation @ before @ observation + 0.0025)
    assert np.var(rows["states"] - states, 0) == pytest.approx(after, rel=0.06)


def test_kalman_follows_a_ramp_with_no_lag():
    rows = rows_of(kalman, np.linspace(-0.5, 0.5, 2001))
    assert rows["states"][-1] == pytest.approx([0.5, 5e-4], abs=1e-5)


def test_afc_finds_no_carrier_in_noise_of_a_few_steps():
    assert not rows_of(afc, noise(20_000, 3 * 2.0**-15))["found"].any()
