"""What gqrx and rtl_433 record of a raw capture in its name, having no header to put it in."""

import re
from dataclasses import dataclass

from hil.recordings.options import is_rate

# gqrx_DATE_TIME_CENTRE_RATE_fc.raw
_GQRX = re.compile(r"gqrx_(?:iq_)?\d{8}_\d{6}_(\d+)_(\d+)_fc(?![a-z0-9])", re.IGNORECASE)
# g001_433.92M_250k.cu8: a bare M marks the centre, and a bare k the rate.
_NUMBER = r"(?<![a-z0-9.])(\d+(?:\.\d+)?)"
_RATE = re.compile(rf"{_NUMBER}(?:([kmg]?)sps|(k))(?![a-z0-9])", re.IGNORECASE)
_CENTRE = re.compile(rf"{_NUMBER}(?:([kmg]?)hz|(m))(?![a-z0-9])", re.IGNORECASE)
_SCALES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


@dataclass(frozen=True)
class NameFacts:
    datatype: str | None = None  # where the extension does not tell
    rate: float | None = None
    centre: float | None = None


def facts_in(name: str) -> NameFacts:
    if gqrx := _GQRX.search(name):
        return NameFacts("cf32", _checked(float(gqrx[2])), _checked(float(gqrx[1])))
    rate, centre = _only(_RATE, name), _only(_CENTRE, name)
    # rtl_433 once ended its names in .data.
    return NameFacts("cu8" if rate and centre and name.endswith(".data") else None, rate, centre)


def _only(pattern: re.Pattern[str], name: str) -> float | None:
    found = {float(number) * _SCALES[(one or other).lower()] for number, one, other in pattern.findall(name)}
    return _checked(found.pop()) if len(found) == 1 else None


def _checked(value: float) -> float | None:
    return round(value, 6) if is_rate(value) else None
