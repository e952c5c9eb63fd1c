"""GPS C/A code tracking under a tone jammer, in fixed point."""

from functools import partial

from fixedpoint import Tracker
from fixedpoint.trackers.gps.bank import bank_kernels
from fixedpoint.trackers.gps.formats import coefficients
from fixedpoint.trackers.gps.single import ekf_kernels
from reference.trackers.gps import TWINS

__all__ = ["METHODS"]

METHODS = {
    "ekf": Tracker(TWINS["ekf"], ekf_kernels, coefficients),
    "gsf": Tracker(TWINS["gsf"], partial(bank_kernels, randomised=False), coefficients),
    "mvt": Tracker(TWINS["mvt"], partial(bank_kernels, randomised=True), coefficients),
}
