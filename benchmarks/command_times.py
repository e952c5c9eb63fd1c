"""How long `bittrue --help` and `bittrue verify hop` take with warm caches.

Run: python benchmarks/command_times.py. It exits 1 if a median is over its limit.
"""

import resource
import statistics
import subprocess
import sys
import time

REPEATS = 5
LIMITS = {"--help": 0.5, "verify hop": 10.0}  # seconds


def processor_seconds() -> float:
    """Of all the processes that have ended, emulators included."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(command: str) -> tuple[float, float]:
    """Seconds on the clock, and of processor time."""
    began, used = time.perf_counter(), processor_seconds()
    subprocess.run([sys.executable, "-m", "hil", *command.split()], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began, processor_seconds() - used


def main() -> None:
    met = True
    for command, limit in LIMITS.items():
        run(command)  # fills the caches
        seconds, used = map(statistics.median, zip(*(run(command) for _ in range(REPEATS)), strict=True))
        print(f"bittrue {command:<12} {seconds:6.2f} s ({used:.2f} s of processor time); limit {limit:g} s")
        met &= seconds < limit
    sys.exit(0 if met else "A limit was missed.")


if __name__ == "__main__":
    main()
