"""The fixed-point trackers of a phase-continuous carrier."""

from fixedpoint import Tracker
from fixedpoint.trackers.carrier import ekf, rbpf
from reference.trackers.carrier import TWINS

__all__ = ["METHODS"]

METHODS = {
    "ekf": Tracker(TWINS["ekf"], ekf.kernels, ekf.coefficients),
    "rbpf": Tracker(TWINS["rbpf"], rbpf.kernels, rbpf.coefficients),
}
