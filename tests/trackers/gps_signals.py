"""Signals and measures that the GPS tests share."""

import numpy as np
from scipy.signal import resample_poly

from reference.trackers.gps import CODE_PHASE, TWINS
from reference.trackers.gps.codes import CHIP_RATE, ca_code, chips_per_sample, waveform

POCKET = "gps/pocket_L1_20211202_4MHz_IQ.ci8"
GNSS_SDR = "gps/gnsssdr_sim_prn1_4MHz.cf32"
STRONGEST = (16, 26, 29, 31)


def settings(method="ekf", **values):
    return TWINS[method].defaults.updated(values)


def error_of(rows, scenario):
    return CODE_PHASE.difference(rows["code_phase"], scenario.truth["code_phase"])


def noise(count, seed=0):
    """Complex noise of power 1."""
    return np.random.default_rng(seed).normal(0, np.sqrt(0.5), 2 * count).view(complex)


def satellite(prn, rate, count, doppler_hz, code_phase, cn0_dbhz):
    """A satellite to add to `noise`. Its data bit flips at the fourth code period."""
    index = np.arange(count)
    chips = code_phase + index * chips_per_sample(rate, doppler_hz)
    code = waveform(prn, min(2, rate / 2 / CHIP_RATE), chips) * np.where(chips < 3 * 1023, 1, -1)
    return np.sqrt(10 ** (cn0_dbhz / 10) / rate) * code * np.exp(2j * np.pi * doppler_hz / rate * index + 1j)


def sweep(count, rate, span_hz, seconds):
    """A tone of power 1 that crosses `span_hz` every `seconds`."""
    frequency = (np.arange(count) / (rate * seconds) % 1 - 0.5) * span_hz / rate
    return np.exp(2j * np.pi * np.cumsum(frequency))


def read_pocket(recordings):
    return np.fromfile(recordings / POCKET, np.int8).astype(float).view(complex).conj()


def true_code_phase(entry, samples):
    """The chips that truth.json puts at these sample numbers of a 4 MHz recording."""
    return (samples - entry["code_start_sample"]) * chips_per_sample(4e6, entry["doppler_hz"])


def square_chips(prn, rate, count, code_phase, chip_rate=CHIP_RATE):
    """The code built without `waveform`: square chips at 16 times the rate, filtered and decimated."""
    margin = 32
    chips = code_phase + np.arange(-16 * margin, 16 * (count + margin)) * (chip_rate / rate / 16)
    return resample_poly(ca_code(prn)[np.floor(chips).astype(int) % 1023], 1, 16)[margin:-margin]
