"""Numbers as instruments, spreadsheets and programs write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from hil.recordings.logs.units import ANY_UNIT, CLOCK_UNIT, scale_of

_WITH_CLOCK_UNIT = re.compile(rf"(.*[\d.,)-]) *({CLOCK_UNIT})")
_WITH_UNIT = re.compile(rf"([-+(]?[.,]?\d[\d.,' ]*?(?:[eE][+-]?\d+)?\)?) *({ANY_UNIT})")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|\(?nan.*nan[ij]\)?|n/?a|null|none|-*|#.*", re.IGNORECASE)
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_REAL})(?=[+-]))?\+?(-?{_REAL})\*?[ijI]\)?", re.ASCII)
# MATLAB and Octave display a + bi, and Octave and C++ save (a,b).
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([+-]) *(?={_REAL}\*?[ijI]\b)")
_PAIR = re.compile(rf"\(([+-]?{_REAL}), ?([+-]?{_REAL})\)")
_PREFIXED = re.compile(r"([+-]?)0(?:[xX]([0-9a-fA-F]{1,16})|b([01]{1,64}))")
_BARE_HEX = re.compile(r"[0-9a-fA-F]{1,16}h?;?")
# Such as 1E0, which is 1 or 480.
TWO_FACED = re.compile(r"(?<![\w.+-])\d{1,15}[eEdD]\d{1,4}(?![\w.])", re.ASCII)
_FLOAT_DIGITS = 15  # that float64 always holds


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
    radix: int = 10
    signed_bits: int | None = None  # whole numbers are two's complement of this width
    is_complex: bool = False
    is_long: bool = False  # has more digits than float64 holds
    # The lengths of its first cells, if no radix is stated and each could be a hexadecimal word.
    word_lengths: frozenset[int] = frozenset()

    @property
    def is_plain(self) -> bool:
        return self.radix == 10 and not (self.signed_bits or self.is_complex or self.is_long)

    def parse(self, cell: str) -> float | None:
        """The number in `cell`, or its real part, or None."""
        parts = self.parts(cell)
        return parts and parts[0]

    def parts(self, cell: str) -> tuple[float, float] | None:
        """The number in `cell`, with its imaginary part or else what rounding took from a long one."""
        if self.is_complex and (match := _COMPLEX.fullmatch(cell)):
            return float(match[1] or 0), float(match[2])
        text = self.digits(cell)
        if text is None:
            return None
        number = float(text)
        return number, float(Decimal(text) - Decimal(number)) if self.is_long and abs(number) < 1e300 else 0.0

    def digits(self, cell: str) -> str | None:
        """The number in `cell` as Python writes it, with every digit."""
        if self.radix != 10 or self.signed_bits:
            return self._whole(cell)
        cell, unit = split_unit(cell, any_unit=bool(self.unit))
        shift = 0
        if unit:
            (base, power), (own_base, own_power) = scale_of(unit), scale_of(self.unit)
            if self.unit and base != own_base:
                return None
            shift = power - own_power
        if self.mark is not None:
            return _digits(cell, self.mark, shift)
        number, other = _digits(cell, ".", shift), _digits(cell, ",", shift)
        if number is None or other is None:
            return other if number is None else number
        return None if "," in cell else number

    def _whole(self, cell: str) -> str | None:
        try:
            number = int(cell.rstrip("h;") if len(cell) <= 80 else "", self.radix)
        except ValueError:
            return None
        if self.signed_bits and number >= 1 << (self.signed_bits - 1):
            return None if number >> self.signed_bits else str(number - (1 << self.signed_bits))
        return str(number)


def split_unit(cell: str, any_unit: bool = False) -> tuple[str, str]:
    """The number's text and the unit after it, which may be empty. By default only s and Hz count."""
    match = _WITH_CLOCK_UNIT.fullmatch(cell) if cell.endswith(("s", "Hz")) else None
    if match is None and any_unit and len(cell) < 80 and not _GRAMMARS["."].fullmatch(cell):
        match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def _digits(cell: str, mark: str, shift: int = 0) -> str | None:
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    match = _GRAMMARS[mark].fullmatch(cell)
    if match is None:
        return None
    sign, whole, fraction, exponent = match.groups("")
    digits = f"{whole.translate(_NOT_DIGITS)}.{fraction.translate(_NOT_DIGITS)}"
    return f"{sign}{digits}e{int(exponent or 0) + shift}"


def marks_of(cell: str, any_unit: bool = False) -> set[str]:
    """The decimal marks under which `cell` is a number."""
    text = split_unit(cell, any_unit)[0]
    return {mark for mark in _GRAMMARS if _digits(text, mark) is not None}


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of `cells` cannot be read without."""
    return {min(marks) for cell in cells if len(marks := marks_of(cell, any_unit=True)) == 1}


def is_missing(cell: str) -> bool:
    """Whether `cell` is a usual way to say that there is no reading."""
    return _MISSING.fullmatch(cell) is not None


def is_complex(cell: str) -> bool:
    return _COMPLEX.fullmatch(cell) is not None


def with_complex_joined(line: str) -> str:
    """`line` with no space or comma inside a complex number."""
    if "(" in line:
        line = _PAIR.sub(_joined_pair, line)
    return _SPACED_COMPLEX.sub(r"\1", line) if "i" in line or "j" in line or "I" in line else line


def _joined_pair(match: re.Match[str]) -> str:
    """An accountant's (1,234.5) is a negative number."""
    return match[0] if marks_of(match[0]) else f"{match[1]}+{match[2].removeprefix('+')}j"


def radix_shown(cell: str) -> int | None:
    """The radix that a prefix such as 0x gives."""
    match = _PREFIXED.fullmatch(cell)
    return match and (16 if match[2] else 2)


def could_be_hex(cell: str) -> bool:
    return _BARE_HEX.fullmatch(cell) is not None


def outruns_float(digits: str) -> bool:
    """Whether a number has digits that float64 would lose. One that was printed from a float has none."""
    exact = Decimal(digits)
    _, figures, exponent = exact.as_tuple()
    if len(figures) <= _FLOAT_DIGITS or Decimal(repr(number := float(digits))) == exact:
        return False
    return abs(number) < 1e300 and abs(Decimal(number) - exact) > Decimal(5).scaleb(int(exponent) - 1)
