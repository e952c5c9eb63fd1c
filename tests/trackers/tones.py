"""Running the harmonic, chirp and carrier trackers in tests."""

import numpy as np

from hil.jobs.catalogue import load_tracker
from hil.reproduction.running import start_filter

ENGINES = ("float", "fixed")


def settings(name, **changes):
    return load_tracker(name).twin.defaults.updated(changes)


def simulate(name, samples, seed=0, **changes):
    return load_tracker(name).twin.scenario(settings(name, **changes), samples, seed)


def run(name, engine, samples, seed=0, **changes):
    return start_filter(name, engine, settings(name, **changes), seed)(samples)


def run_counting(name, samples, **changes):
    """The fixed-point rows, and where the kernel saturated."""
    design = load_tracker(name).configure(settings(name, **changes))
    model = design.model()
    return design.decode(model.run(design.quantise(samples)[0])), model.saturations_by_site()


def error(rows, truth):
    """Of the frequency, wrapped, in radians a sample."""
    return 2 * np.pi * ((rows["frequency"] - truth["frequency"] + 0.5) % 1 - 0.5)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def noise(count, variance, seed=0):
    return np.sqrt(variance) * np.random.default_rng(seed).standard_normal(2 * count).view(complex)
