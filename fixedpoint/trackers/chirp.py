"""The fixed-point trackers of a time-varying chirp: the harmonic's kernels with a frequency rate added."""

from fixedpoint.trackers.harmonic import tracker_of
from reference.trackers.chirp import TWINS

__all__ = ["METHODS"]

METHODS = {method: tracker_of(method, twin, chirp=True) for method, twin in TWINS.items()}
