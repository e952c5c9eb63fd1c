"""Measures receiver:gps against its limits, and exits with 1 if one is missed.

    python benchmarks/gps_receiver.py [quick] [skies] [leaks] [speed] [capture FOLDER] [jamming FOLDER]

`quick` searches without a limit at many rates, `skies` runs minutes at the default budget, `leaks` looks for
false satellites, and `speed` counts instructions on each core. `capture` and `jamming` read the PocketSDR
capture from a folder of recordings with their truth.json; `jamming` draws docs/images/gps-receiver.png.
The default is the first four.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from checks import Check, report
from gps_acceptance import CAPTURE, CAPTURE_RATE, rms
from matplotlib.figure import Figure

import hil
from fixedpoint.trackers.receiver.gps import RECEIVER
from hil.jobs.catalogue import load_tracker
from reference import ArraySignal, Columns, SignalError
from reference.trackers.gps.codes import chips_per_sample
from reference.trackers.receiver.gps.navigation import find_subframes
from reference.trackers.receiver.gps.sky import Satellite, Sky, Tone, satellites_of, timed

JAMMERS = ("steady", "swept", "hopping")
FRONT_ENDS: list[dict[str, Any]] = [
    {"sample_rate": 2.048e6},
    {"sample_rate": 2.6e6},
    {"sample_rate": 4.092e6},
    {"sample_rate": 6.138e6, "if_hz": -420e3},
    {"sample_rate": 5.714e6, "if_hz": 4.309e6, "iq": False},
    {"sample_rate": 16.368e6, "if_hz": 4.092e6, "iq": False},
]
CORES = ("cortex-m4", "cortex-m3", "cortex-m0", "rv32")
REAL_TIME = 120e6 / 2.048e6  # instructions a sample
LOST = 1.0  # chips, at which a lost satellite is drawn
IMAGE = Path(__file__).parents[1] / "docs" / "images" / "gps-receiver.png"


def cold(**values: Any) -> Any:
    return RECEIVER.twin.defaults.updated({"warm_start": False, **values})


def strangers(rows: Columns, sky: Sky) -> set[float]:
    return set(rows["prn"].tolist()) - {0, *(each.prn for each in sky.satellites)}


def quick() -> Iterator[Check]:
    for number, front_end in enumerate(FRONT_ENDS):
        locks, errors, false = [], [], 0
        for seed, jammer in enumerate(2 * ("none", *JAMMERS), 100 + 8 * number):
            parameters = cold(search_budget=0, cn0_dbhz=44, jammer=jammer, sky=seed, **front_end)
            sky = Sky(parameters, seed)
            rows = sky.heard_by(RECEIVER.configure(parameters).start(), 0.2)
            for seconds, error in (each.errors(rows) for each in sky.satellites):
                locks.append(0.2 - len(seconds) / 1000)
                errors.append(rms(error) if len(error) else LOST)
            false += len(strangers(rows, sky))
        yield (
            f"{front_end}: {len(locks)} satellites locked from {1000 * max(locks):.0f} ms on, within "
            f"{max(errors):.3f} chip rms; {false} false",
            max(locks) <= 0.06 and max(errors) < 0.05 and not false,
        )


def skies() -> Iterator[Check]:
    """Eight satellites that are all at the limit of 42 dB-Hz. The blackout lasts from 60 s to 62 s."""
    for seed, jammer in enumerate(("none", *JAMMERS), 200):
        parameters = cold(jammer=jammer, sky=seed)
        sky = Sky(parameters, seed, [replace(each, cn0_dbhz=42) for each in satellites_of(parameters)])
        rows = sky.heard_by(RECEIVER.configure(parameters).start(), 64, blackout=(60, 62))
        found, back, subframes, due = [], [], 0, 0
        for each in sky.satellites:
            seconds = each.errors(rows)[0]
            found.append(seconds.min(initial=np.inf))
            back.append(seconds[seconds > 60.2].min(initial=np.inf) - 62)
            ends = (rows["prn"] == each.prn) & (rows["bit_ms"] == 19) & (rows["time"] < 60)
            bits = np.round(each.chips_at(rows["time"][ends]) / 20460).astype(int) - 1
            starts = np.flatnonzero(bits[:-299] % 300 == 0)
            subframes += len(np.intersect1d(starts, find_subframes(rows["bit"][ends])))
            due += len(starts)
        yield (
            f"sky {seed}, jammer {jammer}: all found in {max(found):.1f} s, back in {max(back):.2f} s; "
            f"{subframes} of {due} subframes hold; {len(strangers(rows, sky))} false",
            max(found) < 60
            and 0 < min(back) <= max(back) < 1
            and subframes == due
            and not strangers(rows, sky),
        )


def leaks() -> Iterator[Check]:
    """One satellite far stronger than the others, or none at all."""
    for cn0 in (0, 52, 56, 60, 66, 80):
        false = missed = 0
        for seed, budget in enumerate((0, 0, 0, 0, 1e9, 1e9), 300 + cn0):
            parameters = cold(search_budget=budget, satellites=4, jammer="none", sky=seed)
            loud, *others = satellites_of(parameters)
            sky = Sky(parameters, seed, [replace(loud, cn0_dbhz=cn0), *others] if cn0 else [])
            rows = sky.heard_by(RECEIVER.configure(parameters).start(), 2)
            false += len(strangers(rows, sky))
            missed += sum(each.prn not in rows["prn"] for each in sky.satellites)
        yield f"beside {cn0} dB-Hz: {false} false satellites, {missed} missed", not false


def _counts(board: str, milliseconds: int = 100, **values: Any) -> tuple[np.ndarray, hil.Cost]:
    """Instructions a sample in each millisecond."""
    job = hil.Job(RECEIVER, parameters=values, samples=2048 * milliseconds)
    cost = hil.measure_cost(job, board=board, block=2048)
    return cost.calls / 2048, cost


def speed() -> Iterator[Check]:
    for values in [{"jammer": jammer} for jammer in ("none", *JAMMERS)] + [{"warm_start": False}]:
        counts, cost = _counts("cortex-m4", 500, **values)
        worst = np.convolve(counts, np.full(10, 0.1), "valid").max()
        yield (
            f"cortex-m4, {values}: {counts.mean():.1f} a sample, {worst:.1f} in the worst 10 ms, "
            f"{counts.max():.1f} in the worst 1 ms; {cost.ram_bytes:,} bytes of RAM, "
            f"{cost.flash_bytes:,} of flash",
            worst <= 58,
        )
    for board in CORES:
        eight, four, bare = (
            _counts(board, 60, **values)[0][40:].mean() for values in ({}, {"channels": 4}, {"notch": False})
        )
        each = (eight - four) / 4
        held = [int(np.clip(8 + (REAL_TIME - count) // each, 0, 15)) for count in (eight, bare)]
        yield (
            f"{board}: {eight:.1f} a sample, {bare:.1f} without the notch, {each:.2f} for each satellite; "
            f"120 million a second hold {held[0]}, or {held[1]} without the notch",
            True,
        )


@cache
def _pocket(folder: Path) -> tuple[np.ndarray, list[tuple[Satellite, list[int]]]]:
    """The samples, and each satellite with the code periods at which its bits flip."""
    entries = json.loads((folder / "truth.json").read_text())[CAPTURE]["truth"]["satellites"]
    return np.fromfile(folder / CAPTURE, np.int8).astype(float).view(complex).conj() / 128, [
        (
            Satellite(each["prn"], each["cn0_dbhz"], each["doppler_hz"], -each["code_start_sample"] * step),
            each.get("nav_bit_flips_at_code_period", []),
        )
        for each in entries
        for step in [chips_per_sample(CAPTURE_RATE, each["doppler_hz"])]
    ]


def _jammed(clean: np.ndarray, jammer: str, decibels: float) -> np.ndarray:
    tone = Tone(jammer, CAPTURE_RATE, CAPTURE_RATE / 2, seed=1).read(len(clean))
    samples = clean + np.sqrt(np.var(clean) * 10 ** (decibels / 10)) * tone
    return samples * (0.99 / np.abs(samples).max())


def _received(samples: np.ndarray, **values: Any) -> Columns:
    parameters = cold(sample_rate=CAPTURE_RATE, search_budget=0, **values)
    return timed(RECEIVER.configure(parameters).start()(samples), CAPTURE_RATE)


def _error(rows: Columns, satellite: Satellite) -> float:
    errors = satellite.errors(rows)[1]
    return min(rms(errors), LOST) if len(errors) else LOST


def capture(folder: Path) -> Iterator[Check]:
    clean, satellites = _pocket(folder)
    rows, bare = _received(clean), _received(clean, notch=False)
    for each, flips in satellites:
        own = rows["prn"] == each.prn
        periods = np.floor(each.chips_at(rows["time"][own]) / 1023).astype(int) - 1
        changes = periods[1:][np.diff(rows["bit"][own]) != 0].tolist()
        cost = bare["cn0"][bare["prn"] == each.prn].mean() - rows["cn0"][own].mean()
        are_right = not flips or changes == [flip for flip in flips if periods[0] < flip <= periods[-1]]
        yield (
            f"PRN {each.prn}: from {1000 * rows['time'][own][0]:.0f} ms, {_error(rows, each):.3f} chip rms, "
            f"{len(changes)} flips, {rows['cn0'][own].mean():.1f} dB-Hz; the notch costs {cost:.2f} dB",
            _error(rows, each) < 0.05 and are_right and cost < 0.5,
        )


def _kalman_error(samples: np.ndarray, satellite: Satellite) -> float:
    tracker = load_tracker("gps:ekf")
    parameters = tracker.twin.defaults.updated({"prn": satellite.prn})
    try:
        prepared = tracker.twin.prepare(
            ArraySignal(samples, CAPTURE_RATE), parameters, frozenset({"prn"}), None
        )
    except SignalError:
        return LOST
    rows = timed(tracker.configure(prepared.parameters).start()(samples * prepared.gain), CAPTURE_RATE)
    ones = np.ones(len(rows["time"]))
    return _error(rows | {"prn": satellite.prn * ones, "locked": ones}, satellite)


def jamming(folder: Path) -> Iterator[Check]:
    (clean, satellites), levels = _pocket(folder), (10, 20, 30, 40, 50)
    weakest = min((each for each, _ in satellites), key=lambda each: each.cn0_dbhz)
    figure = Figure((9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(JAMMERS), sharey=True)
    for axes, jammer in zip(panels, JAMMERS, strict=True):
        drawn = []
        for decibels in levels:
            samples = _jammed(clean, jammer, decibels)
            rows = _received(samples)
            ours = max(_error(rows, each) for each, _ in satellites)
            drawn.append((_error(rows, weakest), _kalman_error(samples, weakest)))
            text = f"{jammer}, {decibels} dB: at worst {ours:.3f} chip rms; drawn {np.round(drawn[-1], 3)}"
            yield text, decibels > 30 or ours < 0.1
        for errors, name, style in zip(
            np.transpose(drawn), (RECEIVER.name, "gps:ekf"), ("o-", "s--"), strict=True
        ):
            axes.semilogy(levels, errors, style, label=name)
        axes.set(title=f"{jammer} tone", xlabel="dB above the whole capture")
        axes.set_yticks([0.01, 0.03, 0.1, 0.3, LOST], ["0.01", "0.03", "0.1", "0.3", "lost"])
        axes.grid(alpha=0.25)
    panels[0].set_ylabel(f"error of PRN {weakest.prn} (chips rms)")
    panels[0].legend(frameon=False)
    figure.savefig(IMAGE, dpi=90)


def main(arguments: list[str]) -> int:
    parts = [part() for part in (quick, skies, leaks, speed) if part.__name__ in arguments or not arguments]
    parts += [
        part(Path(arguments[arguments.index(part.__name__) + 1]))
        for part in (capture, jamming)
        if part.__name__ in arguments[:-1]
    ]
    if not parts:
        print(__doc__)
        return 2
    return report(*parts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
