"""Estimates a clock's offset, noise and wander from its log, and scales the log to suit the filter."""

import math
from typing import Any

import numpy as np

from reference.parameters import ParameterError
from reference.signals import CHUNK_SAMPLES, Prepared, ScaledSignal, Signal, excerpts
from reference.trackers.jump import kalman
from reference.trackers.jump.cleaning import Despiked, merge_hurried_rows, robust_rms
from reference.trackers.jump.model import (
    DRIFT_RANGE,
    LARGEST_LEVEL,
    SMALLEST_NOISE_VARIANCE,
    JumpParameters,
    PulseParameters,
)

# Candidates for process_noise / noise_variance. None is under the paper's, so that a jump too small
# for an alarm is still followed within a few hundred samples.
_DRIFTS = np.geomspace(1e-4, 10, 21)
_STARTING_SAMPLES = 9
_FLICKERING = 0.04  # share of the readings that differ from the one before
_VARIANCES = ("noise_variance", "process_noise", "boost", "boost_step")
_IN_FILE_UNITS = {"noise_variance": "noise", "process_noise": "wander"}


def prepare(
    signal: Signal, parameters: JumpParameters, given: frozenset[str], gain: float | None
) -> Prepared:
    """Scale the log to unit noise about its starting level. With a `gain`, take it as it is."""
    for variance, rms in _IN_FILE_UNITS.items():
        if variance in given and getattr(parameters, rms):
            raise ParameterError(
                f"{variance} and {rms} set the same thing in different units. Give only one."
            )
    if gain is not None:
        stated = {name: getattr(parameters, rms) * gain for name, rms in _IN_FILE_UNITS.items()}
        parameters = parameters.updated({name: rms * rms for name, rms in stated.items() if rms})
        offset = parameters.offset - signal.origin
        return Prepared(ScaledSignal(signal, gain, offset), parameters, gain, offset)

    merged, last_rows = merge_hurried_rows(signal)
    cleaned = _without_spikes(merged, parameters)
    offset = parameters.offset - signal.origin
    if "offset" not in given:
        offset = _starting_level(cleaned.read(0, min(_STARTING_SAMPLES, cleaned.length)))
    excursion, largest_step, spikes = _survey(merged, cleaned, offset)
    noise, drift = _noise_and_drift(excerpts(cleaned))
    # A log with next to no noise gets the least that the formats can tell apart over its range.
    noise = max(parameters.noise or noise, excursion / LARGEST_LEVEL * math.sqrt(SMALLEST_NOISE_VARIANCE))
    noise = noise or abs(offset) * 1e-12 or 1.0
    gain = 1 / max(noise, excursion / LARGEST_LEVEL)
    if isinstance(parameters, PulseParameters) and "boost" not in given:
        # The paper's rule: a pulse as high as the jump, which leaves one standard deviation of it behind.
        parameters = parameters.updated({"boost": min(max(parameters.boost, largest_step / noise), 1e6)})
    parameters = _rescaled(parameters, given, gain, noise, drift)

    warnings = _unit_warnings(parameters, given, (noise * gain) ** 2)
    if last_rows is not None:
        warnings.append(
            "Some rows come much faster than the rest and are noisier, so they were averaged over the "
            f"usual step: {signal.length} rows became {merged.length}. To follow them one by one, select "
            "them with --start and --stop."
        )
    if spikes:
        warnings.append(
            f"Spikes of one or two readings were replaced by their neighbours' median ({spikes} in all). "
            "-p outlier_threshold=0 keeps them."
        )
    estimates = {
        "gain": gain,
        "offset": signal.origin + offset,
        "noise": math.sqrt(parameters.noise_variance) / gain,
        "wander": math.sqrt(parameters.process_noise) / gain,
    }
    if isinstance(parameters, PulseParameters):
        estimates["boost"] = parameters.boost
    locate = None if last_rows is None else lambda indices, _rows: last_rows[indices].astype(float)
    scaled = ScaledSignal(cleaned, gain, offset)
    return Prepared(scaled, parameters, gain, offset, estimates, tuple(warnings), locate)


