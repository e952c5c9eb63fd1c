"""What a verification reached of the code, by source line."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from fixedpoint.execution.branches import HELD, TESTED, Branch
from fixedpoint.execution.models import NativeModel
from fixedpoint.ir import nodes, walk
from fixedpoint.ir.nodes import Site
from fixedpoint.language.source import Line


@dataclass
class Reach:
    """For each arm of a branch, and each cast or index that can saturate, whether a run has got there."""

    arms: dict[tuple[Line, int, str], bool] = field(default_factory=dict)  # by line, ordinal and name
    sites: dict[Site, bool] = field(default_factory=dict)
    lines: dict[Line, bool] = field(default_factory=dict)  # of C
    files: dict[str, None] = field(default_factory=dict)

    def add(self, model: NativeModel) -> None:
        """Take in the run of a `Design.counting()` model."""
        if not self.files:
            functions = model.design.program.functions
            self.files = dict.fromkeys(function.line.file for function in reversed(functions))
            self.sites = dict.fromkeys(saturable_sites(model.design.program), False)
        self.sites |= dict.fromkeys(model.saturations_by_site(), True)
        for key, row in model.tally().items():
            if isinstance(key, Branch):
                for name, count in (("true", row[HELD]), ("false", row[TESTED] - row[HELD])):
                    arm = key.line, key.ordinal, name
                    self.arms[arm] = self.arms.get(arm, False) or count > 0

    def missed(self) -> dict[Line, list[str]]:
        """What no run did, in words, by line."""
        found: dict[Line, list[str]] = {line: ["never ran"] for line, ran in self.lines.items() if not ran}
        for (line, ordinal, name), taken in self.arms.items():
            tested = self.arms.get((line, ordinal, "true"), True) or self.arms[line, ordinal, "false"]
            if not taken and self.lines.get(line, True):
                words = "a branch never taken" if not name else f"never {name}" if tested else "never tested"
                found.setdefault(line, []).append(words)
        for site, saturated in self.sites.items():
            if not saturated:
                found.setdefault(site.line, []).append(f"{site.name} never saturated")
        return {
            line: [
                words + f" ({count} times)" * (count > 1 and "tested" not in words)
                for words, count in Counter(said).items()
            ]
            for line, said in sorted(found.items(), key=lambda item: (item[0].file, item[0].line))
        }


def saturable_sites(program: nodes.Program) -> list[Site]:
    """The casts and indices that the compiler could not prove to fit."""
    every = (node for function in program.functions for node in walk.nodes(function.body))
    return list(dict.fromkeys(node.site for node in every if isinstance(node, nodes.Saturate | nodes.Count)))


@dataclass
class Coverage:
    """What PASSED stands on."""

    reach: Reach = field(default_factory=Reach)
    unmeasured: str = ""  # why `reach` is empty
    is_c: bool = False
    runs: int | None = None  # that `--cover` added
    run_samples: int = 0
    python_samples: int | None = None  # that plain Python has run too
    python_runs: int = 0  # of the covering ones
    not_run: str = ""  # the library's entry point that the board did not call

    def describe(self) -> list[str]:
        reach = self.reach
        counts = [_share(reach.arms, "branches")]
        counts += [_share(reach.lines, "lines of the C")] if self.is_c else []
        counts += [_share(reach.sites, "casts that can saturate did")] if reach.sites else []
        lines = [self.unmeasured or "; ".join(counts)]
        if self.runs is not None:
            lines.append(f"With {self.runs:,} covering runs of {self.run_samples:,} samples in all")
        elif reach.missed():
            lines[0] += ". --cover seeks the rest"
        if self.python_samples:
            runs = "" if self.runs is None else f" and {self.python_runs:,} of those runs"
            lines.append(f"Plain Python ran the first {self.python_samples:,} samples{runs} too")
        elif self.python_samples is not None:
            lines.append("Plain Python did not run: one step would take it too long")
        return lines + [f"Not run: {self.not_run}"] * bool(self.not_run)

    def as_json(self) -> dict[str, Any]:
        reach = self.reach
        counted: dict[str, Any] = {"branches": reach.arms, "casts": reach.sites, "lines": reach.lines}
        return {
            **{name: {"reached": sum(each.values()), "total": len(each)} for name, each in counted.items()},
            "missed": [
                {"file": os.path.basename(line.file), "line": line.line, "what": what}
                for line, what in reach.missed().items()
            ],
            **{
                name: getattr(self, name) for name in ("runs", "run_samples", "python_samples", "python_runs")
            },
            "unmeasured": self.unmeasured or None,
            "not_run": self.not_run or None,
        }


def _share(reached: dict[Any, bool], what: str) -> str:
    return f"{sum(reached.values()):,} of {len(reached):,} {what}" if reached else f"no {what}"
