"""Finds satellites at the start of a recording: an FFT search, a test of its peak, then refinement."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.signal import resample_poly, welch
from scipy.special import gammainccinv

from reference.signals import Signal, SignalError
from reference.trackers.gps.codes import CHIP_RATE, CODE_CHIPS, PRNS, chips_per_sample, harmonics, waveform
from reference.trackers.gps.excision import excise

PERIOD = CODE_CHIPS / CHIP_RATE
SEARCH_PERIODS = 40  # each is correlated coherently, and their powers are summed

_WORKING_RATE = 4e6  # a recording at a multiple of this or more is decimated first
_HARMONICS = np.arange(-CODE_CHIPS, CODE_CHIPS + 1)  # the code's main lobe
_CELLS = 4096  # code phases tried, a quarter of a chip apart
_FALSE_ALARM = 1e-5  # chance a PRN that noise alone passes the first test
# A strong satellite's cross-correlation with another code stands far above the noise, but in many peaks of
# like height. So a peak must also beat the highest at any other code phase, in any Doppler bin: by a wide
# margin at once, or by a smaller one after the satellites that are certain have been subtracted.
_CERTAIN_RATIO, _PRESENT_RATIO = 3.0, 1.7
_PEAK_CHIPS = 2.0
_SIDELOBE_HZ = 3e4  # a strong satellite still shows, at its own code phase, this far from its Doppler shift


@dataclass(frozen=True)
class Satellite:
    prn: int
    doppler_hz: float
    code_phase: float  # the chip being received at the first sample
    cn0_dbhz: float  # against what is left of noise and jammers after excision
    amplitude: float


@dataclass(frozen=True)
class _Peak:
    """The strongest cell of one PRN's search."""

    prn: int
    doppler_hz: float
    code_phase: float
    ratio: float  # its height above the floor over that of the highest cell elsewhere; 0 if noise explains it


