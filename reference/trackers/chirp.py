"""Tracking of a time-varying chirp: the harmonic's filters with a frequency rate added."""

from reference.trackers.harmonic import twins_of
from reference.trackers.harmonic.model import ChirpOptimal, ChirpParameters, ChirpParticles

__all__ = ["TWINS"]

TWINS = twins_of(
    "chirp",
    rbpf=ChirpOptimal(),
    gauss=ChirpParticles(),
    optimal=ChirpOptimal(),
    sir=ChirpParticles(particles=1000),
    ekf=ChirpParameters(),
)
