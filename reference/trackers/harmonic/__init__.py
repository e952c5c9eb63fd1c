"""Tracking of a time-varying harmonic, after Tsakonas, Sidiropoulos and Swami, "Optimal Particle Filters for
Tracking a Time-Varying Harmonic or Chirp Signal"."""

from collections.abc import Iterable
from functools import partial

from reference.trackers.harmonic.filters import METHODS, Tracker
from reference.trackers.harmonic.model import ChirpParameters, HarmonicParameters, simulate, with_particles
from reference.trackers.harmonic.preparation import prepare
from reference.twin import Column, Twin

__all__ = ["TWINS"]

_USEFUL_SAMPLES = 100
_FREQUENCY = Column("frequency", "frequency", "factor of k in the phase", period=1.0, tolerance=1e-3)
_RATE = Column("rate", "rate", "factor of k^2 in the phase: half the sweep rate", tolerance=1e-5)
_AMPLITUDE = Column("amplitude", "amplitude", "modulus of the tone", tolerance=0.02)
_LOST = Column("lost", "plain", "1 where nothing that the filter expects explains the sample")

# Particles, as in the paper, and a summary.
_METHODS = {
    "rbpf": (50, "optimal importance density from the Bessel series, with a Kalman filter a particle"),
    "gauss": (50, "as rbpf with a Gaussian importance density: as accurate, and much cheaper"),
    "optimal": (50, "optimal importance density, with the amplitude drawn too"),
    "sir": (1000, "particles that move blindly by the model"),
    "rpf": (1000, "sir with jitter after resampling"),
    "aux": (800, "sir that resamples by how well each particle foresees the sample"),
    "ekf": (0, "extended Kalman filter; needs a well-known start"),
}


def twins_of(family: str, base: type[HarmonicParameters], methods: Iterable[str]) -> dict[str, Twin]:
    """The twins of the harmonic or the chirp, by method."""
    warning = (
        f"{family} diverges after about {_USEFUL_SAMPLES} samples, because its model's phase noise grows "
        "with time. For longer signals use the tracker carrier."
    )
    twins = {}
    for method in methods:
        particles, summary = _METHODS[method]
        twins[method] = Twin(
            f"{family}:{method}",
            with_particles(base, particles, method in ("rbpf", "optimal")) if particles else base(),
            (_FREQUENCY, *[_RATE] * (base is ChirpParameters), _AMPLITUDE, _LOST),
            partial(Tracker, method),
            simulate,
            summary,
            samples=_USEFUL_SAMPLES,
            random=particles > 0,
            prepare=prepare,
            longest=(_USEFUL_SAMPLES, warning),
        )
    return twins


TWINS = twins_of("harmonic", HarmonicParameters, METHODS)
