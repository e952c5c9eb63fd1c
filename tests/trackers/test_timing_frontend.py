"""From a BPSK recording to the stream that the timing filter reads, and from its rows back to the file."""

import numpy as np
import pytest
from trackers.bpsk import burst, noise, wrong_share

from reference import ArraySignal, SignalError
from reference.trackers.timing import TWINS
from reference.twin import reported

TWIN = TWINS["robust"]


def prepare(samples, rate, gain=None, twin=TWIN, **given):
    return twin.prepare(ArraySignal(samples, rate), twin.defaults.updated(given), frozenset(given), gain)


def receive(prepared, rate):
    """The time and the value of each bit."""
    rows = TWIN.start(prepared.parameters, 0)(prepared.signal.read(0, prepared.signal.length))
    indices = reported(rows)
    rows = {name: values[indices] for name, values in rows.items()}
    return prepared.locate(indices, rows) / rate, rows["bit"]


def record(symbols, rate, baud, snr=14, silence=300, **signal):
    """A burst with `silence` symbols of noise on each side."""
    times = np.arange(int((len(symbols) + 2 * silence) * rate / baud)) / rate
    samples = burst(symbols, times, start=silence / baud, baud=baud, **signal)
    return samples + noise(len(times), rate / baud, snr, np.random.default_rng(1))


def random_symbols(count, seed=0):
    return np.random.default_rng(seed).choice([-1, 1], count)


@pytest.mark.parametrize(
    ("rate", "baud", "clock", "scale", "signal"),
    [
        (48_000, 1200, 1.005, 1, {"carrier": 120, "slope": -100}),
        (44_100, 1200, 0.995, 1e-30, {"carrier": -120, "slope": -300, "rolloff": None}),
        (48_000, 9600, 1.003, 1e30, {"carrier": 960, "rolloff": 0.35}),
        (19_200, 9600, 0.997, 1, {"carrier": -500, "rolloff": 0.2}),
        (250_000, 1200, 1.002, 1, {"carrier": 60, "slope": 100, "rolloff": 1}),
    ],
)
def test_a_burst_is_received_at_any_rate_scale_and_pulse(rate, baud, clock, scale, signal):
    symbols, true_baud = random_symbols(2500), baud * clock
    prepared = prepare(scale * record(symbols, rate, true_baud, **signal), rate, baud=baud)
    assert prepared.warnings == ()
    assert prepared.gain * scale == pytest.approx(1, rel=0.15)
    assert wrong_share(*receive(prepared, rate), 332 / true_baud, true_baud, symbols[32:]) < 0.001


def test_bursts_of_different_level_and_carrier_are_each_received():
    times, symbols = np.arange(40_000) / 9600, random_symbols(1000)
    bursts = [(0.2, 1, 100), (1.7, 0.1, -80), (3.1, 3, 20)]
    samples = noise(len(times), 8, 36, np.random.default_rng(1))
    for start, level, carrier in bursts:
        samples += level * burst(symbols, times, start=start, baud=1203, carrier=carrier)
    received = receive(prepare(samples, 9600, baud=1200), 9600)
    for start, _, _ in bursts:
        assert wrong_share(*received, start + 32 / 1203, 1203, symbols[32:]) < 0.003


@pytest.mark.parametrize("idle", [[1, -1], [1]])
def test_timing_coasts_through_an_idle_pattern(idle):
    symbols = np.concatenate([random_symbols(2500), np.resize(idle, 600), random_symbols(200, 1)])
    prepared = prepare(record(symbols, 9600, 1204, snr=12, carrier=0), 9600, baud=1200)
    assert wrong_share(*receive(prepared, 9600), 400 / 1204, 1204, symbols[100:]) < 0.001


def test_the_stream_does_not_depend_on_how_it_is_read():
    samples = record(random_symbols(4000), 44_100, 1200, carrier=50, slope=20)
    whole, pieces = (prepare(samples, 44_100, baud=1200).signal for _ in range(2))
    assert np.array_equal(whole.read(0, whole.length), np.concatenate(list(pieces.chunks(777))))


def test_level_and_noise_of_a_ready_stream_are_estimated():
    samples = TWIN.scenario(TWIN.defaults.updated({"noise_variance": 0.1}), 40_000, 1).samples
    estimates = prepare(50 * samples, None).estimates
    assert estimates == pytest.approx({"gain": 1 / 50, "noise_variance": 0.1}, rel=0.15)


def test_what_the_user_gives_is_kept():
    samples = record(random_symbols(500), 9600, 1200, carrier=50)
    prepared = prepare(samples, 9600, baud=1200, noise_variance=0.5, delay_memory=0.99)
    assert (prepared.parameters.noise_variance, prepared.parameters.delay_memory) == (0.5, 0.99)
    assert "noise_variance" not in prepared.estimates


@pytest.mark.parametrize(("rate", "given"), [(None, {}), (4800, {}), (4800, {"baud": 1200})])
def test_with_a_gain_a_ready_stream_is_only_scaled(rate, given):
    samples = TWIN.scenario(TWIN.defaults, 400, 1).samples
    prepared = prepare(samples, rate, gain=2, **given)
    assert (prepared.estimates, prepared.parameters) == ({}, TWIN.defaults.updated(given))
    assert np.array_equal(prepared.signal.read(0, 400), 2 * samples)


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(20_000, complex),
        noise(20_000, 8, 0, np.random.default_rng(0)),
        record(random_symbols(2000), 9600, 1200, carrier=550),
    ],
    ids=["silence", "noise", "wrong shift"],
)
def test_no_signal_gets_a_warning(samples):
    prepared = prepare(samples, 9600, baud=1200)
    assert "Check --shift and baud" in prepared.warnings[0]
    assert np.isfinite(receive(prepared, 9600)[0]).all()


def test_the_papers_methods_point_to_robust_on_a_recording():
    prepared = prepare(
        record(random_symbols(500), 9600, 1200, carrier=0), 9600, twin=TWINS["open"], baud=1200
    )
    assert "timing:robust" in prepared.warnings[0]


@pytest.mark.parametrize(
    ("length", "rate", "given", "message"),
    [
        (1000, 48_000, {}, "-p baud="),
        (1000, None, {"baud": 1200}, "--rate"),
        (1000, 8000, {"baud": 9600}, "baud must be from 0.008 to 5333"),
        (100, 48_000, {"baud": 1200}, "holds 2.5 symbols"),
    ],
)
def test_an_unusable_recording_is_refused_with_the_remedy(length, rate, given, message):
    with pytest.raises(SignalError, match=message):
        prepare(np.ones(length, complex), rate, **given)
