import numpy as np
import pytest

from reference import particles


def test_weights_that_would_all_underflow_keep_their_ratios():
    weights = np.empty(3)
    log_total = particles.normalise(np.array([-1000.0, -1001.0, -1002.0]), weights)
    assert weights == pytest.approx([0.66524, 0.24473, 0.09003], abs=1e-5)
    assert log_total == pytest.approx(-1000 - np.log(0.66524), abs=1e-4)


def test_particles_without_any_weight_share_it_equally():
    weights = np.empty(4)
    assert particles.normalise(np.full(4, -np.inf), weights) == -np.inf
    assert list(weights) == [0.25] * 4


def test_the_largest_draw_does_not_run_off_the_end():
    ancestors = np.empty(10, np.int64)
    particles.select(np.full(10, 0.1), (np.arange(10) + np.nextafter(1, 0)) / 10, ancestors)
    assert ancestors.max() == 9


def test_systematic_resampling_is_within_one_child_of_each_share():
    random = np.random.default_rng(1)
    weights, ancestors = random.dirichlet(np.ones(20)), np.empty(50, np.int64)
    for _ in range(20):
        particles.resample(particles.SYSTEMATIC, weights, ancestors, random)
        assert np.all(np.abs(np.bincount(ancestors, minlength=20) - 50 * weights) < 1)


def test_multinomial_counts_have_the_binomial_mean_and_variance():
    random, weights, ancestors = np.random.default_rng(2), np.array([0.2, 0.0, 0.8]), np.empty(10, np.int64)
    counts = []
    for _ in range(4000):
        particles.resample(particles.MULTINOMIAL, weights, ancestors, random)
        counts.append(np.bincount(ancestors, minlength=3))
    assert np.mean(counts, axis=0) == pytest.approx([2, 0, 8], abs=0.08)
    assert np.var(counts, axis=0) == pytest.approx([1.6, 0, 1.6], abs=0.15)


def test_a_scenario_and_a_filter_with_one_seed_draw_different_numbers():
    scenario, tracker = particles.generators(5)
    first = scenario.random()
    assert first != tracker.random()
    assert first == particles.generators(5)[0].random()
