"""A chain's stages, each run alone on what reaches it."""

import numpy as np

import fixedpoint
from fixedpoint.chains import Part
from hil.jobs.trial import Trial
from reference.chains import Chained

# Stages are looked at in memory, so only on this much of a signal.
MOST_SAMPLES = 1 << 18


def parts_of(trial: Trial) -> list[Part]:
    """Empty unless the tracker is a chain of several stages."""
    found = trial.tracker.parts(trial.design) if isinstance(trial.tracker, fixedpoint.Chain) else []
    return found if len(found) > 1 else []


def leading_samples(trial: Trial, most: int = MOST_SAMPLES) -> np.ndarray:
    return trial.prepared.signal.read(0, min(trial.length, most))


def run_in_fixed_point(parts: list[Part], samples: np.ndarray, seed: int) -> Chained:
    designs = [part.tracker.configure(part.link.parameters, seed, part.overrides) for part in parts]
    chained = Chained([part.link for part in parts], [design.start() for design in designs])
    chained.run(samples)
    return chained


def run_in_float(parts: list[Part], samples: np.ndarray, seed: int) -> Chained:
    links = [part.link for part in parts]
    chained = Chained(links, [link.twin.start(link.parameters, seed) for link in links])
    chained.run(samples)
    return chained
