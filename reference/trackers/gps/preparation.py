"""Adapts a tracker to a recording: finds the satellite, scales it to power 1, and measures the noise."""

from typing import Any

import numpy as np

from reference.signals import Prepared, ScaledSignal, Signal, SignalError
from reference.trackers.gps.acquisition import PERIOD, SEARCH_PERIODS, Satellite, Sky
from reference.trackers.gps.codes import CODE_CHIPS, CYCLES_PER_CHIP, chips_per_sample
from reference.trackers.gps.filters import CodeTracker
from reference.trackers.gps.parameters import (
    HIGHEST_RATE,
    LOWEST_RATE,
    MOST_SLIP,
    PAPER_RATE,
    EkfParameters,
    GpsParameters,
)

# Acquisition leaves a few hundredths of a chip, far less than the default priors.
_ACQUIRED = {"delay_variance": 0.001, "spread": 0.05, "outlier_limit": 10.0}
# Process noise a sample at the paper's rate, for a satellite that is steady but for its data bits.
_AIDED_DELAY_DRIFT, _UNAIDED_DELAY_DRIFT, _AMPLITUDE_DRIFT = 1e-9, 1e-8, 1e-4
_NOTCH_DRIFTS = (1e-5, 1e-4, 1e-3, 1e-2)  # a faster sweep needs a nimbler notch, which lets in more noise
_TRIAL_PERIODS = 10
_WEAKEST_DBHZ = 30.0
_SHAPES_SPECTRUM_DBHZ = 55.0  # a stronger satellite hides the shape of the noise
_LONG_SECONDS = 0.1
_SEARCH_SECONDS = SEARCH_PERIODS * PERIOD
_REVISIT_SECONDS = 0.25  # how much later the code phase is measured again
_MEASURABLE_CHIPS = 0.15  # several times the scatter of two acquisitions' difference
_NOT_SEARCHED = (
    "With --gain the satellite is not searched for, so tracking starts at chip 0. "
    "Give -p code_phase= and -p doppler_hz=, or leave out --gain."
)


def acquire(signal: Signal, parameters: GpsParameters) -> list[dict[str, Any]]:
    """A row for each satellite at the start of the recording. A PRN without a row is absent."""
    sky = Sky(signal, _rate_of(signal, parameters, parameters.sample_rate != PAPER_RATE))
    return [
        {name: getattr(satellite, name) for name in ("prn", "doppler_hz", "code_phase", "cn0_dbhz")}
        for satellite in sky.satellites(parameters.doppler_hz, parameters.search_hz)
    ]


def prepare(signal: Signal, parameters: GpsParameters, given: frozenset[str], gain: float | None) -> Prepared:
    """Estimate what the user has not `given`; with a `gain`, nothing."""
    rate = _rate_of(signal, parameters, gain is not None or "sample_rate" in given)
    parameters = parameters.updated({"sample_rate": rate})
    if gain is not None:
        unplaced = "prn" in given and "code_phase" not in given
        return Prepared(ScaledSignal(signal, gain), parameters, gain, warnings=(_NOT_SEARCHED,) * unplaced)

    sky = Sky(signal, rate)
    satellite = _find(sky, parameters, given)
    gain = 1 / satellite.amplitude
    scaled = ScaledSignal(signal, gain)
    settings = _with(parameters, given, _ACQUIRED | _steady_satellite(satellite, parameters))
    if satellite.cn0_dbhz < _SHAPES_SPECTRUM_DBHZ:
        # A replica wider than the front end biases the code phase, by up to a tenth of a chip.
        settings = _with(settings, given, {"bandwidth_hz": sky.bandwidth_hz()})
    if signal.length >= _LONG_SECONDS * rate:
        # With a row a code period, the code phase reads as the slow change of the satellite's range.
        settings = _with(settings, given, {"report_interval": PERIOD})
    warnings = []
    if parameters.code_aiding and "code_slip" not in given and (slip := _code_slip(signal, rate, satellite)):
        # Acquisition saw the code phase that held half way through its search.
        code_phase = (satellite.code_phase - slip * _SEARCH_SECONDS / 2) % CODE_CHIPS
        settings = _with(settings, given, {"code_slip": slip, "code_phase": code_phase})
        warnings.append(_slip_warning(slip, satellite.doppler_hz))
    settings = _fitted(scaled, settings, given)
    estimates = {"gain": gain, "cn0_dbhz": satellite.cn0_dbhz} | {
        name: value
        for name, value in settings.values().items()
        if name not in given and (value != getattr(parameters, name) or name in ("doppler_hz", "code_phase"))
    }
    if satellite.cn0_dbhz < _WEAKEST_DBHZ:
        warnings.append(
            f"PRN {satellite.prn} is absent at the given doppler_hz and code_phase, or under "
            f"{_WEAKEST_DBHZ:g} dB-Hz. Leave them out to search for it."
        )
    return Prepared(scaled, settings, gain, estimates=estimates, warnings=tuple(warnings))


