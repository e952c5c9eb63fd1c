"""The formats in which blocks hand on their signals."""

from typing import Any

from fixedpoint import Complex, Fixed

Sample = Fixed(16, 15, unit="full scale")
WideSample = Fixed(32, 31, unit="full scale")


def sample_format(bits: int = 16, iq: bool = False) -> Any:
    part = Sample if bits == 16 else WideSample
    return Complex[part] if iq else part


def output_format(bits: int, whole_bits: int, iq: bool) -> Any:
    """A sample's format with room for a gain of 2**whole_bits."""
    if not whole_bits:
        return sample_format(bits, iq)
    Amplified = Fixed(bits, bits - 1 - whole_bits, unit="full scale")
    return Complex[Amplified] if iq else Amplified
