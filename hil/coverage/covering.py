"""`--cover`: a small set of runs that together reach as much of the code as can be found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import fixedpoint
from fixedpoint.ir import nodes, walk
from fixedpoint.language.shapes import items_of
from hil.coverage.search import SHORT, Search
from hil.coverage.stimulus import Case, Mutator
from hil.foreign import CDesign
from hil.jobs.job import Job

_WORK, _SIGNAL_WORK = 7e9, 1e10  # in nodes: for the search, and for taking in the job's own signal
_GOALS_A_WORK, _MOST_WORKS = 700, 3  # more goals get a longer search
_LEAST_ALLOWANCE, _MOST_RARE_WORK, _TIMES_USUAL = 5_000_000, 100_000_000, 10  # of work, for one run
_MOST_SIGNAL_SAMPLES = 1 << 18
# A later clamp can hide what one run computed wrongly, so each goal gets several.
_RUNS_A_GOAL = {"arm": 6, "pair": 2, "order": 4, "saturation": 2, "tie": 1, "about": 6, "near": 1}
COVERING_BYTES = 3 << 20
_LONG_RUNS, _LONG_SAMPLES = 24, 75
_ORDINARY_RUNS = 12
_MOST_BUFFER = 4096
_NEAR_ENOUGH = 0.2


def covering_cases(job: Job, from_init: bool = False) -> list[Case]:
    """The same job gives the same runs. `from_init` leaves out those that need a start state."""
    design = job.design
    if isinstance(design, CDesign):
        return _extreme_signals(design)
    search = Search(design, lambda goal: _RUNS_A_GOAL[goal.kind])
    raw = job.first_trial.raw(_MOST_SIGNAL_SAMPLES)
    moments = _follow(search, raw)
    frame = design.program.samples_a_row
    lengths = [1, 2, SHORT, 16, 64, 2 * frame + 1, min(8 * frame, 1 << 14), 1024]
    search.explore(
        _WORK * min(max(len(search.goals) / _GOALS_A_WORK, 1), _MOST_WORKS),
        lengths,
        lambda done: job.listener.progress("Searching for runs", round(100 * done), 100),
    )
    short = _fewest(design, search)
    limits = [Case(ends, None, raw[:1]) for ends in (search.mutator.params.lo, search.mutator.params.hi)]
    # Extreme numbers end in clamps, which hide the arithmetic before them. Ordinary ones show it.
    ordinary = [
        replace(base, params=search.mutator.ordinary(base.params))
        for index in range(_ORDINARY_RUNS // 2)
        for base in (moments[0], moments[-1 - index % len(moments)])
    ]
    ordinary += [search.mutator.anywhere(base) for base in ordinary]
    near = list(dict.fromkeys(search.near_misses("near", _NEAR_ENOUGH)))
    long = _within(
        design, _affordable(search, _full_buffers(search) + _long_runs(search, short)), COVERING_BYTES // 4
    )
    room = COVERING_BYTES - sum(_size(design, case) for case in long)
    cases = _within(design, limits + short + _affordable(search, ordinary) + near, room) + long
    if from_init:
        return [case for case in cases if case.state is None] + _extreme_signals(design)
    return cases


def _follow(search: Search, raw: np.ndarray) -> list[Case]:
    """Take in the job's own signal, and learn what a run usually costs. Gives short runs from along it."""
    case, first, length = Case.of(search.design, raw[:0]), 0, SHORT
    search.run(case)
    for_init, pieces, works = search.latest_work, [], []
    while first < len(raw) and search.work < _SIGNAL_WORK:
        pieces.append(case := replace(case, inputs=raw[first : first + length]))
        case = replace(case, state=search.run(case)[1])
        works.append(search.latest_work)
        first, length = first + length, min(2 * length, max(len(raw) // 16, SHORT))
    costs = [work / len(piece.inputs) for work, piece in zip(works, pieces, strict=True)]
    a_sample = int(np.median(costs[len(costs) // 2 :]))
    # The work of a frame, or of some rare event, may all fall on one sample.
    a_frame = a_sample * search.design.program.samples_a_row
    rare = max((work for work in works if work <= _MOST_RARE_WORK), default=0)
    search.allowance = _LEAST_ALLOWANCE + rare + _TIMES_USUAL * (for_init + a_frame), _TIMES_USUAL * a_sample
    for piece in pieces:
        search.consider(piece)
    return [replace(piece, inputs=piece.inputs[:SHORT]) for piece in pieces]


def _affordable(search: Search, cases: list[Case]) -> list[Case]:
    return [case for case in cases if search.run(case) and not search.gave_up]


def _fewest(design: fixedpoint.Design, search: Search) -> list[Case]:
    """Of the runs found, enough to reach each goal as often as wanted. Those that add most come first."""
    if not search.found:
        return []
    reached = np.array([goals for _, goals in search.found], float)
    wanted = np.array([_RUNS_A_GOAL[goal.kind] for goal in search.goals])
    times, chosen = np.zeros(len(wanted)), []
    while (gains := reached @ ((times < wanted) * 0.01**times)).any():
        best = int(gains.argmax())
        chosen.append(search.found[best][0])
        times += reached[best]
        reached[best] = 0
    return chosen


def _full_buffers(search: Search) -> list[Case]:
    """Loud runs through sums of products that fit one word, that fit only in parts, and that overflow it."""
    design, mutator = search.design, search.mutator
    dots = [
        items_of(node.left.shape).length
        for function in design.program.functions
        for node in walk.nodes(function.body)
        if isinstance(node, nodes.Dot)
    ]
    if not dots:
        return []
    length = min(max(2 * max(dots), 9 * design.program.samples_a_row, _LONG_SAMPLES), _MOST_BUFFER)
    lo, hi = mutator.input.lo, mutator.input.hi
    steady = np.tile(hi, (length, 1))
    varied = np.where(np.random.default_rng(0).random(steady.shape) < 0.5, lo, hi)
    return [Case(mutator.sized(0.4, False), None, steady), Case(mutator.sized(0.2, True), None, varied)]


def _long_runs(search: Search, short: list[Case]) -> list[Case]:
    """Runs that fill the unrolled loops of `_process`, where a short one stays in their remainders."""
    design, mutator = search.design, search.mutator
    length = max(_LONG_SAMPLES, min(9 * design.program.samples_a_row, 600), design.program.samples_a_row + 1)
    bases, began = short or [Case.of(design, np.zeros(0))], search.work
    lo, hi, draw = mutator.input.lo, mutator.input.hi, np.random.default_rng(0)
    cases: list[Case] = []
    for index in range(_LONG_RUNS):
        base = bases[index % len(bases)]
        # Full scale in short stretches saturates at every place in a loop.
        loud = np.where(
            np.repeat(draw.random((length, len(lo))) < 0.5, 1 + index % 3, axis=0)[:length], lo, hi
        )
        if index < 2:
            cases.append(Case((mutator.params.hi, mutator.params.lo)[index], base.state, loud))
        else:
            cases.append(mutator.changed(replace(base, inputs=mutator.signal(length) if index % 3 else loud)))
        search.run(cases[-1])
        if search.work - began > _WORK / 70:
            break
    return cases


def _within(design: fixedpoint.Design, cases: list[Case], most_bytes: int) -> list[Case]:
    """Each in turn that there is still room for."""
    kept = []
    for case in cases:
        if (size := _size(design, case)) <= most_bytes:
            kept.append(case)
            most_bytes -= size
    return kept


def _size(design: fixedpoint.Design, case: Case) -> int:
    """Its bytes in a self-test."""
    row = design.input.size + design.output.size + 8
    return design.params.size + design.state.size * (case.state is not None) + row * len(case.inputs)


def _extreme_signals(design: fixedpoint.Design) -> list[Case]:
    """For code whose state cannot be set, and whose coefficients may have conditions that nothing states."""
    mutator, length = Mutator(design), max(256, 2 * design.program.samples_a_row)
    lo, hi, at = mutator.input.lo, mutator.input.hi, np.arange(length)[:, np.newaxis]
    squares = [
        np.where(at // half % 2, *ends) for half in (1, 8, length // 2) for ends in ((lo, hi), (hi, lo))
    ]
    signals = [
        *squares,
        np.tile(np.clip(0, lo, hi), (length, 1)),
        *(mutator.signal(length) for _ in range(17)),
    ]
    return _within(design, [Case.of(design, signal) for signal in signals], COVERING_BYTES)
