"""The optimal importance density: its closed form and every sampler, against plain quadrature."""

import itertools

import numpy as np
import pytest
from kernels.harness import Nothing, record
from scipy import stats

from fixedpoint import Angle, Fixed, Random, Record, Tracker, kernel, seed_random
from fixedpoint.maths.bessel import Argument
from fixedpoint.trackers.harmonic import density as fixed
from fixedpoint.trackers.harmonic import mass
from reference import Parameters, Twin
from reference.trackers.harmonic import density

# (concentration, offset, prior deviation): early and late, two lobes, low SNR, and 20 dB up.
CASES = [
    (18, 0.3, 0.01),
    (18, -0.5, 0.2),
    (18, 1.5, 1),
    (18, 3.0, 1),
    (2, 1, 0.5),
    (2000, 0.03, 0.02),
    (2000, -1, 0.6),
]


def quadrature(z, offset, deviation):
    """Steps, and the density's integral up to each."""
    steps = np.linspace(-12 * deviation, 12 * deviation, 200_001)
    values = stats.norm.pdf(steps, 0, deviation) * np.exp(z * (np.cos(offset - steps) - 1))
    return steps, (np.cumsum(values) - values / 2) * (steps[1] - steps[0])


def distance(draws, z, offset, deviation):
    """Kolmogorov's. A perfect sampler passes 2 / sqrt(draws) once in 1,500 tries."""
    steps, integral = quadrature(z, offset, deviation)
    return stats.kstest(draws, lambda step: np.interp(step, steps, integral / integral[-1])).statistic


def test_the_float_series_matches_quadrature():
    compared = 0
    for z, offset, deviation in itertools.product(
        (0.1, 1.8, 18, 200, 2000), (0, 0.1, -0.7, 3), (0.01, 0.1, 1)
    ):
        integral = quadrature(z, offset, deviation)[1][-1]
        logarithm = density.log_mass(z, offset, deviation**2)
        if integral > 1e-6:
            compared += 1
            assert np.exp(logarithm) == pytest.approx(integral, rel=1e-8)
        else:
            assert -np.inf < logarithm < np.log(2e-6)
    assert compared > 40


@pytest.mark.parametrize("case", CASES)
def test_the_float_samplers(case):
    z, offset, deviation = map(float, case)
    random = np.random.default_rng(1)
    for bounded in (False, True):
        draws = [density.draw_step(z, offset, deviation**2, bounded, random) for _ in range(4000)]
        assert distance(draws, *case) < 2 / np.sqrt(4000)
    draws = [density.draw_by_inversion(z, offset, deviation**2, random) for _ in range(4000)]
    assert distance(draws, *case) < 2 / np.sqrt(4000)


def test_the_papers_rejection_in_three_dimensions_draws_the_same():
    sample, mean, variances = 1.3 * np.exp(0.9j), 1.1 * np.exp(0.4j), (0.09, 0.01, 0.1)
    random = np.random.default_rng(2)
    draws = [density.draw_step_and_amplitude(sample, mean, variances, random) for _ in range(3000)]
    accepted, steps, amplitudes = map(np.array, zip(*draws, strict=True))
    assert accepted.all()
    assert distance(steps, 1.3 * 1.1 / 0.11, 0.5, 0.3) < 2 / np.sqrt(3000)
    scatter = (amplitudes - mean - (sample * np.exp(-1j * steps) - mean) / 11) / np.sqrt(0.1 / 11)
    assert stats.kstest(scatter.view(float), "norm").pvalue > 1e-3


@pytest.fixture(scope="module")
def fixed_density():
    """From rows of (concentration, offset, deviation) to the log mass and a drawn step."""
    Share = Fixed(16, 14)
    Case = record("Case", z=Argument, offset=Angle, radians=fixed.Radians, turns=fixed.Turns)
    Result = record("Result", log_mass=Fixed(32, 10), step=fixed.Deviations)

    class State(Record):
        random: Random
        series: mass.Series
        grid: fixed.Grid

    @kernel
    def init(state: State, params: Nothing):
        seed_random(state.random, 1)

    @kernel
    def step(state: State, params: Nothing, case: Case) -> Result:
        prior = fixed.Prior(case.radians, case.turns)
        # The particle is one of a cloud whose concentrations are spread by a fifth.
        least, greatest = Argument(case.z * Share(0.875)), Argument(case.z * Share(1.075))
        inverse_span = mass.prepare(state.series, least, greatest, prior)
        shape = fixed.shape_of(greatest, prior)
        fixed.lay_out(state.grid, shape, prior)
        drawn = fixed.draw(state.grid, shape, prior, case.z, case.offset, state.random)
        return Result(mass.log_mass(state.series, inverse_span, case.z, case.offset), drawn)

    design = Tracker(Twin("density", Parameters(), (), None, None), (init, step)).configure()

    def evaluate(cases):
        z, offset, deviation = np.array(cases, float).T
        inputs = np.column_stack([z, offset / (2 * np.pi), deviation, deviation / (2 * np.pi)])
        model = design.model()
        rows = design.decode(model.run(design.quantise(inputs)[0]))
        assert model.saturations == 0
        return rows["log_mass"], rows["step"] * deviation

    return evaluate


def test_the_fixed_point_mass_is_within_a_few_percent_where_particles_lie(fixed_density):
    random = np.random.default_rng(3)
    z, deviation = np.exp(random.uniform(np.log([0.5, 0.01]), np.log([20_000, 2]), (5000, 2))).T
    offset = np.clip(np.sqrt(deviation**2 + 1 / z) * random.uniform(-2.5, 2.5, len(z)), -3.14, 3.14)
    exact = [density.log_mass(*case) for case in zip(z, offset, deviation**2, strict=True)]
    errors = np.abs(fixed_density(np.column_stack([z, offset, deviation]))[0] - exact)
    # The worst is the Gaussian's, in its tails, just where it takes over from the series.
    assert np.quantile(errors, 0.95) < 0.01 and errors.max() < 0.04


@pytest.mark.parametrize("z", [20, 200, 2000])
def test_the_fixed_point_mass_keeps_falling_where_the_series_cancels(fixed_density, z):
    masses = fixed_density([(z, offset, 0.15) for offset in (0.5, 1, 1.5, 2, 2.5, 3)])[0]
    assert (np.diff(masses) < 0).all()


@pytest.mark.parametrize("case", CASES)
def test_the_fixed_point_draw(fixed_density, case):
    assert distance(fixed_density([case] * 40_000)[1], *case) < 0.015
