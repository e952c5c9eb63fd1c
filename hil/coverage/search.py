"""Searches for runs that reach a design's goals, by changing those that came nearest.

Effort is counted in the IR's nodes and never in seconds, so the same job gives the same runs anywhere.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import fixedpoint
from fixedpoint.execution.branches import ALLOWED, DISTANCE, HELD, WORK, Goal
from hil.coverage.stimulus import Case, Mutator

SHORT = 4  # samples to which a run is cut down
_TRY_WORK = 400_000  # as many nodes as run in the time that Python takes over one try
_STRIDES = (1, 1, 0.9, 0.99, 1.1)  # a goal may lie before an edge or beyond it
_UNLIMITED = 1 << 62
_NOTHING = np.zeros(0, np.int64)


class Search:
    """`found` holds each goal's runs. With `from_init`, only the samples change, and no run is cut."""

    def __init__(
        self,
        design: fixedpoint.Design,
        wanted: Callable[[Goal], int],
        from_init: bool = False,
    ) -> None:
        self.design, self.mutator, self.work = design, Mutator(design), 0
        self._code, self._from_init = design.build.gauged_code, from_init
        keys = self._code.sites
        rows = [row for row, key in enumerate(keys) if isinstance(key, Goal) and wanted(key)]
        self.goals: list[Goal] = [keys[row] for row in rows]
        self.lacking = np.array([wanted(goal) for goal in self.goals], int)  # runs still wanted for each
        self.found: list[tuple[Case, np.ndarray]] = []  # each with the goals that it reaches
        self._blank = np.zeros((len(keys), self._code.tally_slots), np.int64)
        self._blank.view(float)[:, DISTANCE] = np.inf
        self._slots = np.array(rows, int) * self._code.tally_slots + DISTANCE
        self._work_slot = keys.index(WORK) * self._code.tally_slots + HELD
        self._nearest = np.full(len(rows), np.inf)
        self._nearest_case: dict[int, Case] = {}
        # A tie is rare among wide numbers, and many pairs cannot happen, so they get less effort.
        self._effort = np.array(
            [{"tie": 0.3, "about": 0.5, "near": 0.5, "pair": 0.1}.get(goal.kind, 1.0) for goal in self.goals]
        )
        self._tries = np.zeros(len(rows))
        self._outputs = np.zeros(0, np.int64)
        self._latest = self._nearest  # the distances of the run before
        self.latest_work, self.gave_up = 0, False
        # Work for each run and for each sample. A dearer run could spend the whole search, so it is given up.
        self.allowance = _UNLIMITED, 0

    def run(self, case: Case) -> tuple[np.ndarray, np.ndarray]:
        """Each goal's distance, and the final state."""
        tally, width = self._blank.flatten(), len(self.design.output.leaves)
        allowed = self.allowance[0] + self.allowance[1] * len(case.inputs)
        tally[self._work_slot - HELD + ALLOWED] = allowed
        state = np.zeros(len(self.design.state.leaves), np.int64) if case.state is None else case.state.copy()
        if case.state is None:
            self._code.run(state, case.params, _NOTHING, _NOTHING, tally, -1)
        stride = max((1 << 17) // width, 1)
        if len(self._outputs) < stride * width:
            self._outputs = np.zeros(stride * width, np.int64)
        for first in range(0, len(case.inputs), stride):
            part = case.inputs[first : first + stride]
            self._code.run(state, case.params, part.ravel(), self._outputs, tally, len(part))
        self.latest_work = int(tally[self._work_slot])
        self.gave_up = self.latest_work > allowed
        self.work += self.latest_work + 4 * len(state) + len(tally) + width * len(case.inputs)
        self._latest = np.maximum(tally.view(float)[self._slots], 0)
        if self.gave_up:
            self._latest[:] = np.inf
        return self._latest, state

    def consider(self, case: Case, aim: int | None = None) -> np.ndarray:
        """Keep `case`, or its telling parts, if it is of any use. Gives its final state."""
        distances, state = self.run(case)
        reached = distances <= 0
        is_new = reached & (self.lacking > 0)
        is_nearer = distances < self._nearest
        if len(case.inputs) > SHORT and not self._from_init:
            if is_new.any() or (is_nearer & (self.lacking > 0) & (distances < 0.5 * self._nearest)).any():
                half = len(case.inputs) // 2
                between = self.consider(replace(case, inputs=case.inputs[:half].copy()))
                self.consider(Case(case.params, between, case.inputs[half:].copy()))
            return state
        if is_new.any():
            self.found.append((case, reached))
            self.lacking -= is_new
        if aim is not None and distances[aim] <= self._nearest[aim]:  # level ground is crossed too
            is_nearer[aim] = True
        for goal in np.flatnonzero(is_nearer).tolist():
            self._nearest[goal], self._nearest_case[goal] = distances[goal], case
        return state

    def explore(self, work: float, lengths: list[int], progress: Callable[[float], None]) -> None:
        """Try changed runs until about `work` is spent. New signals have one of `lengths`."""
        choose, began, tries = self.mutator.choose, self.work, 0
        waiting: list[int] = []
        while (spent := self.work - began + tries * _TRY_WORK) < work and self.lacking.any():
            if not (cases := self._nearest_case):
                return
            if tries % 256 == 0:
                progress(spent / work)
                weights = (self.lacking > 0) * np.isfinite(self._nearest) * self._effort / (8 + self._tries)
                waiting = (
                    choose.choices(range(len(weights)), weights.tolist(), k=256) if weights.any() else []
                )
            tries += 1
            aim = waiting.pop() if waiting and choose.random() < 0.7 else None
            if aim is not None:
                self._tries[aim] += 0.02
                case = cases[aim]
            else:
                case = choose.choice(self.found)[0] if self.found else choose.choice(list(cases.values()))
                style = choose.random()
                if style < 0.25:
                    case = replace(case, inputs=self.mutator.signal(choose.choice(lengths)))
                    # So that long runs, which are dear, take no more than their share.
                    case = (
                        case
                        if self._is_affordable(case, tries, spent)
                        else replace(case, inputs=case.inputs[:SHORT])
                    )
                elif style < 0.35:
                    case = replace(case, state=None)
            changed, before = self.mutator.changed(case, self._from_init), self._nearest[aim or 0]
            self.consider(changed, aim)
            if aim is not None and (further := self._further(case, changed, before, aim)):
                self.consider(further, aim)
                tries += 1

    def near_misses(self, kind: str, within: float) -> list[Case]:
        """For each goal of this kind that no run reached, the one that came nearest."""
        return [
            case
            for goal, case in sorted(self._nearest_case.items())
            if self.goals[goal].kind == kind and 0 < self._nearest[goal] < within
        ]

    def _further(self, case: Case, changed: Case, before: float, aim: int) -> Case | None:
        """The same change by as much as would reach `aim`, were its distance linear."""
        after = self._latest[aim]
        if after == before or min(after, before) <= 0 or not np.isfinite(after):
            return None
        return self.mutator.along(
            case, changed, before / (before - after) * self.mutator.choose.choice(_STRIDES)
        )

    def _is_affordable(self, case: Case, tries: int, spent: float) -> bool:
        return self._from_init or len(case.inputs) <= SHORT or spent < 3 * tries * _TRY_WORK
