"""Runs a block on samples, and makes the signals that the tests share."""

import numpy as np

from reference.rows import burst_items, reported, values_at


def rows_of(block, samples, engine="fixed", **parameters):
    """The reported rows of `block`, with `at` for their samples' indices. A burst is laid end to end."""
    twin = block.twin
    parameters = twin.defaults.updated({"iq": np.iscomplexobj(samples), **parameters})
    running = block.configure(parameters).start() if engine == "fixed" else twin.start(parameters, 0)
    rows = running(samples)
    at = reported(rows)
    return {"at": at} | {
        column.name: burst_items(rows, column.name)[0] if column.burst else values_at(rows, column.name, at)
        for column in twin.settled(parameters).columns
    }


def saturations(block, samples, **parameters):
    design = block(iq=np.iscomplexobj(samples), **parameters).configure()
    model = design.model()
    model.run(design.quantise(samples)[0])
    return model.saturations


def tone(frequency, count, amplitude=0.5):
    return amplitude * np.exp(2j * np.pi * frequency * np.arange(count))


def noise(count, rms, seed=0):
    return rms / np.sqrt(2) * np.random.default_rng(seed).standard_normal(2 * count).view(complex)


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def amplitude_at(values, frequency):
    """Of the complex tone at `frequency` in `values`."""
    window = np.blackman(len(values))
    return abs(np.sum(window * values * tone(-frequency, len(values), 1))) / window.sum()
