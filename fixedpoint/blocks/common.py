"""The formats in which blocks hand on their signals."""

from typing import Any

from fixedpoint import Complex, Fixed

Sample = Fixed(16, 15, unit="full scale")
WideSample = Fixed(32, 31, unit="full scale")


def sample_format(bits: int = 16, iq: bool = False) -> Any:
    part = Sample if bits == 16 else WideSample
    return Complex[part] if iq else part
