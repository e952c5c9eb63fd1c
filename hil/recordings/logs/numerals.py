"""Numbers as instruments and spreadsheets write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "\u03bc": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
UNIT = r"[fpnu\u03bcmkMG]?(?:Hz|s)"
_WITH_UNIT = re.compile(rf"(.*[\d.,)-]) *({UNIT})")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|-*|#.*", re.IGNORECASE)


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|\d+"
    # Frequency counters group the digits after the mark too.
    fraction = rf"(?:\d{{3}}[{other} ])+\d{{1,3}}|\d*"
    return re.compile(
        rf"([+-]?)(?=[{mark}]?\d)({whole})?(?:[{mark}]({fraction}))?(?:[eEdD]([+-]?\d{{1,4}}))?", re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_NOT_DIGITS = str.maketrans("", "", ".,' ")


@dataclass(frozen=True)
class Style:
    """How one column writes its numbers."""

    mark: str | None = None  # the decimal mark; None where the first rows show none
    unit: str = ""  # the first reading's; readings with another prefix are converted to it

    def parse(self, cell: str) -> float | None:
        """The number in `cell`, or None."""
        cell, unit = split_unit(cell)
        if unit and self.unit and unit[-1] != self.unit[-1]:
            return None
        shift = _power(unit) - _power(self.unit) if unit else 0
        if self.mark is not None:
            return _parse(cell, self.mark, shift)
        number = _parse(cell, ".", shift)
        other = _parse(cell, ",", shift)
        if number is None or other is None:
            return other if number is None else number
        return None if "," in cell else number


def split_unit(cell: str) -> tuple[str, str]:
    """The number's text and the unit after it, which may be empty."""
    match = _WITH_UNIT.fullmatch(cell) if cell.endswith(("s", "Hz")) else None
    return (match[1], match[2]) if match else (cell, "")


def _power(unit: str) -> int:
    return _PREFIXES[unit.removesuffix("Hz").removesuffix("s")]


def _parse(cell: str, mark: str, shift: int = 0) -> float | None:
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    match = _GRAMMARS[mark].fullmatch(cell)
    if match is None:
        return None
    sign, whole, fraction, exponent = match.groups("")
    digits = f"{whole.translate(_NOT_DIGITS)}.{fraction.translate(_NOT_DIGITS)}"
    return float(f"{sign}{digits}e{int(exponent or 0) + shift}")


def marks_of(cell: str) -> set[str]:
    """The decimal marks under which `cell` is a number."""
    text = split_unit(cell)[0]
    return {mark for mark in _GRAMMARS if _parse(text, mark) is not None}


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of `cells` cannot be read without."""
    return {min(marks) for cell in cells if len(marks := marks_of(cell)) == 1}


def is_missing(cell: str) -> bool:
    """Whether `cell` is a usual way to say that there is no reading."""
    return _MISSING.fullmatch(cell) is not None
