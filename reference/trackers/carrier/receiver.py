"""Runs a carrier filter while the tone is there, and searches for the tone while it is not."""

import math
from typing import Any

import numpy as np
from numba import njit

from reference.particles import RESAMPLERS, generators
from reference.tones import LEVEL, LOST_EXPONENT, OUTLIER, screen, turn
from reference.trackers.carrier.filters import Belief, ekf_step, empty_belief, particle_step, restart
from reference.trackers.carrier.model import SEARCH_BINS, Model, model_of
from reference.twin import Columns

_LOCK = np.dtype(
    [
        ("searching", bool),
        ("seen", np.int64),  # samples of this dwell
        ("window", np.int64),  # which set of bins is searched: 0, 1, -1, 2, ...
        ("leader", np.int64),  # the window with the strongest tone since the search began
        ("lead", float),  # that tone's amplitude; 0 if there is none
        ("held", float),  # the frequency at the end of the last good dwell
        ("centre", float),  # the frequency from which the filter started
        ("agreement", float),  # of the samples of this dwell with their predictions
    ]
)


class Receiver:
    """`carrier:ekf`, or `carrier:rbpf` if the parameters have `particles`."""

    def __init__(self, parameters: Any, seed: int) -> None:
        self._model = model = model_of(parameters)
        self._random = generators(seed)[1]
        self._scheme = RESAMPLERS.index(getattr(parameters, "resampling", RESAMPLERS[0]))
        self._lock = np.array(
            [(parameters.search_first, 0, 0, 0, 0.0, model.frequency, model.frequency, 0.0)], _LOCK
        )
        self._sums = np.zeros(SEARCH_BINS, complex)
        self._memory = np.array([abs(model.amplitude), 0.0])
        self._belief = empty_belief(getattr(parameters, "particles", 0))
        restart(self._belief, model.amplitude, model)

    def __call__(self, samples: np.ndarray) -> Columns:
        rows = _run(
            np.ascontiguousarray(samples, complex),
            self._model,
            self._lock,
            self._sums,
            self._memory,
            self._belief,
            self._scheme,
            self._random,
        )
        return {
            "frequency": (rows[:, 0] / math.tau + 0.5) % 1 - 0.5,
            "rate": rows[:, 1] / math.tau,
            "amplitude": rows[:, 2].copy(),
            "lost": rows[:, 3].copy(),
        }


@njit(cache=True)
def _search(
    sample: complex, model: Model, lock: Any, sums: np.ndarray, memory: np.ndarray, belief: Belief
) -> None:
    """Add `sample` to a short spectrum. At the end of a dwell, start from its peak or look further."""
    lowest = lock.held + model.spacing * (SEARCH_BINS * lock.window - SEARCH_BINS // 2)
    for index in range(SEARCH_BINS):
        # Turned on to the dwell's last sample, which is where the filter will take over.
        sums[index] += sample * turn((lowest + index * model.spacing) * (model.dwell - lock.seen))
    if lock.seen < model.dwell:
        return
    best = np.abs(sums).argmax()
    amplitude = sums[best] / model.dwell
    sums.fill(0)
    # The first tone that is met may be a sideband, so it is taken only when no other window has beaten it.
    is_tone, is_leader = abs(amplitude) >= model.squelch, lock.lead > 0 and lock.window == lock.leader
    if is_leader:
        lock.lead = 0.0
    elif is_tone and model.reach > 0 and abs(amplitude) > lock.lead:
        lock.leader, lock.lead = lock.window, abs(amplitude)
    lock.window = -lock.window if lock.window > 0 else 1 - lock.window
    if lock.window > model.reach:
        lock.window = 0
    if is_tone and (is_leader or model.reach == 0):
        lock.searching, lock.centre = False, lowest + best * model.spacing
        memory[LEVEL], memory[OUTLIER] = abs(amplitude), False
        restart(belief, amplitude, model)


@njit(cache=True)
def _run(
    samples: np.ndarray,
    model: Model,
    locks: np.ndarray,
    sums: np.ndarray,
    memory: np.ndarray,
    belief: Belief,
    scheme: int,
    random: np.random.Generator,
) -> np.ndarray:
    rows, lock, mean = np.zeros((len(samples), 4)), locks[0], belief.mean
    for index, sample in enumerate(samples):
        row = rows[index]
        lock.seen = lock.seen % model.dwell + 1
        if lock.searching:
            row[0], row[3] = lock.held, True
            _search(sample, model, lock, sums, memory, belief)
            continue
        use = screen(memory, sample, model.gate)
        if len(belief.particles):
            expected, exponent = particle_step(belief, sample, use, lock.centre, model, scheme, random)
        else:
            expected, exponent = ekf_step(belief, sample, use, lock.centre, model)
        memory[LEVEL] = np.hypot(mean[2], mean[3])
        row[0], row[1], row[2] = lock.centre + mean[0], mean[1], memory[LEVEL]
        row[3] = exponent > LOST_EXPONENT or memory[OUTLIER] > 0
        if use:
            lock.agreement += (sample * np.conj(expected)).real
        if lock.seen == model.dwell:
            lock.searching = model.squelch > 0 and lock.agreement < model.dwell * model.squelch**2 / 2
            lock.agreement = 0.0
            if not lock.searching:
                lock.held, lock.window = row[0], 0
    return rows
