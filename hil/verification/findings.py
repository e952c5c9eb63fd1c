"""Why a verdict failed."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class WrongBit:
    """What a replay up to the first mismatch showed."""

    lines: tuple[str, ...]
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Blame:
    """A format or a table, the lines that use it, and its share of the difference from float."""

    name: str
    lines: tuple[str, ...]
    share: float
