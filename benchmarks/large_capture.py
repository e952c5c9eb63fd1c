"""Memory and time of `bittrue track` on a 2 GB capture, and on a tenth of it.

Run: python benchmarks/large_capture.py [GIGABYTES]. It needs that much room in the temporary folder, and
exits 1 if the peak passes 500 MB or the time a sample grows by half.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

RATE, TONE = 2.4e6, 300e3
MOST_MEGABYTES = 500


def write_capture(path: Path, samples: int) -> None:
    """A tone in noise, as 16-bit I and Q. The block holds whole cycles, so it repeats without a seam."""
    count = 1 << 20
    noise = np.random.default_rng(0).normal(size=2 * count).view(complex)
    block = 4000 * np.exp(2j * np.pi * TONE / RATE * np.arange(count)) + 4000 * noise
    stored = block.view(float).astype("<i2").tobytes()
    with open(path, "wb") as file:
        for first in range(0, samples, count):
            file.write(stored[: 4 * min(count, samples - first)])


def track(path: Path, seconds: float) -> tuple[float, float]:
    """Processor seconds and peak resident megabytes of one run."""
    options = f"--rate {RATE} --stop {seconds} --shift {TONE - 1e3} --decimate 100 --engine fixed".split()
    command = [sys.executable, "-m", "hil", "track", "hop", str(path), *options, "-o", f"{path}.csv"]
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ, file_actions=quiet), 0)
    if status:
        sys.exit("bittrue track failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def main() -> None:
    samples = int(float(sys.argv[1] if len(sys.argv) > 1 else 2) * 1e9 / 4)
    with tempfile.TemporaryDirectory() as folder:
        write_capture(path := Path(folder) / "capture.ci16", samples)
        track(path, 0.01)  # fills the caches of compiled code
        start_up, _ = track(path, 0.01)
        print(f"start-up: {start_up:.1f} s\n   samples      GB  CPU s  ns a sample  peak MB")
        figures = []
        for count in (samples // 10, samples):
            seconds, megabytes = track(path, count / RATE)
            figures.append((1e9 * (seconds - start_up) / count, megabytes))
            print(f"{count:10} {4e-9 * count:7.2f} {seconds:6.1f} {figures[-1][0]:12.1f} {megabytes:8.0f}")
    (short, _), (long, peak) = figures
    sys.exit(int(peak > MOST_MEGABYTES or long > 1.5 * short))


if __name__ == "__main__":
    main()
