"""Sets a carrier tracker's gain, noise, bandwidth and search from a survey of the recording."""

import math

import numpy as np

from reference.estimation import running_median
from reference.signals import Prepared, ScaledSignal, Signal, prepare_unit_power, unit_power_gain
from reference.tones import as_estimates
from reference.trackers.carrier import survey
from reference.trackers.carrier.model import CarrierParameters

_FULL_SCALE = 7.0  # all but the rarest samples are scaled to lie within this
_SEARCH_SNR = 100.0  # of the tone in one dwell; the squelch then stands well clear of the noise
_SQUELCH = 0.35  # share of the tone's amplitude; the search's highest sidelobe is 0.22
_MOST_SQUELCH = 0.6
_STRAY_RUN = 5
_PATIENCE = 1024  # samples; a dwell as long as the span starts the filter most smoothly, but delays it
_NO_TONE = (
    "No tone stands out in this recording, so only the gain was estimated. "
    "For BPSK add --square; for a weak tone narrow the band with --shift and --decimate."
)


def prepare(
    signal: Signal, parameters: CarrierParameters, given: frozenset[str], gain: float | None
) -> Prepared:
    """Scale the tone to `start_amplitude` if the noise leaves room, and fit what the user did not set."""
    if gain is not None:
        return prepare_unit_power(signal, parameters, given, gain)
    rough = unit_power_gain(signal)
    pieces = survey.pieces_of(ScaledSignal(signal, rough))
    band = (parameters.start_frequency, parameters.search_span) if "start_frequency" in given else ()
    sighting = survey.find_tone(pieces, *band)
    if sighting is None:
        return Prepared(ScaledSignal(signal, rough), parameters, rough, 0.0, {"gain": rough}, (_NO_TONE,))
    tone = survey.steadiest_span(sighting, parameters.rate_state)
    loudest = float(np.quantile(np.abs(sighting.blocks), 0.9995))
    scale = min(parameters.start_amplitude / tone.amplitude, _FULL_SCALE / loudest)
    fitted = as_estimates(
        _loop(sighting, tone, scale, parameters, given) | _whereabouts(sighting), parameters, given
    )
    if not parameters.rate_state:
        fitted = {name: value for name, value in fitted.items() if not name.startswith("rate")}
    gain = rough * scale
    settled = {
        name: value for name, value in (("frequency_decay", 1), ("search_first", True)) if name not in given
    }
    return Prepared(
        ScaledSignal(signal, gain), parameters.updated(fitted | settled), gain, 0.0, {"gain": gain, **fitted}
    )


def _loop(
    sighting: survey.Sighting,
    tone: survey.Steadiness,
    scale: float,
    parameters: CarrierParameters,
    given: frozenset[str],
) -> dict[str, float]:
    """Variances that make the filter average over about the steadiest span, and a search to match."""
    amplitude, span = tone.amplitude * scale, tone.span
    least = parameters.specs()["noise_variance"].low or 0.0
    near, residue = max(tone.near_noise * scale**2, least), tone.residue * scale**2
    # Other tones, far from this one, do the loop no harm, but they must not make every sample an outlier.
    noise = parameters.noise_variance if "noise_variance" in given else max(near, residue)
    # At the steadiest span, the change of frequency is about what a random walk of these steps would make.
    # A fit's own error is the least that it can be; a noiseless recording shows less.
    change = max(math.tau**2 * tone.change, 24 * near / (amplitude**2 * span**3))
    step = change / span * max(noise / near, 1)
    dwell = round(
        min(
            max(2 * _SEARCH_SNR * max(near, residue) / amplitude**2, span / 8, min(span, _PATIENCE), 16),
            2 * span,
        )
    )
    # Low enough for the tone at its faintest, if that is still well above the noise.
    faint = max(
        _SQUELCH * amplitude * math.sqrt(sighting.faint_power),
        4.5 * math.sqrt(near * min(sighting.faint_noise, 1) / dwell),
    )
    return {
        "start_amplitude": amplitude,
        "noise_variance": noise,
        "frequency_variance": step,
        "amplitude_variance": noise / (2 * span) ** 2,
        "rate_variance": step / span**2,
        "rate_spread": 2 * abs(tone.slope) + math.sqrt(change) / (math.tau * span),
        "dwell": dwell,
        "squelch": min(_MOST_SQUELCH * amplitude, faint),
    }


def _whereabouts(sighting: survey.Sighting) -> dict[str, float]:
    """Where the tone is first seen, and how far it moves while it is not."""
    track = np.unwrap(sighting.frequencies, period=1)
    # A running median leaves out stray sightings of other lines. Of just two, either may be one.
    track = running_median(track, _STRAY_RUN, "reflect") if len(track) > 2 else track[:1]
    longest_jump = float(np.max(np.abs(np.diff(track)), initial=0))
    return {
        "start_frequency": (float(track[0]) + 0.5) % 1 - 0.5,
        "search_span": 1.5 * longest_jump + 8 / sighting.blocks.shape[1],
    }
