"""Simulated transmissions, as a receiver's converter would see them."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from reference.blocks.streams import gaussian_noise
from reference.twin import Scenario

_LEVEL = 0.15  # rms, which leaves room for the noise's peaks
_ACQUISITION_SYMBOLS = 200  # after which a receiver should have locked
_STEPS = 64  # of a waveform's table, in each symbol
_REACH = 8  # symbols from its centre at which a pulse ends


def root_raised_cosine(time: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse of unit energy, at `time` symbols from its centre. This form has no 0 / 0."""
    edges = sum(
        np.cos(np.pi * (time + quarter)) * np.sinc(rolloff * time + quarter) for quarter in (0.25, -0.25)
    )
    return (1 - rolloff) * np.sinc((1 - rolloff) * time) + rolloff * edges


def bpsk_waveform(symbols: np.ndarray, time: np.ndarray, rolloff: float | None) -> np.ndarray:
    """Unit power at `time` symbols from the first one's centre. Without a rolloff the pulses are square."""
    padded, nearest = np.pad(symbols, 1), np.rint(time).astype(int)
    if rolloff is None:
        return padded.take(nearest + 1, mode="clip").astype(float)
    grid = np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS + 1)
    pulse, places = root_raised_cosine(grid, rolloff), np.rint((time - nearest + _REACH) * _STEPS).astype(int)
    waveform = np.zeros(len(time))
    for ahead in range(1 - _REACH, _REACH):
        waveform += padded.take(nearest + ahead + 1, mode="clip") * pulse[places - ahead * _STEPS]
    return waveform


def fsk_waveform(
    symbols: np.ndarray, time: np.ndarray, index: float, shaping: float | None = None
) -> np.ndarray:
    """Continuous-phase FSK whose tones are `index` bauds apart. `shaping` is a Gaussian filter's BT."""
    levels = np.repeat(symbols.astype(float), _STEPS)
    if shaping:
        levels = gaussian_filter1d(levels, _STEPS * np.sqrt(np.log(2)) / (2 * np.pi * shaping))
    phases = np.interp(
        (time + 0.5) * _STEPS, np.arange(len(levels)) + 1, np.cumsum(levels) * index / (2 * _STEPS)
    )
    return np.exp(2j * np.pi * phases) * (np.abs(time + 0.5 - len(symbols) / 2) < len(symbols) / 2)


def received(
    baseband: np.ndarray,
    frequency: np.ndarray,
    snr_db: float,
    span: float,
    iq: bool,
    random: np.random.Generator,
) -> np.ndarray:
    """`baseband` on a carrier of `frequency` cycles a sample, in white noise, scaled to suit a converter.

    Unit power has `snr_db` after a matched filter of `span` samples: that is Eb/N0 if they make a symbol.
    """
    signal = baseband * np.exp(2j * np.pi * (np.cumsum(frequency) + random.uniform()))
    noise = gaussian_noise(random, len(baseband), np.sqrt(span / 10 ** (snr_db / 10)))
    samples = signal + noise if iq else np.sqrt(2) * signal.real + noise.real
    return samples * _LEVEL / np.sqrt(1 + span / 10 ** (snr_db / 10))


class Burst:
    """Random symbols over most of a scenario, with a clock that is up to 0.3 % off."""

    def __init__(self, parameters: Any, samples: int, seed: int) -> None:
        self._parameters, self.random = parameters, np.random.default_rng(seed)
        self._span = parameters.sample_rate / parameters.baud / self.random.uniform(0.997, 1.003)
        self.time = (np.arange(samples) - 0.05 * samples) / self._span  # in symbols
        self.symbols = self.random.choice([-1, 1], max(int(0.8 * samples / self._span), 2))

    def scenario(self, baseband: np.ndarray, offset: Any, bits: np.ndarray, latency: float) -> Scenario:
        """`offset` is in bauds from the centre. The truth is `latency` samples late, as the rows are."""
        parameters = self._parameters
        frequency = np.broadcast_to(parameters.centre + offset / self._span, self.time.shape)
        samples = received(baseband, frequency, parameters.snr_db, self._span, parameters.iq, self.random)
        places = np.rint(self.time - latency / self._span).astype(int)
        is_due = (places >= _ACQUISITION_SYMBOLS) & (places < len(bits))
        truth = {"bit": bits.take(places, mode="clip"), "locked": is_due, "frequency": frequency}
        return Scenario(samples, {name: np.asarray(values, float) for name, values in truth.items()})
