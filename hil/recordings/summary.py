"""What a recording holds, for `info`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.recordings.formats import read_file
from hil.recordings.options import InputOptions
from hil.recordings.recording import Recording, apply_options
from hil.recordings.source import Capture, Intake, Log, Warnings
from reference.signals import Signal, excerpts

_SPECTRUM_BINS = 4096


def info(path: str | os.PathLike[str], **input_options: Any) -> dict[str, Any]:
    """Facts about a file, as plain JSON values. `input_options` are the keywords of `InputOptions`.

    `samples` and `rate` are the file's own, and the figures after `selected_samples` are of the part that
    the options select. `rate` is None when unknown; a log's is its usual readings a second
    or, if it names no unit, per unit of its time.
    """
    path, options, warnings = Path(path), InputOptions(**input_options), Warnings()
    # Several --column are a record's fields, unless they are two, which may be I and Q.
    fields = tuple(map(str, options.columns)) if len(options.columns) > 2 else ()
    source = read_file(path, options, Intake(fields=fields), warnings)
    channels = source.trials[0].channels if isinstance(source, Capture) else 1
    if (
        isinstance(source, Capture)
        and not source.columns
        and channels > (1 if source.trials[0].is_complex else 2)
    ):
        warnings.note(f"The figures are of channel 1 of {channels}. --column chooses another.")
        source = replace(source, columns=(1,))
    as_radio = bool(options.shift or options.square or options.conjugate)
    if isinstance(source, Log):
        as_readings = not (as_radio or np.iscomplexobj(source.values))
    else:
        as_readings = options.phase
    as_readings |= bool(fields)
    recording = apply_options(source, path.name, options, Intake(real=as_readings, fields=fields), warnings)
    signal = recording.trials[0]
    facts: dict[str, Any] = {"file": str(path)}
    facts |= _of_log(source, options) if isinstance(source, Log) else _of_capture(source, recording)
    facts |= source.details
    facts["selected_samples"] = signal.length
    facts["first_time"], facts["last_time"] = recording.time([0, signal.length - 1]).tolist()
    facts |= _of_readings(signal) if as_readings else _of_radio(signal, recording)
    return facts | {"notes": warnings.notes, "warnings": list(warnings)}


def _of_capture(capture: Capture, recording: Recording) -> dict[str, Any]:
    frames, rate = capture.trials[0], recording.rate
    return {
        "format": capture.format,
        "samples": frames.length,
        "rate": rate,
        "duration": rate and frames.length / rate,
        "complex": frames.is_complex or (len(capture.columns) or frames.channels) == 2,
        "channels": frames.channels,
        "trials": len(capture.trials),
    }


def _of_log(log: Log, options: InputOptions) -> dict[str, Any]:
    facts = {"format": "text log", "samples": len(log.values), "rate": options.rate}
    facts["complex"] = np.iscomplexobj(log.values)
    if log.times is None or len(log.times) < 2:
        return facts
    steps = np.diff(log.times) if log.steps is None else log.steps
    return facts | {
        "rate": float(f"{1 / (np.median(steps) * (log.time_unit or 1)):.12g}"),
        "duration": float(log.times[-1] - log.times[0]),
        "shortest_step": float(steps.min()),
        "longest_step": float(steps.max()),
    }


def _of_readings(signal: Signal) -> dict[str, float]:
    values = np.concatenate(excerpts(signal, length=1 << 18))
    return {
        "mean": float(values.mean()) + signal.origin,
        "deviation": float(values.std()),
        "lowest": float(values.min()) + signal.origin,
        "highest": float(values.max()) + signal.origin,
    }


def _of_radio(signal: Signal, recording: Recording) -> dict[str, float]:
    pieces = excerpts(signal, count=64, length=_SPECTRUM_BINS)
    samples = np.concatenate(pieces)
    size = min(_SPECTRUM_BINS, len(samples))
    segments = samples[: len(samples) // size * size].reshape(-1, size)
    power = np.sum(np.abs(np.fft.fft(segments * np.hamming(size))) ** 2, axis=0)
    return {
        "rms": float(recording.amplitude(np.sqrt(np.mean(np.abs(samples) ** 2)))),
        "peak": float(recording.amplitude(np.abs(samples).max())),
        "strongest_frequency": float(recording.frequency(np.fft.fftfreq(size)[np.argmax(power)])),
    }