def _without_spikes(log: Signal, parameters: JumpParameters) -> Signal:
    changes = np.concatenate([np.diff(piece) for piece in excerpts(log)])
    limit = parameters.outlier_threshold * (parameters.noise or robust_rms(changes) / math.sqrt(2))
    return Despiked(log, limit) if limit else log


def _starting_level(samples: np.ndarray) -> float:
    return float(np.median(samples[:_STARTING_SAMPLES]))


def _survey(log: Signal, cleaned: Signal, offset: float) -> tuple[float, float, int]:
    """The cleaned log's largest distance from `offset` and largest step, and its replaced samples' count."""
    excursion, step, replaced, last = 0.0, 0.0, 0, offset
    for before, after in zip(log.chunks(CHUNK_SAMPLES), cleaned.chunks(CHUNK_SAMPLES), strict=True):
        excursion = max(excursion, float(np.max(np.abs(after - offset))))
        step, last = max(step, float(np.max(np.abs(np.diff(after, prepend=last))))), after[-1]
        replaced += int(np.count_nonzero(before != after))
    return excursion, step, replaced


def _noise_and_drift(pieces: list[np.ndarray]) -> tuple[float, float]:
    """The rms noise, and process_noise / noise_variance, with which the pulse filter predicts best.

    That filter takes real jumps in its stride, so they are not mistaken for wander, as they would be
    by an Allan variance.
    """
    changes = np.concatenate([np.diff(piece) for piece in pieces])
    scale = robust_rms(changes) / math.sqrt(2)
    if scale == 0:
        return 0.0, float(_DRIFTS[0])
    pieces = [(piece - _starting_level(piece)) / scale for piece in pieces]
    losses = [np.mean(np.minimum(_innovations(pieces, drift) ** 2, 25)) for drift in _DRIFTS]
    drift = float(_DRIFTS[np.argmin(losses)])
    rounding = _rounding_noise(changes)
    spread = robust_rms(_innovations(pieces, drift), rounding / scale) * math.sqrt(
        1 - kalman.steady_gain(drift, 1)
    )
    # Without noise, innovations die away to nothing after each step and say nothing of the scale.
    return max(scale * max(spread, 0.25), rounding), drift


def _rounding_noise(changes: np.ndarray) -> float:
    """That of a counter whose last digit flickers. Where it seldom changes, each change is a jump."""
    sizes = np.abs(changes[changes != 0])
    return float(sizes.min() / math.sqrt(12)) if len(sizes) > _FLICKERING * len(changes) else 0.0


def _innovations(pieces: list[np.ndarray], drift: float) -> np.ndarray:
    """Prediction errors on pieces whose sample-to-sample changes have variance 2."""
    noise_variance = 2 / (2 + drift)
    parameters = PulseParameters(
        noise_variance=noise_variance, process_noise=drift * noise_variance, boost=1e6
    )
    return np.concatenate([piece[1:] - kalman.start(parameters)(piece)["estimate"][:-1] for piece in pieces])


def _rescaled(
    parameters: JumpParameters, given: frozenset[str], gain: float, noise: float, drift: float
) -> Any:
    """`parameters`, with each variance that the user did not set in proportion to the scaled noise."""
    values = parameters.values()
    variance = max((noise * gain) ** 2, SMALLEST_NOISE_VARIANCE)
    if "noise_variance" in given:
        variance = parameters.noise_variance
    changes = {name: values[name] * variance for name in _VARIANCES if name in values}
    changes |= {"noise_variance": variance, "process_noise": drift * variance}
    if parameters.wander:
        low, high = (math.sqrt(bound * variance) / gain for bound in DRIFT_RANGE)
        if not low <= parameters.wander <= high:
            raise ParameterError(
                f"wander must be from {low:.3g} to {high:.3g} for this log, not {parameters.wander:g}."
            )
        changes["process_noise"] = (parameters.wander * gain) ** 2
    return parameters.updated({name: value for name, value in changes.items() if name not in given})


def _unit_warnings(parameters: JumpParameters, given: frozenset[str], measured: float) -> list[str]:
    if "noise_variance" not in given or 0.1 < parameters.noise_variance / measured < 10:
        return []
    return [
        f"noise_variance applies after the gain, where this log's is about {measured:.3g}. To give the rms "
        "noise in the file's own units, use -p noise=."
    ]
