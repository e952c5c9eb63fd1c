"""The host's part of the receiver: from a recording to the levelled 4x stream that the filter reads."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

from reference.signals import Prepared, ScaledSignal, Signal, SignalError, excerpts, unit_power_gain
from reference.trackers.timing.model import SAMPLES_PER_SYMBOL, TimingParameters
from reference.trackers.timing.resampling import Multiplied, Resampled, Resampler
from reference.trackers.timing.scoring import symbol_centres
from reference.trackers.timing.survey import HOP_SYMBOLS, SEARCH, Survey, survey
from reference.twin import Columns

_SAMPLES_PER_SYMBOL_ALLOWED = (1.5, 1e6)
_FEWEST_SYMBOLS = 8
_WORKING_SAMPLES_PER_SYMBOL = 32  # a faster recording is first decimated to this, or up to twice this
_CUTOFF = 0.62  # bauds: passes most of any usual pulse, with little more noise than its matched filter
_REACH = 8  # samples of the 4x stream to either side
_MEASURED_WINDOWS = 64
# A recording's pulse is never quite the model's, and what leaks between its symbols acts as noise.
_PULSE_MISMATCH = 0.04
_NOISE_RANGE = (1e-4, 1.0)
_HOPELESS_NOISE = 0.5  # an SNR of 3 dB, where about one bit in ten is wrong


def prepare(
    signal: Signal, parameters: TimingParameters, given: frozenset[str], gain: float | None
) -> Prepared:
    """Make a recording ready for the filter. Without `baud` it must already be a 4x stream."""
    samples_per_symbol = _samples_per_symbol(signal, parameters, gain)
    if signal.length < _FEWEST_SYMBOLS * samples_per_symbol:
        raise SignalError(
            f"The recording holds {signal.length / samples_per_symbol:.3g} symbols, and timing needs "
            f"at least {_FEWEST_SYMBOLS}. Check baud and the rate, or widen --start and --stop."
        )
    if not parameters.baud or (gain is not None and samples_per_symbol == SAMPLES_PER_SYMBOL):
        return _prepare_stream(signal, parameters, given, gain)
    return _prepare_recording(signal, samples_per_symbol, parameters, given, gain)


def _samples_per_symbol(signal: Signal, parameters: TimingParameters, gain: float | None) -> float:
    if not parameters.baud:
        if signal.rate and gain is None:
            raise SignalError("timing needs the recording's symbol rate. Give it as, say, -p baud=1200.")
        return SAMPLES_PER_SYMBOL
    if not signal.rate and parameters.baud >= 1:
        raise SignalError(f"baud={parameters.baud:g} needs the recording's sample rate. Give it with --rate.")
    rate = signal.rate or 1.0
    fewest, most = _SAMPLES_PER_SYMBOL_ALLOWED
    if not fewest <= rate / parameters.baud <= most:
        raise SignalError(
            f"At {rate:g} samples a second, baud must be from {rate / most:g} to {rate / fewest:g}, "
            f"not {parameters.baud:g}. Check --rate and --decimate."
        )
    return rate / parameters.baud


def _prepare_stream(
    signal: Signal, parameters: TimingParameters, given: frozenset[str], gain: float | None
) -> Prepared:
    """A matched filter's output at 4 samples a symbol, which needs only its level."""
    estimates: dict[str, float] = {}
    warnings: tuple[str, ...] = ()
    if gain is None:
        gain = unit_power_gain(signal)
        level, noise = _level_and_noise(excerpts(ScaledSignal(signal, gain)), parameters.rolloff)
        gain *= level
        estimates = {"gain": gain} | _noise_estimate(noise, given)
    if signal.rate and not parameters.baud:
        warnings = ("No baud was given, so the input is taken to have 4 samples a symbol.",)
    return Prepared(
        ScaledSignal(signal, gain),
        _with_noise(parameters, estimates),
        gain,
        estimates=estimates,
        warnings=warnings,
        locate=partial(_locate, 1.0),
    )


