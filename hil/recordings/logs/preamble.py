"""What an instrument states above its table: the time base, and the radix."""

import re
from dataclasses import dataclass

from hil.recordings.logs import numerals, units
from hil.recordings.options import is_rate

_STEP = (
    r"increment|[tx][ _-]?inc(?:r|rement)?|(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step)"
    r"|delta[ _]?[tx]|dt|hresolution"
)
_RATE = r"sampl(?:e|ing)[ _]?(?:rate|frequency|freq)|fs"
_ORIGIN = r"start|[tx]0|x[ _]?org|x[ _]?origin|x[ _]?zero|hoffset"
_VALUE = r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?(?![\d:/.-]))"
_UNIT = r"(?:[^\W\d]|/)+"
_RADIXES = {"h": 16, "hex": 16, "hexadecimal": 16, "16": 16, "b": 2, "bin": 2, "binary": 2, "2": 2}
_RADIXES |= {"o": 8, "oct": 8, "octal": 8, "8": 8}
_RADIX_WORD = re.compile(r"(?<![a-z])(hex|hexadecimal|binary|octal)(?![a-z])", re.IGNORECASE)
_RADIX_LINE = re.compile(r"(?<!address)(?<!address_)(?:radix|^\W*base)\W+(\w+)", re.IGNORECASE)
_RATE_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3}


@dataclass(frozen=True)
class TimeBase:
    """In seconds."""

    step: float
    origin: float


def time_base(above: list[str], rows: list[list[str]], separator: str) -> TimeBase | None:
    """The time base stated in the lines `above` a table, which `rows` holds as cells."""
    # A value may stand under its name, as in Rigol's files.
    pairs = [
        f"{name}={value}"
        for names, values in zip(rows, rows[1:], strict=False)
        for name, value in zip(names, values, strict=False)
        if numerals.marks_of(value)
    ]
    lines = [line.replace(",", "\t") if separator == "," else line for line in above] + pairs
    step = _seconds(_stated(_STEP, lines))
    if step is None and (rate := _stated(_RATE, lines)) and rate[0] > 0:
        step = 1 / (rate[0] * _RATE_PREFIXES.get(rate[1][:1], 1))
    if not (step and is_rate(1 / step)):
        return None
    return TimeBase(step, _seconds(_stated(_ORIGIN, lines)) or 0.0)


def _stated(key: str, lines: list[str]) -> tuple[float, str] | None:
    """The number that follows a name, and its unit."""
    pattern = re.compile(
        rf"""(?:^[\W_]*|[\t;,] *"?)(?:{key}) *(?:[(\[]({_UNIT})[)\]])?[\s"=:;,]+"""
        rf"""(?:CH\d:)?{_VALUE} ?({_UNIT})?""",
        re.IGNORECASE,
    )
    match = next(filter(None, (pattern.search(line[:300]) for line in lines)), None)
    return match and (float(match[2].replace(",", ".")), match[3] or match[1] or "")


def _seconds(stated: tuple[float, str] | None) -> float | None:
    size = stated and units.seconds_in(stated[1] or "s")
    return stated[0] * size if stated and size else None


def mentions_hex(lines: list[str]) -> bool:
    words = (word.lower() for line in lines for word in _RADIX_WORD.findall(line))
    return radix_above(lines) == 16 or any(word.startswith("hex") for word in words)


def radix_of(names: list[str]) -> int | None:
    """The radix that a column's header cells state, as `adc (hex)` or a logic analyser's `HEX` does."""
    for name in names:
        if word := _RADIX_WORD.search(name):
            return _RADIXES[word[1].lower()]
        if re.fullmatch(r"(radix\W+)?((un)?signed|decimal)", name, re.IGNORECASE):
            return 10
    return None


def radix_above(lines: list[str]) -> int | None:
    """The radix that a line above the table states for its readings."""
    for line in lines:
        if (stated := _RADIX_LINE.search(line)) and stated[1].lower() in _RADIXES:
            return _RADIXES[stated[1].lower()]
    return None