class Sky:
    """A stretch of a recording from sample `start` on, cleared of jammers and ready to be searched."""

    def __init__(self, signal: Signal, rate: float, start: int = 0) -> None:
        self._period = round(rate * PERIOD)
        if signal.length < self._period:
            raise SignalError(
                f"Acquisition needs a whole code period, {self._period} samples, and there are "
                f"{signal.length}. Give a longer span."
            )
        samples = signal.read(start, min(signal.length, start + SEARCH_PERIODS * self._period)).astype(
            complex
        )
        self._scale = float(np.abs(samples).max()) or 1.0  # keeps single precision in range
        factor = max(1, int(rate / _WORKING_RATE))
        self._rate = rate / factor
        self._samples, self._kept = excise(resample_poly(samples / self._scale, 1, factor), self._rate)
        self._period = min(round(self._rate * PERIOD), len(self._samples))
        self._index = np.arange(len(self._samples))

    def satellites(self, centre_hz: float, range_hz: float, wanted: int | None = None) -> list[Satellite]:
        """Those within `range_hz` of the Doppler shift `centre_hz`; only `wanted`, if that is certain."""
        if wanted is not None:
            (peak,) = self._search([wanted], centre_hz, range_hz)
            if peak.ratio > _CERTAIN_RATIO:
                return [self._refine(peak)]
        peaks = self._search(PRNS, centre_hz, range_hz)
        found = [self._refine(peak) for peak in peaks if peak.ratio > _CERTAIN_RATIO]
        rest = self._without(found)
        doubtful = [peak.prn for peak in peaks if 0 < peak.ratio <= _CERTAIN_RATIO]
        peaks = rest._search(doubtful, centre_hz, range_hz)
        found += [rest._refine(peak) for peak in peaks if peak.ratio > _PRESENT_RATIO]
        return sorted(found, key=lambda satellite: satellite.prn)

    def revisit(self, satellite: Satellite) -> Satellite | None:
        """A satellite that was found at another time, if it is still near its Doppler shift."""
        (peak,) = self._search([satellite.prn], satellite.doppler_hz, 0)
        return self._refine(peak) if peak.ratio > _PRESENT_RATIO else None

    def bandwidth_hz(self) -> float:
        """The front end's one-sided width: how far the noise keeps a third of its power at the centre."""
        frequencies, power = welch(
            self._samples, self._rate, nperseg=128, detrend=False, return_onesided=False, average="median"
        )
        passed = frequencies[power >= np.median(power[np.abs(frequencies) < CHIP_RATE / 2]) / 3]
        return float(np.ptp(passed) + frequencies[1]) / 2

    def _without(self, satellites: Sequence[Satellite]) -> "Sky":
        """A copy from which each satellite, fitted anew in every code period, has been subtracted."""
        rest = copy.copy(self)
        for satellite in satellites:
            doppler_hz, code_phase = satellite.doppler_hz, satellite.code_phase
            period = (self._chips(doppler_hz, code_phase) // CODE_CHIPS).astype(np.int64)
            replica = self._replica(satellite.prn, doppler_hz, code_phase)
            fit = _sums(period, rest._wiped(doppler_hz) * replica) / _sums(period, replica**2).real
            rest._samples = rest._samples - fit[period] * replica * self._carrier(doppler_hz)
        return rest

    def _search(self, prns: Sequence[int], centre_hz: float, range_hz: float) -> list[_Peak]:
        bin_hz = self._rate / self._period
        reach = int(np.ceil(2 * range_hz / bin_hz))
        halves = np.arange(-reach, reach + 1)
        dopplers = centre_hz + halves * bin_hz / 2
        # A whole bin of Doppler only shifts the spectrum, so two transforms serve every half bin.
        spectra = [fft.fft(self._blocks(self._wiped(centre_hz + half * bin_hz / 2))) for half in (0, 1)]
        replicas = [np.conj(harmonics(prn, _HARMONICS)).astype(np.complex64) for prn in prns]
        power = np.empty((len(prns), len(halves), _CELLS), np.float32)
        for row, (half, doppler_hz) in enumerate(zip(halves, dopplers, strict=True)):
            lobe = spectra[half % 2].take(_HARMONICS + half // 2, axis=1, mode="wrap")
            aligned = (lobe * self._advance(len(lobe), doppler_hz)).astype(np.complex64)
            for place, replica in enumerate(replicas):
                power[place, row] = _power(fft.fft(aligned * replica, _CELLS)).mean(axis=0)
        return [_peak(prn, grid, dopplers, len(spectra[0])) for prn, grid in zip(prns, power, strict=True)]

    def _refine(self, peak: _Peak) -> Satellite:
        """The satellite at a peak, to a few hertz and hundredths of a chip."""
        doppler_hz = self._strongest_doppler(peak)
        wiped = self._wiped(doppler_hz)
        code_phase = minimize_scalar(
            lambda phase: -self._correlation_power(wiped, peak.prn, doppler_hz, phase),
            bounds=(peak.code_phase - 0.5, peak.code_phase + 0.5),
            options={"xatol": 2e-3},
        ).x
        doppler_hz += self._residual_doppler(wiped, peak.prn, doppler_hz, code_phase)
        return self.measure(peak.prn, doppler_hz, float(code_phase % CODE_CHIPS))

    def measure(self, prn: int, doppler_hz: float, code_phase: float) -> Satellite:
        """The strength of a satellite whose place is known."""
        wiped = self._wiped(doppler_hz)
        replica = self._replica(prn, doppler_hz, code_phase)
        # The correlation at every other lag shows the noise as the code sees it, whatever its colour.
        lags = fft.ifft(fft.fft(self._blocks(wiped)) * np.conj(fft.fft(self._blocks(replica))))
        away = int(_PEAK_CHIPS * self._rate / CHIP_RATE) + 1
        floor = float(_power(lags[:, away:-away]).mean()) or np.finfo(float).tiny
        # Less than the floor's own scatter cannot be measured.
        excess = max(self._correlation_power(wiped, prn, doppler_hz, code_phase) - floor, floor / 10)
        amplitude = np.sqrt(excess) / (self._period * np.mean(replica**2)) * self._scale / self._kept
        cn0_dbhz = 10 * np.log10(excess / floor / PERIOD)
        return Satellite(prn, doppler_hz, code_phase, float(cn0_dbhz), float(amplitude))

    def _carrier(self, doppler_hz: float) -> np.ndarray:
        return np.exp(2j * np.pi * doppler_hz / self._rate * self._index)

    def _wiped(self, doppler_hz: float) -> np.ndarray:
        return self._samples * self._carrier(-doppler_hz)

    def _blocks(self, samples: np.ndarray) -> np.ndarray:
        return samples[: len(samples) // self._period * self._period].reshape(-1, self._period)

    def _chips(self, doppler_hz: float, code_phase: float) -> np.ndarray:
        return code_phase + self._index * chips_per_sample(self._rate, doppler_hz)

    def _replica(self, prn: int, doppler_hz: float, code_phase: float) -> np.ndarray:
        return waveform(prn, min(2, self._rate / 2 / CHIP_RATE), self._chips(doppler_hz, code_phase))

    def _advance(self, blocks: int, doppler_hz: float) -> np.ndarray:
        """Factors that take from each block's harmonics the code's slip since the first sample."""
        slip = self._period * chips_per_sample(self._rate, doppler_hz) / CODE_CHIPS - 1
        return np.exp(-2j * np.pi * slip * np.outer(np.arange(blocks) + 0.5, _HARMONICS))

    def _correlation_power(self, wiped: np.ndarray, prn: int, doppler_hz: float, code_phase: float) -> float:
        """Mean power of the correlation over a period."""
        replica = self._replica(prn, doppler_hz, code_phase)
        return float(_power(self._blocks(wiped * replica).sum(axis=1)).mean())

    def _strongest_doppler(self, peak: _Peak) -> float:
        """The Doppler shift at the peak's code phase to a quarter of a bin, inside the search or not."""
        despread = self._wiped(peak.doppler_hz) * self._replica(peak.prn, peak.doppler_hz, peak.code_phase)
        power = _power(fft.fft(self._blocks(despread), 4 * self._period)).sum(axis=0)
        offsets = fft.fftfreq(len(power), 1 / self._rate)
        return float(peak.doppler_hz + offsets[np.argmax(power * (np.abs(offsets) <= _SIDELOBE_HZ))])

    def _residual_doppler(self, wiped: np.ndarray, prn: int, doppler_hz: float, code_phase: float) -> float:
        """The likeliest small offset, when each code period may carry another data bit."""
        despread = wiped * self._replica(prn, doppler_hz, code_phase)
        slices = 16  # a period, each short enough for the offset not to turn it
        slot = (self._chips(doppler_hz, code_phase % CODE_CHIPS) * (slices / CODE_CHIPS)).astype(np.int64)
        slots = (slot[-1] // slices + 1) * slices
        sums = _sums(slot, despread, slots)
        offsets = np.arange(-400.0, 400.5)
        turned = sums * np.exp(-2j * np.pi * np.outer(offsets, np.arange(slots) * (PERIOD / slices)))
        periods = turned.reshape(len(offsets), -1, slices).sum(axis=2)
        return float(offsets[np.argmax(_power(periods).sum(axis=1) + np.abs((periods**2).sum(axis=1)))])


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _sums(groups: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
    """The sum of the complex `values` in each group."""
    return np.bincount(groups, values.real, count) + 1j * np.bincount(groups, values.imag, count)


def _peak(prn: int, power: np.ndarray, dopplers: np.ndarray, blocks: int) -> _Peak:
    """Judge a grid of mean powers, a row for each Doppler shift."""
    floor = power.mean(axis=1, keepdims=True)  # by row, because a steady tone lifts whole rows
    excess = power - floor
    row, cell = np.unravel_index(np.argmax(excess), excess.shape)
    guard = int(_PEAK_CHIPS * _CELLS / CODE_CHIPS)
    rival = float(np.roll(excess.max(axis=0), -cell)[guard + 1 : -guard].max())
    noise_reach = floor[row, 0] * gammainccinv(blocks, _FALSE_ALARM / power.size) / blocks
    ratio = float(excess[row, cell]) / rival if power[row, cell] > noise_reach and rival > 0 else 0.0
    return _Peak(prn, float(dopplers[row]), float(cell * CODE_CHIPS / _CELLS), ratio)