def _rate_of(signal: Signal, parameters: GpsParameters, trust_parameter: bool) -> float:
    if signal.rate is None and not trust_parameter:
        raise SignalError("GPS needs the recording's sample rate, and the file has none. Give --rate.")
    rate = signal.rate or parameters.sample_rate
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        remedy = "Use --decimate." if rate > HIGHEST_RATE else "Check --rate and --decimate."
        allowed = f"from {LOWEST_RATE:.0f} to {HIGHEST_RATE:.0f} Hz"
        raise SignalError(f"GPS needs a sample rate {allowed}, not {rate:.0f}. {remedy}")
    return rate


def _find(sky: Sky, parameters: GpsParameters, given: frozenset[str]) -> Satellite:
    if {"doppler_hz", "code_phase"} <= given:
        return sky.measure(parameters.prn, parameters.doppler_hz, parameters.code_phase)
    found = {
        satellite.prn: satellite
        for satellite in sky.satellites(parameters.doppler_hz, parameters.search_hz, parameters.prn)
    }
    if parameters.prn in found:
        return found[parameters.prn]
    remedy = (
        f"Choose one that is present with -p prn=: {', '.join(map(str, found))}."
        if found
        else "So is every other: check --rate, --format and --shift, or widen -p search_hz=."
    )
    raise SignalError(f"PRN {parameters.prn} is absent from the start of the recording. {remedy}")


def _code_slip(signal: Signal, rate: float, satellite: Satellite) -> float:
    """Chips a second by which the code outruns its Doppler shift; 0 if that cannot be told from nothing."""
    start = min(round(_REVISIT_SECONDS * rate), signal.length - round(_SEARCH_SECONDS * rate))
    later = Sky(signal, rate, start).revisit(satellite) if start >= _SEARCH_SECONDS * rate else None
    if later is None:
        return 0.0
    expected = satellite.code_phase + start * chips_per_sample(rate, satellite.doppler_hz)
    gained = (later.code_phase - expected + CODE_CHIPS / 2) % CODE_CHIPS - CODE_CHIPS / 2
    slip = gained * rate / start
    return slip if abs(gained) > _MEASURABLE_CHIPS and abs(slip) <= MOST_SLIP else 0.0


def _slip_warning(slip: float, doppler_hz: float) -> str:
    mirrored = abs(slip + 2 * doppler_hz / CYCLES_PER_CHIP) < abs(slip) / 4
    cause = (
        "The spectrum seems to be mirrored, and doppler_hz to have the wrong sign: add or drop --conjugate."
        if mirrored
        else "Check --rate, --shift and --conjugate."
    )
    return f"The code slips {slip:+.2f} chips a second against its carrier, which was allowed for. {cause}"


def _steady_satellite(satellite: Satellite, parameters: GpsParameters) -> dict[str, float]:
    per_sample = PAPER_RATE / parameters.sample_rate
    return {
        "doppler_hz": satellite.doppler_hz,
        "code_phase": satellite.code_phase,
        "noise_variance": parameters.sample_rate / 10 ** (satellite.cn0_dbhz / 10),
        "delay_drift": (_AIDED_DELAY_DRIFT if parameters.code_aiding else _UNAIDED_DELAY_DRIFT) * per_sample,
        "amplitude_memory": 1.0,
        "amplitude_drift": _AMPLITUDE_DRIFT * per_sample,
    }


def _with(parameters: GpsParameters, given: frozenset[str], values: dict[str, float]) -> GpsParameters:
    """`parameters` with those `values` that the method has and the user left open, each held in range."""
    specs = parameters.specs()
    return parameters.updated(
        {
            name: float(np.clip(value, specs[name].low, specs[name].high))
            for name, value in values.items()
            if name in specs and name not in given
        }
    )


def _fitted(signal: Signal, parameters: GpsParameters, given: frozenset[str]) -> GpsParameters:
    """The notch and fading models that best predict the first milliseconds, and the noise that they leave."""
    samples = signal.read(0, min(signal.length, round(_TRIAL_PERIODS * PERIOD * parameters.sample_rate)))
    paper = EkfParameters()
    memory = paper.amplitude_memory ** (PAPER_RATE / parameters.sample_rate)
    fading = {"amplitude_memory": memory, "amplitude_drift": 1 - memory**2}
    power = np.inf
    for choices in ([{"notch_drift": drift} for drift in _NOTCH_DRIFTS], [fading]):
        for candidate in [_with(parameters, given, choice) for choice in choices]:
            if (left := _error_power(samples, candidate)) < power:
                parameters, power = candidate, left
    return _with(parameters, given, {"noise_variance": power})


def _error_power(samples: np.ndarray, parameters: GpsParameters) -> float:
    """The power of one filter's prediction errors once it has settled, with outliers held down."""
    shared = {name: getattr(parameters, name) for name in GpsParameters.specs()}
    tracker = CodeTracker(EkfParameters(delay_variance=_ACQUIRED["delay_variance"], **shared))
    tracker(samples)
    errors = tracker.squared_errors[len(samples) // 4 :]
    return float(np.minimum(errors, 10 * np.median(errors)).mean())
