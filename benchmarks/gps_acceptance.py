"""Measures the GPS trackers against their limits, and exits with 1 if one is missed.

    python benchmarks/gps_acceptance.py [limits] [endurance] [recording FOLDER]

`limits` runs the paper's experiments, `endurance` 10^7 samples a method, and `recording` every satellite of
the PocketSDR capture, in a folder of recordings with their truth.json. The default is the first two.
"""

import json
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from checks import Check, report

import hil
from hil.jobs.catalogue import load_tracker
from hil.reproduction.tables import markdown
from reference import ArraySignal
from reference.lab import ENGINES, Measured
from reference.trackers.gps import CODE_PHASE, TWINS
from reference.trackers.gps.codes import chips_per_sample
from reference.trackers.gps.scenario import simulate, swept_frequency

ENDURANCE_SAMPLES, PIECES = 10_000_000, 10
CAPTURE, CAPTURE_RATE = "gps/pocket_L1_20211202_4MHz_IQ.ci8", 4e6


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def is_as_good(fixed: Measured, floating: Measured) -> bool:
    """Within 2 % or two standard errors."""
    allowed = max(0.02 * floating.value, 2 * np.hypot(fixed.standard_error, floating.standard_error))
    return fixed.value - floating.value <= allowed


def limits() -> Iterator[Check]:
    tables = {table.name: table for table in hil.reproduce("gps").tables}
    print(*map(markdown, tables.values()), sep="\n")
    late = {}
    for jammer, method, engine, *_, error, limit in tables["error"].rows:
        late[jammer, method, engine] = error
        yield f"{method}, {engine}, jammer {jammer}: late error at most {limit}", error.value <= limit
        if engine == "fixed":
            yield (
                f"{method}, jammer {jammer}: as good as float",
                is_as_good(error, late[jammer, method, "float"]),
            )
    lost = {method: shares for reach, method, _, _, *shares in tables["pull-in"].rows if reach == 1}
    for method, (column, engine) in product(("gsf", "mvt"), enumerate(ENGINES)):
        yield (
            f"{method}, {engine}: loses fewer than ekf",
            lost[method][column].value < lost["ekf"][column].value,
        )
    for snr_db, method, floating, fixed in tables["snr"].rows:
        yield f"{method} at {snr_db} dB: as good as float", is_as_good(fixed, floating)


def endurance() -> Iterator[Check]:
    """A step in the true delay near the end shows whether the gain is still alive."""
    signal = {"doppler_hz": 3210.0, "jammer": "swept"}
    defaults = TWINS["ekf"].defaults.updated(signal)
    steady = simulate(defaults, ENDURANCE_SAMPLES, 0)
    stepped = simulate(defaults.updated({"true_delay": -0.05}), ENDURANCE_SAMPLES, 0)
    pieces = np.split(np.arange(ENDURANCE_SAMPLES), PIECES)
    for method, twin in TWINS.items():
        design = load_tracker(twin.name).configure(twin.defaults.updated(signal))
        model, floating = design.model(), twin.start(design.parameters, 0)
        errors = np.empty((PIECES, 2))
        for number, piece in enumerate(pieces):
            scenario = stepped if number == PIECES - 1 else steady
            samples, truth = scenario.samples[piece], scenario.truth["code_phase"][piece]
            runs = floating(samples), design.decode(model.run(design.quantise(samples)[0]))
            errors[number] = [
                rms(CODE_PHASE.difference(rows["code_phase"], truth)[100_000:]) for rows in runs
            ]
        first, last, overall = errors[0], errors[-1], np.sqrt(np.mean(errors**2, axis=0))
        yield (
            f"{method}: RMSE (float, fixed) {overall.round(4)}; first tenth {first.round(4)}; last, after a "
            f"step of 0.2 chip, {last.round(4)}; {model.saturations} saturations",
            errors.max() < 0.012 and overall[1] <= 1.02 * overall[0] and model.saturations == 0,
        )


def recording(folder: Path) -> Iterator[Check]:
    entries = json.loads((folder / "truth.json").read_text())[CAPTURE]["truth"]["satellites"]
    clean = np.fromfile(folder / CAPTURE, np.int8).astype(float).view(complex).conj()
    turns = np.cumsum(swept_frequency(len(clean), CAPTURE_RATE))
    jammed = clean + np.sqrt(1000 * np.var(clean)) * np.exp(2j * np.pi * turns)
    for (label, samples), entry, twin in product(
        {"clean": clean, "swept": jammed}.items(), entries, TWINS.values()
    ):
        parameters = twin.defaults.updated({"prn": entry["prn"]})
        prepared = twin.prepare(ArraySignal(samples, CAPTURE_RATE), parameters, frozenset({"prn"}), None)
        rows = load_tracker(twin.name).configure(prepared.parameters).start()(samples * prepared.gain)
        step = chips_per_sample(CAPTURE_RATE, entry["doppler_hz"])
        truth = (np.arange(len(samples)) - entry["code_start_sample"]) * step
        error = CODE_PHASE.difference(rows["code_phase"], truth)
        worst = np.abs(error).max()
        yield (
            f"{twin.name}, PRN {entry['prn']}, {label}: {rms(error):.3f} chip rms, {worst:.3f} at most",
            worst < 0.1,
        )


def main(arguments: list[str]) -> int:
    parts = [part() for part in (limits, endurance) if part.__name__ in arguments or not arguments]
    if "recording" in arguments[:-1]:
        parts.append(recording(Path(arguments[arguments.index("recording") + 1])))
    if not parts:
        print(__doc__)
        return 2
    return report(*parts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