def _prepare_recording(
    signal: Signal,
    samples_per_symbol: float,
    parameters: TimingParameters,
    given: frozenset[str],
    gain: float | None,
) -> Prepared:
    # The survey takes fourth powers, which would overflow or vanish at some recordings' own scale.
    scale = unit_power_gain(signal) if gain is None else gain
    signal = ScaledSignal(signal, scale)
    decimation = max(int(samples_per_symbol / _WORKING_SAMPLES_PER_SYMBOL), 1)
    if decimation > 1:
        signal = Resampled(signal, Resampler(decimation, cutoff=0.5, reach=4))
        samples_per_symbol /= decimation

    seen = survey(signal, samples_per_symbol)
    resampler = Resampler(samples_per_symbol / SAMPLES_PER_SYMBOL, _CUTOFF / SAMPLES_PER_SYMBOL, _REACH)
    if parameters.follow_carrier:
        signal = Multiplied(signal, _carrier_removal(seen))
    if gain is None and seen.power.all():
        signal = Multiplied(signal, _levelling(seen))
    stream: Signal = Resampled(signal, resampler)

    level, noise = _level_and_noise(_burst_excerpts(stream, seen), parameters.rolloff)
    estimates: dict[str, float] = {}
    if gain is None:
        stream = ScaledSignal(stream, level)
        power = np.median(seen.power[seen.found]) if len(seen.found) else seen.power[0]
        gain = float(scale * level / np.sqrt(power or 1.0))
        estimates = {"gain": gain} | _noise_estimate(noise + _PULSE_MISMATCH, given)
        if parameters.follow_carrier and len(seen.found):
            first, last = seen.carrier[seen.found[[0, -1]]] * parameters.baud
            estimates |= {"first_carrier_offset": float(first), "last_carrier_offset": float(last)}
    if parameters.free_delay and "delay_memory" not in given:
        # Nothing pulls a transmitter's clock towards the instants at which the recording was sampled.
        parameters = parameters.updated({"delay_memory": 1})
    return Prepared(
        stream,
        _with_noise(parameters, estimates),
        gain,
        estimates=estimates,
        warnings=_warnings(seen, noise, parameters),
        locate=partial(_locate, decimation * resampler.stride),
    )


def _carrier_removal(seen: Survey) -> Callable[[np.ndarray], np.ndarray]:
    # One more window, since the recording may end up to a hop after the last one's centre.
    carrier = np.append(seen.carrier, seen.carrier[-1])
    turns = cumulative_trapezoid(carrier, dx=HOP_SYMBOLS, initial=0)
    places = np.arange(len(turns)) * seen.hop
    return lambda indices: np.exp(-2j * np.pi * np.interp(indices, places, turns))


def _levelling(seen: Survey) -> Callable[[np.ndarray], np.ndarray]:
    places = np.arange(len(seen.power)) * seen.hop
    return lambda indices: np.interp(indices, places, seen.power) ** -0.5


def _burst_excerpts(stream: Signal, seen: Survey) -> list[np.ndarray]:
    """Pieces from the bursts. Those far fainter than the strongest may be mere whistles, and are left out."""
    if not len(seen.found):
        return excerpts(stream)
    power = seen.power[seen.found]
    strong = seen.found[power > power.max() / 30]
    hop = HOP_SYMBOLS * SAMPLES_PER_SYMBOL
    centres = strong[:: len(strong) // _MEASURED_WINDOWS + 1] * hop
    return [
        stream.read(max(centre - hop, 0), min(centre + hop, stream.length)) for centre in centres.tolist()
    ]


def _level_and_noise(pieces: list[np.ndarray], rolloff: float) -> tuple[float, float]:
    """The gain that gives a symbol's centre a power of 1, and the noise power after that gain.

    BPSK times its own conjugate of a symbol earlier is real, whatever the data and the timing. For signal
    power S and noise power N, the imaginary part has the mean square S N + N^2 / 2.
    """
    power = np.mean(np.abs(np.concatenate(pieces)) ** 2)
    if not power:
        return 1.0, 0.0
    lag = SAMPLES_PER_SYMBOL
    stray = np.mean(np.concatenate([(piece[lag:] * piece[:-lag].conj()).imag for piece in pieces]) ** 2)
    signal_power = np.sqrt(max(power**2 - 2 * stray, power**2 / 4))
    centre_power = signal_power / (1 - rolloff / 4)
    return float(centre_power**-0.5), float((power - signal_power) / centre_power)


def _noise_estimate(noise: float, given: frozenset[str]) -> dict[str, float]:
    return {} if "noise_variance" in given else {"noise_variance": float(np.clip(noise, *_NOISE_RANGE))}


def _with_noise(parameters: TimingParameters, estimates: dict[str, float]) -> TimingParameters:
    return parameters.updated({"noise_variance": estimates.get("noise_variance", parameters.noise_variance)})


def _warnings(seen: Survey, noise: float, parameters: TimingParameters) -> tuple[str, ...]:
    warnings = []
    if not len(seen.found):
        warnings.append(
            f"No BPSK carrier was found within {SEARCH * parameters.baud:g} Hz of the shift, so the bits are "
            "probably noise. Check --shift and baud."
        )
    elif noise > _HOPELESS_NOISE:
        warnings.append(
            "The signal is very weak, is not BPSK, or its carrier was lost, so many bits will be wrong. "
            "Check --shift and baud."
        )
    if not parameters.free_delay:
        warnings.append(
            "This method loses symbols when the symbol clock drifts by half a symbol, as real clocks soon "
            "do. timing:robust follows any drift."
        )
    return tuple(warnings)


def _locate(stride: float, indices: np.ndarray, rows: Columns) -> np.ndarray:
    return symbol_centres(indices, rows["delay"]) * stride
