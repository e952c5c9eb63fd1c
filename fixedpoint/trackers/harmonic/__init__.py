"""The fixed-point trackers of a time-varying harmonic. The chirp's are the same kernels with a rate."""

from functools import partial

from fixedpoint import Tracker
from fixedpoint.trackers.harmonic import blind, ekf, guided
from reference import Twin
from reference.trackers.harmonic import TWINS

__all__ = ["METHODS"]


def tracker_of(method: str, twin: Twin, chirp: bool) -> Tracker:
    if method == "ekf":
        return Tracker(twin, lambda sizes: ekf.kernels(chirp), ekf.coefficients)
    if method in ("sir", "rpf", "aux"):
        return Tracker(twin, lambda sizes: blind.kernels(method, chirp, sizes.particles), blind.coefficients)
    coefficients = partial(guided.coefficients, method)
    return Tracker(twin, lambda sizes: guided.kernels(method, chirp, sizes.particles), coefficients)


METHODS = {method: tracker_of(method, twin, chirp=False) for method, twin in TWINS.items()}
