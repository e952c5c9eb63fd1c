"""What `bittrue tune` saves on the example and on shipped trackers, and whether `verify` passes the result.

Run: python benchmarks/tuning.py [TRACKER ...]. It prints a Markdown table, and exits 1 if a result fails.
"""

import sys
import time
from pathlib import Path

import hil

EXAMPLE = str(Path(__file__).resolve().parents[1] / "examples" / "pll.py")
TRACKERS = (EXAMPLE, "jump", "hop", "carrier", "harmonic:sir", "timing", "gps")
UNSEEN_SEED = 12345


def main() -> None:
    print("| Tracker | Bits | Bytes | Configurations | Processor time | `verify`, another seed |")
    print("|---|---|---|---|---|---|")
    verdicts = []
    for tracker in sys.argv[1:] or TRACKERS:
        began = time.process_time()
        tuned = hil.tune(tracker)
        seconds = time.process_time() - began
        verified = hil.verify(hil.Job(tracker, config=tuned.config, seed=UNSEEN_SEED), board="host")
        verdicts.append(tuned.passed and verified.passed)
        print(
            f"| `{tuned.job.tracker.name}` | {tuned.bits_before} to {tuned.bits_after} "
            f"| {tuned.bytes_before} to {tuned.bytes_after} | {tuned.candidates} | {seconds:.0f} s "
            f"| {'passes' if verdicts[-1] else 'FAILS: ' + tuned.accuracy} |",
            flush=True,
        )
    sys.exit(int(not all(verdicts)))


if __name__ == "__main__":
    main()
