"""Tracking of a time-varying chirp: the harmonic's filters with a frequency rate added."""

from reference.trackers.harmonic import twins_of
from reference.trackers.harmonic.model import ChirpParameters

__all__ = ["TWINS"]

TWINS = twins_of("chirp", ChirpParameters, ("rbpf", "gauss", "optimal", "sir", "ekf"))
