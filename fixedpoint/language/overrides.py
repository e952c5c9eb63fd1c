"""Word lengths and table errors that a configuration puts in place of those in the source."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Overrides:
    """`formats` maps a format's name to (bits, fraction bits); `tables` maps a table's to its error."""

    formats: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    tables: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "formats", {name: tuple(pair) for name, pair in self.formats.items()})
        object.__setattr__(self, "tables", dict(self.tables))

    def __hash__(self) -> int:
        return hash((frozenset(self.formats.items()), frozenset(self.tables.items())))

    def __bool__(self) -> bool:
        return bool(self.formats or self.tables)


_NONE = Overrides()
_active: ContextVar[Overrides] = ContextVar("overrides", default=_NONE)


def active_overrides() -> Overrides:
    return _active.get()


@contextmanager
def applied(overrides: Overrides) -> Iterator[None]:
    """Make `overrides` hold for every format and table that is used inside the block."""
    token = _active.set(overrides)
    try:
        yield
    finally:
        _active.reset(token)
