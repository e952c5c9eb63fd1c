"""The input options do what they say, are undone in the output, and do not depend on the chunk size."""

import numpy as np
import pytest

from hil.recordings import InputOptions, open_recording

RATE = 48_000.0
TIMES = np.arange(100_000) / RATE


@pytest.fixture
def record(tmp_path):
    def record(samples, **options):
        np.save(tmp_path / "a.npy", samples)
        return open_recording(tmp_path / "a.npy", InputOptions(rate=RATE, **options))

    return record


def whole(recording):
    return np.concatenate(list(recording.trials[0].chunks()))


def cycles(samples):
    return np.angle(samples[1:] * samples[:-1].conj()) / (2 * np.pi)


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shift": 9000},
        {"shift": 9000, "decimate": 7},
        {"shift": 9000, "decimate": 4, "square": True},
        {"square": True},
    ],
)
def test_time_frequency_slope_and_amplitude_refer_to_the_file(record, options, is_real):
    chirp = 0.3 * np.exp(2j * np.pi * (9100 * TIMES + 100 * TIMES**2))
    recording = record(chirp.real if is_real else chirp, start=0.5003, stop=1.9, **options)
    samples = whole(recording)
    times = recording.time(np.arange(len(samples) - 1) + 0.5)
    assert recording.time(0) == pytest.approx(0.5003, abs=1 / RATE)
    assert times[-1] == pytest.approx(1.9, abs=1e-3)
    error = recording.frequency(cycles(samples)) - (9100 + 200 * times)
    assert abs(error.mean()) < 0.002  # one sample of delay would give 0.004 Hz
    slope = np.polyfit(np.arange(len(times)), cycles(samples), 1)[0]
    assert recording.frequency_rate(slope) == pytest.approx(200, rel=1e-4)
    assert recording.amplitude(np.abs(samples)) == pytest.approx(0.3, rel=2e-3)


@pytest.mark.parametrize("carrier", [1500, 15_000, -20_000])
def test_squaring_turns_bpsk_into_its_carrier_even_where_the_square_aliases(record, carrier):
    symbols = np.random.default_rng(0).choice([-1, 1], len(TIMES) // 40).repeat(40)
    recording = record(symbols * np.exp(2j * np.pi * carrier * TIMES), square=True)
    assert recording.frequency(cycles(whole(recording))) == pytest.approx(carrier)


def test_conjugate_comes_before_the_shift(record):
    recording = record(np.exp(-2j * np.pi * 5100 * TIMES), conjugate=True, shift=5000)
    assert cycles(whole(recording)) * RATE == pytest.approx(100)


def test_decimation_rejects_what_would_alias(record):
    neighbour = np.exp(2j * np.pi * 0.6 * RATE / 5 * TIMES)
    assert np.abs(whole(record(neighbour, decimate=5, start=0.1, stop=1))).max() < 10 ** (-70 / 20)


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("options", [{}, {"shift": 1234.5, "square": True}, {"shift": -7e3, "decimate": 3}])
def test_every_bit_is_independent_of_the_chunk_size(record, options, is_real):
    noise = np.random.default_rng(0).normal(size=2 * len(TIMES)).view(complex)
    samples = noise.real if is_real else noise
    expected = whole(record(samples, **options))
    for size in (37, 4099, 1 << 20):
        assert np.array_equal(
            np.concatenate(list(record(samples, **options).trials[0].chunks(size))), expected
        )
    signal = record(samples, **options).trials[0]
    for start in (30_000, 5, 20_000):
        assert np.array_equal(signal.read(start, start + 1), expected[start : start + 1])
        assert len(signal.read(start, start)) == 0
