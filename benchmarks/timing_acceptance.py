"""Measures the timing receivers against their limits, and exits with 1 if one is missed."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hil
from hil.reproduction.tables import markdown
from reference.experiments.timing import LIMITS, RMSE_LIMITS, SNRS
from reference.lab import ENGINES
from reference.trackers.timing.model import SAMPLES_PER_SYMBOL
from reference.trackers.timing.scenario import transmit
from reference.trackers.timing.scoring import error_rate, symbol_centres
from reference.twin import READY, reported

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from trackers.bpsk import ax25_frames, wrong_shares

FRAMES = 200
ENDURANCE_SAMPLES = 10_000_000
RECORDINGS, RUNS = ("bpsk/ao73.wav", "bpsk/pwsat2.wav", "chirp/kr01.wav"), 41

Check = tuple[str, bool]


def limits(output: Path | None, workers: int | None) -> Iterator[Check]:
    tables = {
        table.name: table for table in hil.reproduce("timing", output, trials=FRAMES, workers=workers).tables
    }
    print(*map(markdown, tables.values()), sep="\n")
    rows = [*tables["error-rates-paper"].rows, *tables["error-rates-robust"].rows]
    rates = {(row[0], row[1]): dict(zip(SNRS, row[2:-1], strict=True)) for row in rows}
    for label, engine, *_, rmse in rows:
        found = rates[label, engine]
        if method := {"closed": "closed", "100 particles": "robust"}.get(label):
            within = all(found[snr].value <= 1000 * limit for snr, limit in LIMITS[method].items())
            yield f"{method}, {engine}: error rates", within
            yield f"{method}, {engine}: delay RMSE", rmse.value <= RMSE_LIMITS[method]
        if label == "open":
            worse = all(found[snr].value > rates["closed", engine][snr].value for snr in SNRS if snr >= 20)
            yield f"open, {engine}: worse than closed from 20 dB on", worse
        for snr in SNRS if engine == "fixed" else ():
            fixed, floating = found[snr], rates[label, "float"][snr]
            allowed = max(0.1 * floating.value, 2 * np.hypot(fixed.standard_error, floating.standard_error))
            yield f"{label}, {snr} dB: fixed point as good as float", fixed.value - floating.value <= allowed


def endurance() -> Iterator[Check]:
    """A clock 0.5 % off. Without fading no symbol may be lost; in a deep fade any blind receiver can slip."""
    tracker = hil.load_tracker("timing:robust")
    for fading, offset in (("clarke", 0.005), ("none", -0.005)):
        parameters = tracker.twin.defaults.updated({"fading": fading, "clock_offset": offset})
        sent = transmit(parameters, ENDURANCE_SAMPLES, 0)
        scenario, design = sent.scenario(), tracker.configure(parameters)
        model = design.model()
        for engine in ENGINES:
            if engine == "float":
                rows = tracker.twin.start(parameters, 0)(sent.samples)
            else:
                rows = design.decode(model.run(design.quantise(sent.samples)[0]))
            indices = reported(rows)[100:]
            centres = symbol_centres(indices, rows["delay"][indices])
            symbols = np.rint(centres / SAMPLES_PER_SYMBOL + sent.delay[centres.astype(int)])
            slips = np.count_nonzero(np.diff(symbols) != 1)
            tenths = np.arange(ENDURANCE_SAMPLES) * 10 // ENDURANCE_SAMPLES
            first, last = (
                error_rate(rows | {READY: rows[READY] * (tenths == tenth)}, scenario) for tenth in (0, 9)
            )
            yield (
                f"{engine}, fading {fading}, {sent.delay[-1]:+.0f} symbols of delay: error rate "
                f"{first:.5f} in the first tenth and {last:.5f} in the last, "
                f"{slips} slips, {model.saturations} saturations",
                last <= LIMITS["robust"][25] and model.saturations == 0 and (slips == 0 or fading != "none"),
            )


def recordings(folder: Path) -> Iterator[Check]:
    """Each run has its own seed and its own shift, within 10 % of the baud of the carrier."""
    entries = json.loads((folder / "truth.json").read_text())
    for name in RECORDINGS:
        baud, segments = entries[name]["truth"]["nominal_baud"], entries[name]["truth"]["segments"]
        listed = [frame["hex"] for segment in segments for frame in segment.get("ax25_crc_ok", [])]
        shares, complete = [], 0
        for seed, mistuning in enumerate(np.linspace(-0.1, 0.1, RUNS)):
            shift = segments[0]["carrier_hz_at_start"] + mistuning * baud
            job = hil.Job("timing", folder / name, parameters={"baud": baud}, shift=shift, seed=seed)
            rows = hil.track(job, engine="fixed").columns
            shares.append(max(wrong_shares(rows, segments)))
            complete += ax25_frames(rows["bit"]) == listed
        yield (
            f"{name}: {np.median(shares):.2%} of bits differ in the median run and "
            f"{max(shares):.2%} in the worst; all {len(listed)} frames in {complete} of {RUNS} runs",
            max(shares) <= 0.01 and complete == RUNS,
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    simulated = parts.add_parser("limits", help=f"the paper's experiments, with {FRAMES} frames")
    simulated.add_argument("-o", "--output", type=Path, help="a folder for the tables and plots")
    simulated.add_argument("--workers", type=int)
    simulated.set_defaults(part=limits)
    parts.add_parser("endurance", help="ten million samples").set_defaults(part=endurance)
    recorded = parts.add_parser("recordings", help="the satellite recordings")
    recorded.add_argument("folder", type=Path, help="holds them and their truth.json")
    recorded.set_defaults(part=recordings)
    options = vars(parser.parse_args())
    missed = False
    for text, passed in options.pop("part")(**options):
        print("ok    " if passed else "MISSED", text, flush=True)
        missed |= not passed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
