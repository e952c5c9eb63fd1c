"""What the user says of a log in --format, since the file cannot."""

import re
from dataclasses import dataclass
from typing import Any

from reference.signals import SignalError

_WORDS: dict[str, dict[str, Any]] = {
    "decimal-point": {"mark": "."},
    "decimal-comma": {"mark": ","},
    "day-first": {"date_order": "day-first"},
    "month-first": {"date_order": "month-first"},
    "hex": {"radix": 16},
    "octal": {"radix": 8},
    "binary": {"radix": 2},
    "decimal": {"radix": 10},
    "unsigned": {"signed_bits": 0},
}


@dataclass(frozen=True)
class Hints:
    mark: str | None = None  # the decimal mark
    date_order: str | None = None
    radix: int | None = None  # of the readings
    signed_bits: int | None = None  # the readings are two's complement of this width; 0 is unsigned

    @classmethod
    def parse(cls, text: str) -> "Hints":
        """`text` is what follows `log:`."""
        found: dict[str, Any] = {}
        for word in filter(None, map(str.strip, re.split("[:,]", text))):
            signed = re.fullmatch(r"signed-?(\d\d?)", word)
            if signed and 2 <= int(signed[1]) <= 64:
                found["signed_bits"] = int(signed[1])
            elif word in _WORDS:
                found |= _WORDS[word]
            else:
                raise SignalError(
                    f"--format log: takes {', '.join(_WORDS)} and signedN, as in signed16, not {word!r}."
                )
        return cls(**found)
