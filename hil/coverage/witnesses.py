"""Searches for input signals that make casts saturate from init, with the job's own coefficients."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from fixedpoint.ir.nodes import Site
from hil.coverage.search import Search
from hil.coverage.stimulus import Case
from hil.jobs.job import Job

_WORK = 1.5e9  # in nodes: about a second
_MOST_STEERED, _PATIENCE = 4000, 12  # steps in all; steps that bring a goal no nearer


def saturating_signals(job: Job, sites: Collection[Site]) -> dict[Site, np.ndarray]:
    """Raw samples for each of `sites` that one was found for."""
    design = job.design
    search = Search(design, lambda goal: int(goal.site in sites), from_init=True)
    frame = design.program.samples_a_row
    lengths = [length * frame for length in (2, 8, 32, 128, 512) if length == 2 or length * frame <= 1 << 14]
    search.consider(Case.of(design, job.first_trial.raw(lengths[-1] // 4 or 1)))
    for length in lengths * 4:
        if search.work < _WORK / 4:
            search.consider(Case.of(design, search.mutator.signal(length)))
    label = "Searching for signals that saturate"
    search.explore(_WORK, lengths, lambda done: job.listener.progress(label, round(100 * done), 100))
    _steer(search)
    found: dict[Site, np.ndarray] = {}
    for case, _ in sorted(search.found, key=lambda entry: len(entry[0].inputs)):
        model = design.model()  # which has the last word
        model.process(case.inputs)
        found = {site: case.inputs for site in model.saturations_by_site() if site in sites} | found
    return found


def _steer(search: Search) -> None:
    """Lengthen a signal by whichever samples bring a goal nearest, which winds up a loop's integrator."""
    design, numbers, began, steps = search.design, search.mutator.input, search.work, 0
    parity = np.arange(len(numbers.lo)) % 2
    corners = {tuple(np.where(high, numbers.hi, numbers.lo)) for high in (0, 1, parity, 1 - parity)}
    choices = [np.tile(corner, (design.program.samples_a_row, 1)) for corner in sorted(corners)]
    start = Case.of(design, choices[0][:0])
    for goal in range(len(search.goals)):
        state, chosen, nearest, idle = search.run(start)[1], [], np.inf, 0
        while (
            search.lacking[goal]
            and idle < _PATIENCE
            and steps < _MOST_STEERED
            and search.work - began < _WORK
        ):
            tried = [search.run(Case(start.params, state, choice)) for choice in choices]
            best = int(np.argmin([distances[goal] for distances, _ in tried]))
            distance, state = tried[best][0][goal], tried[best][1]
            chosen.append(choices[best])
            steps, idle, nearest = steps + 1, 0 if distance < nearest else idle + 1, min(distance, nearest)
            if distance <= 0:
                search.consider(Case.of(design, np.concatenate(chosen)))
