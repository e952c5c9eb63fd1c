"""Blocks: trackers whose output is a signal. Call one to set its parameters. See docs/blocks.md."""

from fixedpoint.blocks.adc import adc
from fixedpoint.blocks.afc import afc
from fixedpoint.blocks.agc import agc
from fixedpoint.blocks.cic import cic
from fixedpoint.blocks.costas import costas
from fixedpoint.blocks.dc_blocker import dc_blocker
from fixedpoint.blocks.discriminator import discriminator
from fixedpoint.blocks.fft import fft
from fixedpoint.blocks.fir import fir
from fixedpoint.blocks.fsk import fsk
from fixedpoint.blocks.gardner import gardner
from fixedpoint.blocks.goertzel import goertzel
from fixedpoint.blocks.hilbert import hilbert
from fixedpoint.blocks.iir import iir
from fixedpoint.blocks.kalman import kalman
from fixedpoint.blocks.lms import lms
from fixedpoint.blocks.mixer import mixer
from fixedpoint.blocks.notch import notch
from fixedpoint.blocks.pll import pll
from fixedpoint.blocks.resampler import resampler
from fixedpoint.blocks.squelch import squelch
from fixedpoint.blocks.tuner import tuner
from fixedpoint.blocks.window import window

__all__ = [
    "adc",
    "afc",
    "agc",
    "cic",
    "costas",
    "dc_blocker",
    "discriminator",
    "fft",
    "fir",
    "fsk",
    "gardner",
    "goertzel",
    "hilbert",
    "iir",
    "kalman",
    "lms",
    "mixer",
    "notch",
    "pll",
    "resampler",
    "squelch",
    "tuner",
    "window",
]
