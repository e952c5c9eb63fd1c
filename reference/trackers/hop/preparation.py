"""Estimates the gain, noise and hop rate of a recording."""

import heapq

import numpy as np
from scipy import optimize

from reference import estimation
from reference.signals import ArraySignal, Prepared, ScaledSignal, Signal, prepare_unit_power
from reference.trackers.hop.bank import Bank
from reference.trackers.hop.model import NOISE_RANGE, BankParameters, HopParameters

_BLOCK = 256  # samples; the unit in which a burst is told from the quiet around it
_KEPT_BLOCKS = 1024
_FITTED_BLOCKS = 16
_SHORTEST_FIT = 64  # samples; fewer say less about hops than the defaults do
_FIT_RANGES = {"noise_variance": (10 * NOISE_RANGE[0], NOISE_RANGE[1]), "hop_probability": (1e-3, 0.2)}
_TONE_SAMPLES = (8, 16)  # spans over which a tone is taken to be steady
# A real transmitter sweeps and rings between its tones. That is no white noise, and a filter that is told
# the true noise takes each wiggle for a hop. It is told of at least this share of the tone's variance.
_UNSTEADY_NOISE_SHARE = 0.05
_UNSTEADY_CORRELATION = 0.2


def prepare(signal: Signal, parameters: HopParameters, given: frozenset[str], gain: float | None) -> Prepared:
    """Scale the transmission to the model's power, and fit what the user did not set to it."""
    if gain is not None:
        return prepare_unit_power(signal, parameters, given, gain)
    blocks = _active_blocks(signal)
    if not blocks.any():
        return Prepared(signal, parameters, warnings=("The recording is silent, so nothing was estimated.",))
    peak = float(np.max(np.abs(blocks)))
    gain = float(np.sqrt(2 * parameters.amplitude_variance / np.mean(np.abs(blocks / peak) ** 2)) / peak)
    chosen = np.unique(np.linspace(0, len(blocks) - 1, _FITTED_BLOCKS).astype(int))
    fitted = _fit(blocks[chosen] * gain, parameters, [name for name in _FIT_RANGES if name not in given])
    if "noise_variance" in fitted and any(_is_unsteady(blocks * gain, span) for span in _TONE_SAMPLES):
        least = _UNSTEADY_NOISE_SHARE * parameters.amplitude_variance
        fitted["noise_variance"] = max(fitted["noise_variance"], least)
    return Prepared(
        ScaledSignal(signal, gain), parameters.updated(fitted), gain, 0.0, {"gain": gain, **fitted}
    )


def _active_blocks(signal: Signal) -> np.ndarray:
    """Rows of samples from where the transmitter is on, in order of time."""
    if signal.length < 2 * _BLOCK:
        return signal.read(0, signal.length)[None, :]
    # A short burst may lie anywhere, so the whole signal is searched and its loudest stretches are kept.
    stretch = 64 * _BLOCK
    pieces = (piece for piece in signal.chunks(stretch) if len(piece) >= _BLOCK)
    loudest = heapq.nlargest(_KEPT_BLOCKS * _BLOCK // stretch, pieces, key=np.linalg.norm)
    blocks = np.concatenate([piece[: len(piece) // _BLOCK * _BLOCK].reshape(-1, _BLOCK) for piece in loudest])
    power = np.mean(np.abs(blocks / (np.max(np.abs(blocks)) or 1.0)) ** 2, axis=1)
    # Weighted by itself, the mean power is that of the bursts, however rare they are.
    return blocks[power * power.sum() >= np.sum(power**2) / 4]


def _is_unsteady(blocks: np.ndarray, span: int) -> bool:
    """Whether what a steady tone leaves over is usually alike from one sample to the next."""
    pieces = estimation.blocks_of(ArraySignal(blocks.ravel()), span)
    frequency, amplitude, energy = estimation.fit_tones(pieces)
    left = pieces * np.exp(-2j * np.pi * np.outer(frequency, np.arange(span))) - amplitude[:, None]
    alike = np.sum(left[:, 1:] * left[:, :-1].conj(), axis=1).real
    return bool(np.mean(alike > np.maximum(_UNSTEADY_CORRELATION * energy, span * NOISE_RANGE[0])) > 0.5)


def _fit(blocks: np.ndarray, parameters: HopParameters, names: list[str]) -> dict[str, float]:
    """The values of the parameters `names` under which a bank finds `blocks` most likely."""
    samples = blocks.ravel()
    if not names or len(samples) < _SHORTEST_FIT:
        return {}
    values = {name: getattr(parameters, name) for name in HopParameters.specs()}
    if "noise_variance" in names:
        values["noise_variance"] = estimation.noise_variance(ArraySignal(samples), _TONE_SAMPLES[0])
    bounds = np.log([_FIT_RANGES[name] for name in names])
    start = np.clip(np.log([values[name] or 1e-300 for name in names]), *bounds.T)

    def surprise(logarithms: np.ndarray) -> float:
        trial = np.exp(np.clip(logarithms, *bounds.T))
        bank = Bank(BankParameters(**values | dict(zip(names, trial, strict=True))))
        bank(samples)
        return -bank.log_likelihood / len(samples)

    inward = np.where(start > bounds.mean(axis=1), -1.0, 1.0)
    simplex = np.vstack([start, start + np.diag(inward)])
    options = {"initial_simplex": simplex, "xatol": 0.2, "fatol": 0.01, "maxfev": 40}
    best = optimize.minimize(surprise, start, method="Nelder-Mead", bounds=bounds, options=options).x
    # Three digits, so that the printed estimates, given back with -p, repeat the run exactly.
    return {name: float(f"{value:.3g}") for name, value in zip(names, np.exp(best), strict=True)}
