"""The search of `tune`: steps down a ladder of word lengths and table errors, many formats at a time.

A candidate costs a compilation, so each rung is first tried on all formats at once, and the group is halved
only where that fails. A format that is too coarse on one rung is not tried on a lower one.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import fixedpoint
from fixedpoint import Overrides
from fixedpoint.language.formats import Format
from hil.porting.leeway import Leeway
from hil.porting.words import Words, total_bits

# A table is about halved by each fourfold error.
_MAIN_RUNGS = (
    ("bits", 32),
    ("error", 4),
    ("error", 16),
    ("bits", 16),
    ("error", 64),
    ("error", 256),
    ("error", 1024),
    ("bits", 8),
)
# What accuracy is left goes to lengths that may save only bits. That is worth a few compilations.
_LAST_RUNGS = (32, 16, 8, 48, 24, 12)
_LAST_CANDIDATES = 20


class _Outcome(Enum):
    TAKEN = auto()
    INVALID = auto()  # breaks a rule of the language, or a coefficient does not fit
    NO_CHEAPER = auto()
    TOO_COARSE = auto()


@dataclass(frozen=True)
class Step:
    """A configuration that the search accepted."""

    overrides: Overrides
    cost: int
    bits: int


@dataclass(frozen=True)
class Judges:
    configure: Callable[[Overrides], fixedpoint.Design]  # raises ValueError
    cost: Callable[[Overrides], int]
    is_accurate: Callable[[Overrides], bool]


class Search:
    """`leeways` holds the formats that may be shortened."""

    def __init__(self, start: Overrides, leeways: Mapping[str, Leeway], judges: Judges) -> None:
        design = judges.configure(start)
        self._formats: dict[str, Format] = {name: design.program.formats[name] for name in leeways}
        self._tables: dict[str, float] = dict(design.program.tables)
        self._leeways, self._judges = leeways, judges
        self._too_short = dict.fromkeys(self._formats, 0)
        self._too_coarse: set[str] = set()
        self._most_candidates = math.inf
        self._outcomes: dict[Overrides, _Outcome] = {}
        self.steps = [Step(start, judges.cost(start), total_bits(design))]

    @property
    def candidates(self) -> int:
        """How many configurations were tried."""
        return len(self._outcomes)

    def run(self, costly: Collection[str], progress: Callable[[int, int], None]) -> None:
        """`costly` names the formats that bear on the cost. They and the tables are served first."""
        total = len(_MAIN_RUNGS) + len(_LAST_RUNGS)
        for done, (kind, size) in enumerate(_MAIN_RUNGS):
            progress(done, total)
            if kind == "error":
                self._coarsen_tables(size)
            else:
                self._descend(costly, size)
        self._most_candidates = self.candidates + _LAST_CANDIDATES
        for done, size in enumerate(_LAST_RUNGS, len(_MAIN_RUNGS)):
            progress(done, total)
            self._descend(self._leeways, size)

    def _coarsen_tables(self, factor: int) -> None:
        for name in sorted(self._tables.keys() - self._too_coarse):
            outcome = self._try(Overrides(tables={name: float(f"{self._tables[name] * factor:.3g}")}))
            if outcome in (_Outcome.INVALID, _Outcome.TOO_COARSE):
                self._too_coarse.add(name)

    def _descend(self, among: Collection[str], size: int) -> None:
        names = [
            name
            for name, leeway in self._leeways.items()
            if name in among
            and self._too_short[name] < size < self._words(name)[0]
            and size - leeway.top >= leeway.least_frac
        ]
        invalid = self._shorten(sorted(names), size)
        # A store must be exact, so some formats can only move together, or after another has.
        self._shorten(invalid, size)

    def _words(self, name: str) -> Words:
        form = self._formats[name]
        return self.steps[-1].overrides.formats.get(name, (form.bits, form.frac))

    def _shorten(self, names: Sequence[str], bits: int) -> list[str]:
        """Gives the names that could not be compiled at `bits`."""
        if not names or self.candidates >= self._most_candidates:
            return []
        outcome = self._try(Overrides({name: self._shortened(name, bits) for name in names}))
        if outcome is _Outcome.TAKEN:
            return []
        if len(names) > 1:
            half = len(names) // 2
            return self._shorten(names[:half], bits) + self._shorten(names[half:], bits)
        (name,) = names
        if outcome is _Outcome.TOO_COARSE:
            self._too_short[name] = bits
            return []
        # With its whole range a format may still be proved to hold a store, or need no saturation.
        length, frac = self._words(name)
        is_taken = self._try(Overrides({name: (bits, frac + bits - length)})) is _Outcome.TAKEN
        return [name] if outcome is _Outcome.INVALID and not is_taken else []

    def _shortened(self, name: str, bits: int) -> Words:
        """Unused bits at the top go first, and then fraction bits."""
        return bits, min(self._words(name)[1], bits - self._leeways[name].top)

    def _try(self, change: Overrides) -> _Outcome:
        held = self.steps[-1].overrides
        overrides = Overrides({**held.formats, **change.formats}, {**held.tables, **change.tables})
        if overrides not in self._outcomes:
            self._outcomes[overrides] = self._judge(overrides)
        return self._outcomes[overrides]

    def _judge(self, overrides: Overrides) -> _Outcome:
        last = self.steps[-1]
        try:
            bits = total_bits(self._judges.configure(overrides))
        except ValueError:
            return _Outcome.INVALID
        step = Step(overrides, self._judges.cost(overrides), bits)
        if (step.cost, step.bits) >= (last.cost, last.bits):
            return _Outcome.NO_CHEAPER
        if not self._judges.is_accurate(overrides):
            return _Outcome.TOO_COARSE
        self.steps.append(step)
        return _Outcome.TAKEN
