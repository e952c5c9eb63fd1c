"""Measures the harmonic and chirp trackers against their limits, and exits with 1 if one is missed.

    python benchmarks/harmonic_acceptance.py

Each figure is the frequency's RMSE over the Cramér-Rao bound, from sample 10 to 60.
"""

import sys
from collections.abc import Iterator

import numpy as np

from hil.reproduction.running import start_filter
from reference.experiments.tone_trials import HIGH_SNR, LIMITS, Study, run_trials
from reference.trackers.harmonic.baselines import SCORED, ratio_to_bound
from reference.trackers.harmonic.model import VAGUE_START

# Label, changes to the signal, trials, and the range of each method's ratio.
CASES = (
    ("known start", {}, 2000, {name: (0.99, limit) for name, limit in LIMITS.items()}),
    (
        "vague start",
        VAGUE_START,
        500,
        {"harmonic:rpf": (0, 1.08), "harmonic:rbpf": (0, 1.08), "harmonic:ekf": (5, np.inf)},
    ),
    ("20 dB up", HIGH_SNR, 400, dict.fromkeys(LIMITS, (0, np.inf))),
)


def checks() -> Iterator[tuple[str, bool]]:
    for label, signal, trials, ranges in CASES:
        for name, (least, most) in ranges.items():
            tracker, method = name.split(":")
            study = Study(tracker, [method], signal, samples=SCORED.stop)
            results = run_trials(start_filter, (study, range(trials)))
            ratios = floating, fixed = [
                ratio_to_bound(errors.frequency, study.bound()) for errors in results.values()
            ]
            allowed = max(0.02 * floating.value, 2 * np.hypot(fixed.standard_error, floating.standard_error))
            passed = fixed.value - floating.value <= allowed and all(
                least < one.value < most for one in ratios
            )
            figures = (f"{one.value:.3f} ± {one.standard_error:.3f}" for one in ratios)
            yield "{}, {}: float {}, fixed {}".format(name, label, *figures), passed


def main() -> int:
    missed = False
    for text, passed in checks():
        print("met   " if passed else "MISSED", text, flush=True)
        missed |= not passed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
