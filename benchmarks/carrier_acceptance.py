"""Measures the carrier trackers against their limits, and exits with 1 if one is missed.

    python benchmarks/carrier_acceptance.py [FOLDER]

Each method runs on streams of the model, one of them 10^7 samples long. With a folder of recordings and their
truth.json, it also follows the carriers of the BPSK recordings.
"""

import json
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import hil
from reference.lab import ENGINES

LIMITS = {"ekf": 0.025, "rbpf": 0.026}  # radians a sample, at the defaults
PIECES = 10
STREAMS = {
    "defaults": (10_000_000, {}),
    "20 dB up": (500_000, {"noise_variance": 1e-3}),
    "0 dB": (500_000, {"noise_variance": 1}),
    "fading": (500_000, {"amplitude_decay": 0.999, "amplitude_variance": 2e-3, "squelch": 0}),
    "weak": (500_000, {"amplitude_decay": 0.999, "squelch": 0}),
}
RECORDINGS = ("chirp/kr01.wav", "bpsk/pwsat2.wav", "bpsk/ao73.wav")

Check = tuple[str, bool]


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def stream(method: str, label: str) -> Iterator[Check]:
    tracker, (length, changes) = hil.load_tracker(f"carrier:{method}"), STREAMS[label]
    parameters = tracker.twin.defaults.updated(changes)
    scenario, design = tracker.twin.scenario(parameters, length, 0), tracker.configure(parameters)
    floating, model = tracker.twin.start(parameters, 0), design.model()
    pieces = []
    for samples, truth in zip(
        *(np.split(x, PIECES) for x in (scenario.samples, scenario.truth["frequency"])), strict=True
    ):
        runs = floating(samples), design.decode(model.run(design.quantise(samples)[0]))
        pieces.append(
            [2 * np.pi * rms(tracker.twin.columns[0].difference(rows["frequency"], truth)) for rows in runs]
        )
    errors = dict(zip(ENGINES, np.transpose(pieces), strict=True))
    figures = ", ".join(f"{engine} {rms(errors[engine]):.5f}" for engine in ENGINES)
    allowed = max(
        0.02 * rms(errors["float"]), 2 * np.std(errors["fixed"] - errors["float"], ddof=1) / PIECES**0.5
    )
    yield f"{method}, {label}: {figures}", rms(errors["fixed"]) - rms(errors["float"]) <= allowed
    yield f"{method}, {label}: {model.saturations} saturations", model.saturations == 0
    for engine in ENGINES if label == "defaults" else ():
        least, most = errors[engine].min(), errors[engine].max()
        yield (
            f"{method}, {engine}: each million samples from {least:.5f} to {most:.5f}",
            most < LIMITS[method],
        )


def recording(method: str, folder: Path, name: str) -> Iterator[Check]:
    rows = hil.track(hil.Job(f"carrier:{method}", folder / name, square=True), engine="fixed").columns
    errors = []
    for segment in json.loads((folder / "truth.json").read_text())[name]["truth"]["segments"]:
        times, hertz = np.array(segment["carrier_track_s_hz"]).T
        inside = (rows["time"] >= times[0]) & (rows["time"] <= times[-1])
        errors.append(rows["frequency"][inside] - np.interp(rows["time"][inside], times, hertz))
    error = rms(np.concatenate(errors))
    yield f"{method}, {name}: {error:.2f} Hz rms", error < 5


def main(folder: str | None = None) -> int:
    runs = [stream(*case) for case in product(LIMITS, STREAMS)]
    if folder:
        runs += [recording(method, Path(folder), name) for method, name in product(LIMITS, RECORDINGS)]
    missed = False
    for text, passed in (check for run in runs for check in run):
        print("met   " if passed else "MISSED", text, flush=True)
        missed |= not passed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:2]))
