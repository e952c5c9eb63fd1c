"""The hop trackers. Tones have 16 bits, so that their products fit a word, and weights are logarithms."""

from fixedpoint import Tracker
from fixedpoint.trackers.hop import bank, filters, particles
from reference.trackers.hop import TWINS

__all__ = ["METHODS"]

METHODS = {
    method: Tracker(TWINS[method], kernels=kernels, coefficients=coefficients)
    for method, kernels, coefficients in (
        ("bank", bank.kernels, bank.coefficients),
        ("prior", filters.prior, particles.prior_coefficients),
        ("optimal", filters.optimal, particles.optimal_coefficients),
        ("outer", filters.outer, particles.outer_coefficients),
        ("rbpf", filters.rao_blackwell, particles.kalman_coefficients),
    )
}
