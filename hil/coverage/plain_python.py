"""The model and the C come from one IR, so they would share a compiler's fault. Plain Python would not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import fixedpoint
from fixedpoint.execution.branches import HELD, WORK
from hil.coverage.stimulus import Case

# Roughly, on one core of today. Counting nodes and not seconds keeps the report the same on any computer.
_NODES_A_SECOND = 800_000
_FIRST_STEP = 5  # times the allowance, so that a heavy filter still gets one step
_NODES_A_NUMBER = 6  # to build a number of the storage, or to read it back


class PlainPython:
    """Runs cases through the kernels themselves, for about `seconds` in all."""

    def __init__(self, design: fixedpoint.Design, seconds: float) -> None:
        self._design, self._left = design, seconds * _NODES_A_SECOND
        self.faults: list[str] = []

    def check(self, case: Case, where: str, whole: bool = False) -> int:
        """Compare as many samples as time allows, or with `whole` all or none. Gives how many."""
        count = self._affordable(case, whole)
        if count and (difference := self._difference(replace(case, inputs=case.inputs[:count]))):
            self.faults.append(
                f"Plain Python and the compiled model differ {where}: {difference}. That is a fault in "
                "bittrue's compiler, unless a kernel reads a global that has changed."
            )
        return count

    def _affordable(self, case: Case, whole: bool) -> int:
        design = case.design(self._design)
        model = case.started(design, design.counting())
        fixed = _NODES_A_NUMBER * (3 * len(design.state.leaves) + len(design.params.leaves))
        each = _NODES_A_NUMBER * (len(design.input.leaves) + len(design.output.leaves) + 4)
        count, spent = 0, 0
        while count < len(case.inputs):
            more = len(case.inputs) if whole else min(count + count // 4 + 1, len(case.inputs))
            model.run(case.inputs[count:more])
            most = self._left * (_FIRST_STEP if more == 1 and not whole else 1)
            if (work := fixed + each * more + model.tally()[WORK][HELD]) > most:  # type: ignore[attr-defined]
                break
            count, spent = more, work
        self._left -= spent
        return count

    def _difference(self, case: Case) -> str | None:
        design = case.design(self._design)
        compiled = case.started(design, design.model())
        expected = compiled.run(case.inputs)
        try:
            plain = case.started(design, design.model("python"))
            rows, state = plain.run(case.inputs), plain.state_bytes()
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            return f"Python raises {type(error).__name__}: {' '.join(str(error).split())}"
        states = (design.state.unpack(each) for each in (state, compiled.state_bytes()))
        for what, layout, (ours, theirs) in (
            ("", design.output, (rows, expected)),
            ("state.", design.state, states),
        ):
            for row, column in np.argwhere(ours != theirs)[:1]:
                when = f"after sample {len(rows) - 1}" if what else f"at sample {row}"
                name = layout.leaves[column].name
                return f"{when}, {what}{name} is {ours[row, column]} and {theirs[row, column]}"
        if plain.saturations != compiled.saturations:
            return f"they count {plain.saturations} and {compiled.saturations} saturations"
        return None
