"""The timing tracker's signal model, its scoring and its baselines."""

import numpy as np
import pytest
from scipy.special import j0

from reference import ParameterError
from reference.trackers.timing import TWINS
from reference.trackers.timing.baselines import BASELINES, optimal
from reference.trackers.timing.model import fit_fading, raised_cosine
from reference.trackers.timing.receiver import interpolate
from reference.trackers.timing.scenario import transmit
from reference.trackers.timing.scoring import error_rate, realigned_error_rate


def parameters(method="robust", **changes):
    return TWINS[method].defaults.updated(changes)


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        (0, (1.98807963, -0.99761061, 4.543785e-5, 0.99522881)),
        (1e-4, (1.95740838, -0.96698899, 6.309910e-4, 0.99512930)),
    ],
)
def test_fading_coefficients_at_the_papers_rate(load, expected):
    assert fit_fading(0.022, load) == pytest.approx(expected, rel=1e-6)


def test_pulse_is_the_raised_cosine_also_at_its_singular_point():
    time = np.linspace(-3, 3, 601)
    usual = np.sinc(time) * np.cos(np.pi * 0.7 * time) / (1 - (1.4 * time) ** 2)
    assert raised_cosine(time, 0.7) == pytest.approx(usual, abs=1e-12)
    assert raised_cosine(np.array(1 / 1.4), 0.7) == pytest.approx(np.pi / 4 * np.sinc(1 / 1.4))


def test_interpolation_is_exact_for_a_cubic_across_the_rings_end():
    cubic = np.polynomial.Polynomial([1 + 2j, -0.5, 0.25j, 0.1])
    ring = np.roll(cubic(np.arange(4, 12)), 4)
    assert interpolate(ring, 7.3) == pytest.approx(cubic(7.3))


@pytest.mark.parametrize(("fading", "lags"), [("clarke", (0, 5, 17, 30)), ("ar2", (0, 1, 2))])
def test_fading_has_clarkes_correlation(fading, lags):
    gains = np.array([transmit(parameters(fading=fading), 400, seed).channel[::4] for seed in range(300)])
    measured = np.array([np.mean(gains[:, lag:] * gains[:, : 100 - lag].conj()).real for lag in lags])
    assert measured[0] == pytest.approx(1, abs=0.15)
    expected = j0(2 * np.pi * 0.022 * np.array(lags))
    assert measured / measured[0] == pytest.approx(expected, abs=0.05 if fading == "clarke" else 0.002)


def test_noise_has_the_stated_power_and_is_white_at_the_symbol_rate():
    loud, quiet = (transmit(parameters(noise_variance=power), 80_000, 1).samples for power in (1, 0.25))
    noise = 2 * (loud - quiet)
    correlation = [np.mean(noise[lag:] * noise[: len(noise) - lag].conj()).real for lag in (0, 2, 4)]
    assert correlation == pytest.approx([1, raised_cosine(np.array(0.5), 0.7), 0], abs=0.03)


def test_the_papers_delay_is_bounded_and_the_robust_one_is_not():
    assert 0.49 < np.abs(transmit(parameters("closed"), 40_000, 1).delay).max() <= 0.5
    assert np.abs(transmit(parameters(), 40_000, 1).delay).max() > 0.6


def test_optimal_detector_has_the_error_rate_of_theory():
    settings, snr = parameters(noise_variance=0.1), 10
    frames = [transmit(settings, 4400, seed) for seed in range(40)]
    measured = np.mean([error_rate(optimal(sent, settings, 0), sent.scenario()) for sent in frames])
    # In slow Rayleigh fading, twice the mean of p (1 - p), where p is coherent BPSK's error rate.
    root = np.sqrt(snr / (1 + snr))
    assert measured == pytest.approx(0.5 - root + 2 / np.pi * root * np.arctan(1 / root), rel=0.1)


def test_every_genie_helps_a_receiver_with_few_particles():
    settings = parameters("closed", particles=30)
    detectors = BASELINES | {"blind": lambda sent, *start: TWINS["closed"].start(*start)(sent.samples)}
    frames = [transmit(settings, 4400, seed) for seed in range(20)]
    rates = {
        name: np.mean([error_rate(detect(sent, settings, 0), sent.scenario()) for sent in frames])
        for name, detect in detectors.items()
    }
    assert rates["optimal"] < rates["known timing"] < rates["known channel"] < rates["blind"]


def test_scoring_counts_errors_and_forgives_a_slip_but_not_noise():
    random = np.random.default_rng(0)
    places, bits = 4 * np.arange(1100), random.integers(2, size=1100)
    flipped = bits.copy()
    flipped[[50, 300, 301, 900]] ^= 1
    assert realigned_error_rate(places, flipped, places, bits) == pytest.approx(0.003)
    assert realigned_error_rate(places[:-1], np.delete(bits, 600), places, bits) < 0.003
    assert realigned_error_rate(places, random.integers(2, size=1100), places, bits) > 0.4


@pytest.mark.parametrize(
    ("name", "value", "allowed"),
    [
        ("particles", 1, "from 2 to 4096"),
        ("particles", 2.5, "whole number"),
        ("noise_variance", 0, "from 1e-05 to 2"),
        ("noise_variance", "nan", "from 1e-05 to 2"),
        ("delay_memory", 1.01, "from 0.9 to 1"),
        ("fading_rate", 0.5, "from 0.005 to 0.1"),
        ("rolloff", 0, "from 0.2 to 1"),
        ("baud", -1200, "from 0 to"),
        ("selection", "best", "one of branch, draw"),
    ],
)
def test_senseless_parameters_are_refused_with_their_range(name, value, allowed):
    with pytest.raises(ParameterError, match=f"{name} must be .*{allowed}"):
        parameters(**{name: value})
