import numpy as np
import pytest

from reference import ArraySignal, estimation


@pytest.mark.parametrize("frequency", [-0.4993, -0.1, 0.0, 0.31234])
def test_a_tone_is_found_between_the_fft_bins(frequency):
    tone = estimation.strongest_tone((2 - 1j) * np.exp(2j * np.pi * frequency * np.arange(200)))
    assert tone.frequency == pytest.approx(frequency, abs=2e-5)
    assert tone.amplitude == pytest.approx(2 - 1j, abs=0.03)


@pytest.mark.parametrize("variance", [1e-3, 0.1])
def test_noise_is_measured_under_a_drifting_tone_and_between_silences(variance):
    time, random = np.arange(20_000), np.random.default_rng(3)
    samples = np.exp(1e-5j * time**2) + np.sqrt(variance) * random.standard_normal(40_000).view(complex)
    samples[:12_000] = 0
    assert estimation.noise_variance(ArraySignal(samples)) == pytest.approx(variance, rel=0.06)


@pytest.mark.parametrize("samples", [np.zeros(100, complex), np.ones(2, complex)])
def test_silence_and_scraps_have_no_noise(samples):
    assert estimation.noise_variance(ArraySignal(samples)) == 0


@pytest.mark.parametrize("neighbour", [-9.0, 9.0])
def test_a_running_median_of_few_values_ignores_the_memory_around_them(neighbour):
    values = np.array([neighbour, neighbour, 1, 2, neighbour, neighbour])[2:4]
    assert estimation.running_median(values, 5, "reflect").tolist() == [1, 2]
