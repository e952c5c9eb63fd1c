"""Counts a run's alarms, and notices when there are too many to be jumps."""

import numpy as np

from reference.parameters import Parameters
from reference.trackers.jump.model import JumpParameters
from reference.twin import Columns, Review

# A jump gives one run of alarms, however long the filter takes to catch up. Noise gives many runs.
_FLOOD_RUNS, _FLOOD_ROWS = 10, 200


class AlarmReview(Review):
    def __init__(self, parameters: Parameters) -> None:
        self._assumes_noise = isinstance(parameters, JumpParameters)
        self._rows = self._alarms = self._runs = 0
        self._trial, self._last = -1.0, 0.0
        self._recent = np.zeros((0, 2))  # the row and the time at which each of the latest runs began
        self._flood: tuple[float, float] | None = None  # its first and last time

    def add(self, rows: Columns) -> None:
        alarms = rows["alarm"]
        if rows["trial"][0] != self._trial:
            self._trial, self._last, self._recent = rows["trial"][0], 0.0, self._recent[:0]
        begun = np.flatnonzero(np.diff(alarms, prepend=self._last) > 0)
        runs = np.concatenate([self._recent, np.column_stack([self._rows + begun, rows["time"][begun]])])
        earlier, later = runs[: 1 - _FLOOD_RUNS], runs[_FLOOD_RUNS - 1 :]
        if len(crowded := np.flatnonzero(later[:, 0] - earlier[:, 0] < _FLOOD_ROWS)):
            self._flood = self._flood[0] if self._flood else earlier[crowded[0], 1], later[crowded[-1], 1]
        self._recent, self._last = runs[1 - _FLOOD_RUNS :], alarms[-1]
        self._rows += len(alarms)
        self._alarms += int(np.count_nonzero(alarms))
        self._runs += len(begun)

    def notes(self) -> list[str]:
        text = f"{self._alarms:,} {'alarm' if self._alarms == 1 else 'alarms'} in {self._rows:,} rows"
        if self._runs < self._alarms:
            text += f", in {self._runs:,} {'run' if self._runs == 1 else 'runs'}"
        return [text]

    def warnings(self) -> list[str]:
        if self._flood is None:
            return []
        remedy = (
            "The noise there is probably greater than the filter assumes, so they are not jumps. Use "
            "jump:adaptive, which learns the noise as it goes, or raise -p noise= or -p threshold=."
            if self._assumes_noise
            else "They are probably bursts of noise, not jumps. Raise -p threshold=."
        )
        return [
            f"The alarms flood between times {self._flood[0]:.12g} and {self._flood[1]:.12g}: "
            f"{_FLOOD_RUNS} or more separate ones within {_FLOOD_ROWS} rows. {remedy}"
        ]
