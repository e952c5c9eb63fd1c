"""Measures the receivers in fixed point against their limits, and exits with 1 if one is missed.

Its argument is the folder of the public recordings.
"""

import json
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import soundfile
from checks import Check, report
from scipy.signal import hilbert, resample_poly

import hil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from trackers import reception
from trackers.bpsk import ax25_frames
from trackers.reception import METER, METER_PREAMBLE, SONDES, error_rate, receive

REAL_TIME = 120e6
SYMBOLS, RUNS = 100_000, 50
METER_SETTINGS = {"baud": 1e5, "centre_hz": 281.5e3, "deviation_hz": 48e3}
SONDE_TONES = ((-10_550, 3170), (11_230, 2280))


def error_rates() -> Iterator[Check]:
    for rate, baud, centre, iq in (
        (48e3, 1200, 1500, False),
        (48e3, 9600, 12e3, False),
        (44.1e3, 2400, 0, True),
    ):
        for rolloff in (0.35, 0.5, 1):
            signal = {"iq": iq, "drift": 120, "rolloff": rolloff, "seed": 11}
            samples, bits = reception.bpsk(SYMBOLS, rate, 0.995 * baud, centre + 0.3 * baud, 7, **signal)
            found = error_rate(
                receive("bpsk", samples, rate, baud=baud, centre_hz=centre), 0.995 * baud, bits
            )
            yield f"bpsk at 7 dB, {baud} Bd from {rate:g}, rolloff {rolloff}: {found:.1e}", found <= 4.8e-3
    for rate, baud, centre, iq in (
        (48e3, 1200, 6000, False),
        (100e3, 2500, 0, True),
        (1e6, 38_400, -1e5, True),
    ):
        samples, bits = reception.fsk(
            SYMBOLS, rate, 1.005 * baud, centre + baud / 4, baud, 12, iq=iq, seed=11
        )
        rows = receive("fsk", samples, rate, baud=baud, centre_hz=centre, deviation_hz=baud)
        found = error_rate(rows, 1.005 * baud, bits)
        yield f"fsk at 12 dB, {baud} Bd from {rate:g}: {found:.1e}", found <= 1.3e-3


def frames(folder: Path, truth: dict, name: str, drift: float) -> Iterator[Check]:
    """Each run has its own start, level and clock. The drift begins with the first burst."""
    (audio, rate), first = soundfile.read(folder / name), truth[name]["segments"][0]
    random, whole = np.random.default_rng(1), 0
    stretched = [resample_poly(hilbert(audio), length, 200) for length in (199, 200, 201)]
    for run in range(RUNS):
        samples = random.choice([1, 0.01]) * stretched[run % 3][random.integers(3000) :]
        turns = random.choice([-drift, drift]) / 2 * (np.arange(len(samples)) / rate - first["start_s"]) ** 2
        samples = samples * np.exp(2j * np.pi * turns) if drift else samples.real
        rows = receive(
            "bpsk", samples, rate, centre_hz=first["carrier_hz_at_start"] + random.choice([-360, 360])
        )
        whole += ax25_frames(rows["bit"]) == reception.listed_frames(truth[name])
    yield f"{name}, drifting {drift} Hz/s: every frame in {whole} of {RUNS} runs", whole == RUNS


def meter_at(folder: Path, rate: float) -> np.ndarray:
    samples = ((np.fromfile(folder / METER, np.uint8) - 127.5) / 128).view(complex)
    return resample_poly(samples, round(rate / 1e5), 24)


def recordings(folder: Path, truth: dict) -> Iterator[Check]:
    for name, drift in product(("bpsk/pwsat2.wav", "chirp/kr01.wav"), (0, 120)):
        yield from frames(folder, truth, name, drift)
    for rate, offset in product((2.4e6, 1.6e6), (-12e3, 12e3)):
        rows = receive(
            "fsk", meter_at(folder, rate), rate, **METER_SETTINGS | {"centre_hz": 281.5e3 + offset}
        )
        wrong = reception.wrong_at(rows, *reception.fsk_symbols(truth[METER]))[METER_PREAMBLE:]
        yield f"M-Bus at {rate:g}, {offset:+g} Hz: {wrong.sum()} of {len(wrong)} wrong", not wrong.any()
    for (index, (centre, deviation)), detector, side in product(
        enumerate(SONDE_TONES), ("matched", "bank"), (-1, 1)
    ):
        settings = {
            "centre_hz": centre + side * deviation / 4,
            "deviation_hz": deviation,
            "detector": detector,
        }
        rows = receive("fsk", folder / SONDES, baud=2500, **settings)
        wrong = reception.wrong_at(rows, *reception.fsk_symbols(truth[SONDES], index))[10:]
        yield f"sonde {index}, {detector}: {wrong.sum()} of {len(wrong)} wrong", not wrong.any()
    errors = reception.carrier_errors(
        receive("carrier", folder / "chirp/kr01.wav", square=True), truth["chirp/kr01.wav"]
    )
    yield f"carrier of kr01.wav: {(rms := np.sqrt(np.mean(errors**2))):.2f} Hz rms", rms <= 3


def load(
    label: str, name: str, samples: np.ndarray, rate: float, limit: float, **parameters: object
) -> Check:
    """Instructions a second, on average and in the worst buffer, which holds 10 ms or less."""
    block = min(round(rate / 100), 4000)
    job = hil.Job(f"receiver:{name}", samples, parameters=parameters, rate=rate, samples=len(samples))
    cost = hil.measure_cost(job, "cortex-m4", block=block)
    mean, worst = cost.instructions_mean * rate, cost.worst_call / block * rate
    sizes = f"{cost.flash_bytes:,} bytes of flash, {cost.ram_bytes + cost.stack_bytes:,} of RAM"
    return (
        f"{label}: {mean / 1e6:.1f} M, {worst / 1e6:.1f} M at worst; {sizes}",
        mean <= limit and worst <= REAL_TIME,
    )


def loads(folder: Path) -> Iterator[Check]:
    burst = soundfile.read(folder / "chirp/kr01.wav")[0][140_000:170_000]
    sondes = soundfile.read(folder / SONDES, frames=10_000)[0].view(complex)[:, 0]
    fast = np.r_[
        np.random.default_rng(0).normal(0, 0.02, 9600), reception.bpsk(4000, 48e3, 9600, 13e3, 12)[0]
    ]
    yield load("bpsk, 1200 Bd", "bpsk", burst, 48e3, REAL_TIME)
    yield load("bpsk, 9600 Bd", "bpsk", fast, 48e3, 15e6, baud=9600, centre_hz=12e3)
    yield load("bpsk, particles", "bpsk", burst, 48e3, REAL_TIME, detector="particles")
    for rate in (2.4e6, 1.6e6):
        yield load(
            f"fsk, M-Bus at {rate:g}", "fsk", meter_at(folder, rate), rate, REAL_TIME, **METER_SETTINGS
        )
    for detector, (centre, deviation) in product(("matched", "bank"), SONDE_TONES):
        settings = {"baud": 2500, "centre_hz": centre, "deviation_hz": deviation, "detector": detector}
        yield load(f"fsk, {detector}, sonde at {centre}", "fsk", sondes, 1e5, REAL_TIME, **settings)
    yield load("carrier", "carrier", burst, 48e3, REAL_TIME, square=True)


def main(folder: Path) -> int:
    truth = {name: entry["truth"] for name, entry in json.loads((folder / "truth.json").read_text()).items()}
    return report(loads(folder), recordings(folder, truth), error_rates())


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
