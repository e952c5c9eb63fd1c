"""The timing receivers on simulated streams, in both engines."""

from functools import cache

import numpy as np
import pytest
from sampling import sampled

from fixedpoint.trackers.timing import METHODS
from hil.reproduction.running import start_filter
from reference import ParameterError
from reference.experiments.timing import (
    HIGH_SNR,
    LIMITS,
    RMSE_LIMITS,
    Frame,
    at_snr,
    in_both_engines,
    losses_of,
)
from reference.lab import ENGINES, mean_of
from reference.trackers.timing.model import SAMPLES_PER_SYMBOL
from reference.trackers.timing.scenario import transmit
from reference.trackers.timing.scoring import error_rate, symbol_centres
from reference.twin import reported

both_engines = pytest.mark.parametrize("engine", ENGINES)


def settings(method="robust", **changes):
    return METHODS[method].twin.defaults.updated(changes)


def receive(samples, parameters, engine, method="robust", seed=0):
    return start_filter(f"timing:{method}", engine, parameters, seed)(samples)


@cache
def losses(method, snr, frames):
    """(error rates, mean square delay errors), each with a row for float and one for fixed point."""
    receivers = in_both_engines(method, method)
    return np.transpose(
        [losses_of(start_filter, Frame(seed, at_snr(snr), receivers)) for seed in range(frames)]
    )


def assert_as_good_as_float(rates):
    excess = mean_of(rates[1] - rates[0])
    assert excess.value <= max(0.1 * rates[0].mean(), 2 * excess.standard_error)


def symbols_of(rows, sent):
    """The number of the symbol that each row claims to end at, and the stream's sample nearest to it."""
    indices = reported(rows)
    centres = symbol_centres(indices, rows["delay"][indices])
    samples = np.rint(centres).astype(int)
    return np.rint(centres / SAMPLES_PER_SYMBOL + sent.delay[samples]), samples


# benchmarks/timing_acceptance.py runs every SNR, with 200 frames.
@pytest.mark.parametrize(
    ("method", "snr", "frames"),
    sampled(
        [
            ("robust", 10, 100),
            ("robust", 25, 200),
            ("robust", 30, 100),
            ("closed", 15, 40),
            ("closed", 25, 100),
        ],
        [("robust", 10, 100), ("closed", 15, 40)],
    ),
)
def test_both_engines_meet_the_limits(method, snr, frames):
    rates, squares = losses(method, snr, frames)
    assert rates.mean(axis=1).max() <= LIMITS[method][snr]
    assert_as_good_as_float(rates)
    if snr == 25:
        assert np.sqrt(squares.mean(axis=1)).max() <= RMSE_LIMITS[method]


@pytest.mark.exhaustive
def test_the_open_loop_works_but_is_worse_than_the_closed_one():
    rates, closed = losses("open", 25, 100)[0], losses("closed", 25, 100)[0]
    assert closed.mean(axis=1).max() < rates.mean(axis=1).min() <= rates.mean(axis=1).max() < 0.02
    assert_as_good_as_float(rates)


@pytest.mark.exhaustive
def test_fixed_point_holds_at_high_snr():
    rates = losses("robust", HIGH_SNR, 100)[0]
    assert rates[1].mean() < 0.001
    assert_as_good_as_float(rates)
    assert_as_good_as_float(losses("closed", HIGH_SNR, 40)[0])


@both_engines
@pytest.mark.parametrize("method", METHODS)
def test_each_row_has_the_bit_and_the_delay_of_its_own_time(method, engine):
    """Nothing is realigned here, so a row that is one symbol off fails."""
    parameters = settings(method, fading="none", noise_floor=0.02, delay_variance=2e-5)
    sent = transmit(parameters, 4000, 2)
    rows = receive(sent.samples, parameters, engine, method)
    symbols, samples = (part[20:] for part in symbols_of(rows, sent))
    indices = reported(rows)[20:]
    assert np.all(np.diff(symbols) == 1) and samples[-1] > 3980
    assert np.array_equal(rows["bit"][indices], sent.bit[samples])
    assert np.abs((rows["delay"][indices] - sent.delay[samples] + 0.5) % 1 - 0.5).mean() < 0.04


@both_engines
@pytest.mark.parametrize("offset", [0.005, -0.005, 0.015])
def test_robust_follows_a_clock_offset_without_losing_a_symbol(offset, engine):
    parameters = settings(fading="none", noise_variance=0.02, clock_offset=offset)
    sent = transmit(parameters, 60_000, 1)
    rows = receive(sent.samples, parameters, engine)
    symbols, samples = (part[100:] for part in symbols_of(rows, sent))
    assert abs(sent.delay[-1]) > 70
    assert np.all(np.diff(symbols) == 1)
    assert np.array_equal(rows["bit"][reported(rows)[100:]], sent.bit[samples])


