"""How long the commands take, and how much memory a long capture needs.

python benchmarks/command_times.py                 start-up and warm `verify hop`
python benchmarks/command_times.py --gigabytes 2   also streams a capture of that size
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

REPEATS = 5
LIMITS = {"--help": 0.5, "verify hop": 10.0}  # seconds, with warm caches
MOST_MEGABYTES = 500


@dataclass(frozen=True)
class Use:
    seconds: float
    cpu_seconds: float  # of the command and of the processes that it started
    megabytes: float


def run(words: list[str]) -> Use:
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "hil", *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"bittrue {' '.join(words)} failed")
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return Use(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit)


def time_commands() -> bool:
    met = True
    for command, limit in LIMITS.items():
        run(command.split())  # fills the caches
        uses = [run(command.split()) for _ in range(REPEATS)]
        seconds = statistics.median(use.seconds for use in uses)
        cpu_seconds = statistics.median(use.cpu_seconds for use in uses)
        print(f"bittrue {command:<12} {seconds:6.2f} s ({cpu_seconds:.2f} s of CPU); limit {limit:g} s")
        met &= seconds < limit
    return met


def stream_capture(gigabytes: float) -> bool:
    """Tracks a tone in a .cf32 file, at a tenth of its size and whole."""
    random = np.random.default_rng(0)
    count = 1 << 20
    block = np.exp(2j * np.pi * np.arange(count) / 256) + 0.3 * random.standard_normal(2 * count).view(
        complex
    )
    data = block.astype(np.complex64).tobytes()
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "capture.cf32")
        for size in (gigabytes / 10, gigabytes):
            with capture.open("wb") as file:
                file.writelines(data for _ in range(max(1, round(size * 1e9 / len(data)))))
            options = "--rate 1e6 --decimate 16 --engine fixed"
            outputs = ["-o", f"{folder}/track.csv", "--plot", f"{folder}/track.png"]
            use = run(["track", "carrier", str(capture), *options.split(), *outputs])
            print(
                f"track carrier {options}, {size:g} GB: {use.cpu_seconds:.0f} CPU s, {use.megabytes:.0f} MB"
            )
    return use.megabytes < MOST_MEGABYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gigabytes", type=float)
    gigabytes = parser.parse_args().gigabytes
    met = [time_commands(), *([stream_capture(gigabytes)] if gigabytes else [])]
    sys.exit(0 if all(met) else "A limit was missed.")


if __name__ == "__main__":
    main()
