"""Units after a number or in a column's name."""

import re

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "\u03bc": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXES |= {"K": 3, "T": 12}
_BASES = r"Hz|s|V(?:[AD]C|pp|rms)?|A(?:[AD]C)?|W|F|H|T|N|g|m|Pa|bar|rad|\u03a9|[Oo]hms?|OHM|S/s|Sa/s|sps"
_PREFIXED = re.compile(rf"([{''.join(_PREFIXES)}]?)({_BASES})")
_RATIOS = {"%": -2, "ppm": -6, "ppb": -9, "ppt": -12}
# These are never a label, so they belong to the number before them even where spaces separate cells.
CLOCK_UNIT = r"[fpnu\u03bcmkMG]?(?:Hz|s)"
ANY_UNIT = r"(?:[^\W\d_]|[°%‰])(?:[^\W\d_]|[°/*·]|\^?-?[123]){0,11}"

_SECONDS = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|millis|milliseconds?": 1e-3,
    r"[u\u03bc]s|[u\u03bc]secs?|micros|microseconds?": 1e-6,
    r"ns|nsecs?|nanos|nanoseconds?": 1e-9,
    r"ps|picoseconds?": 1e-12,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86_400.0,
}
TIME_UNITS = "ps, ns, us, ms, s, min, h or d"


def scale_of(unit: str) -> tuple[str, int]:
    """A unit without its prefix, and the prefix's power of ten."""
    if unit in _RATIOS:
        return "ratio", _RATIOS[unit]
    match = _PREFIXED.fullmatch(unit)
    return (match[2], _PREFIXES[match[1]]) if match else (unit, 0)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time. None if `unit` is no such thing."""
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, unit.casefold())), None)


def time_unit_in(names: list[str]) -> str | None:
    """The unit of time in a column's header cells, such as `(ms)`, `Time [us]`, `time_ns` or `t/s`."""
    words = [found[-1] for name in names if (found := re.findall(r"[A-Z\u03bc]?[a-z\u03bc]+S?|[A-Z]+", name))]
    return next((word for word in reversed(words) if seconds_in(word)), None)


def is_known(unit: str) -> bool:
    """Whether `unit` is one that takes prefixes."""
    return unit in _RATIOS or _PREFIXED.fullmatch(unit) is not None
