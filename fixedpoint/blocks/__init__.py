"""Blocks: trackers whose output is a signal. Call one to set its parameters. See docs/blocks.md."""

from fixedpoint.blocks.fft import fft
from fixedpoint.blocks.fir import fir
from fixedpoint.blocks.hilbert import hilbert
from fixedpoint.blocks.iir import iir
from fixedpoint.blocks.window import window

__all__ = [
    "fft",
    "fir",
    "hilbert",
    "iir",
    "window",
]