def test_a_long_run_neither_saturates_nor_degrades():
    parameters = settings(clock_offset=0.005)
    design, scenario = METHODS["robust"].configure(parameters), transmit(parameters, 400_000, 1).scenario()
    model = design.model()
    rows = design.decode(model.run(design.quantise(scenario.samples)[0]))
    rows["ready"][:300_000] = 0
    assert error_rate(rows, scenario) < 0.005
    assert model.saturations == 0


@both_engines
@pytest.mark.parametrize("before", ["silence", "constant", "overload"])
def test_a_signal_is_found_after_input_that_fits_no_model(before, engine):
    random, parameters = np.random.default_rng(0), settings()
    lead = {
        "silence": np.zeros(20_000),
        "constant": np.full(20_000, 8 - 8j),
        "overload": random.choice([-8.0, 8.0], 40_000).view(complex),
    }[before]
    scenario = transmit(parameters, 8000, 1).scenario()
    running = start_filter("timing", engine, parameters, 0)
    assert np.abs(running(lead)["delay"]).max() <= 0.5
    assert error_rate(running(scenario.samples), scenario) < 0.01


@both_engines
@pytest.mark.parametrize("method", METHODS)
def test_rows_depend_on_the_seed_and_not_on_the_chunks(method, engine):
    parameters = settings(method)
    samples = transmit(parameters, 600, 0).samples
    whole, other = (receive(samples, parameters, engine, method, seed) for seed in (5, 6))
    running = start_filter(f"timing:{method}", engine, parameters, 5)
    pieces = [running(piece) for piece in np.array_split(samples, 97)]
    for name, values in whole.items():
        assert np.array_equal(np.concatenate([piece[name] for piece in pieces]), values)
    assert not np.array_equal(whole["delay"], other["delay"])


@pytest.mark.parametrize(
    "changes",
    [
        {"noise_variance": 1e-5, "noise_floor": 0, "fading_rate": 0.1, "fading_load": 0},
        {"noise_variance": 0.01, "fading_rate": 0.005, "fading_load": 0.1},
        {"noise_variance": 2, "noise_floor": 1},
        {"delay_variance": 3e-3, "delay_memory": 0.9, "clock_gain": 0.02},
        {"delay_variance": 1e-6, "delay_memory": 1, "clock_gain": 0},
    ],
)
def test_the_formats_hold_at_the_ends_of_the_parameters_ranges(changes):
    parameters = settings(**changes)
    design, scenario = METHODS["robust"].configure(parameters), transmit(parameters, 12_000, 1).scenario()
    model = design.model()
    fixed = error_rate(design.decode(model.run(design.quantise(scenario.samples)[0])), scenario)
    assert fixed <= 1.3 * error_rate(receive(scenario.samples, parameters, "float"), scenario) + 0.002
    assert model.saturations == 0


@pytest.mark.parametrize("method", ["robust", "closed"])
def test_plain_python_gives_the_same_bits(method):
    parameters = settings(method, particles=5, rolloff=0.2)
    design = METHODS[method].configure(parameters, 3)
    samples = transmit(parameters, 160, 0).samples
    raw = design.quantise(np.concatenate([samples, 10 * samples[:40]]))[0]
    compiled, plain = design.model(), design.model("python")
    assert np.array_equal(compiled.run(raw), plain.run(raw))
    assert (compiled.state_bytes(), compiled.saturations) == (plain.state_bytes(), plain.saturations)


def test_multinomial_resampling_is_an_option_of_the_float_twin_alone():
    parameters = settings("closed", resampling="multinomial")
    scenario = transmit(parameters, 8000, 1).scenario()
    rows = receive(scenario.samples, parameters, "float", "closed")
    usual = receive(scenario.samples, settings("closed"), "float", "closed")
    assert error_rate(rows, scenario) < 0.01 and not np.array_equal(rows["delay"], usual["delay"])
    with pytest.raises(ParameterError, match="Only the float twin"):
        METHODS["closed"].configure(parameters)


@both_engines
def test_a_carrier_left_at_a_hundredth_of_the_baud_is_followed(engine):
    parameters = settings()
    scenario = transmit(parameters, 20_000, 1).scenario()
    turning = np.exp(2j * np.pi * 0.01 / SAMPLES_PER_SYMBOL * np.arange(20_000))
    assert error_rate(receive(scenario.samples * turning, parameters, engine), scenario) < 0.005
