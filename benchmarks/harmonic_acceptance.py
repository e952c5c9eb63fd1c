"""Measures the harmonic and chirp trackers against their limits, and exits with 1 if one is missed.

    python benchmarks/harmonic_acceptance.py [TRIALS]

It reruns the paper's experiments with 2,000 trials, or TRIALS, and prints their tables.
"""

import sys
from collections.abc import Iterator

import numpy as np

import hil
from hil.reproduction.tables import markdown
from reference.experiments.tone_trials import LIMITS
from reference.lab import ENGINES, Table


def checks(tracker: str, table: Table) -> Iterator[tuple[str, bool]]:
    for label, floating, fixed, *_ in table.rows:
        if fixed is None:
            continue
        name = f"{tracker}:{label.split()[0]}"
        allowed = max(0.02 * floating.value, 2 * np.hypot(fixed.standard_error, floating.standard_error))
        yield f"{name}, {table.name}: as good as float", fixed.value - floating.value <= allowed
        for engine, ratio in zip(ENGINES, (floating.value, fixed.value), strict=True):
            if table.name == "ratio":
                yield f"{name}, {engine}: ratio from 0.99 to {LIMITS[name]}", 0.99 < ratio < LIMITS[name]
            elif (table.name, name) == ("vague-start", "harmonic:rpf"):
                yield f"{name}, {engine}, vague start: ratio below 1.08", ratio < 1.08
            elif (table.name, name) == ("vague-start", "harmonic:ekf"):
                yield f"{name}, {engine}, vague start: ratio above 5", ratio > 5


def main(trials: int = 2000) -> int:
    results = []
    for tracker in ("harmonic", "chirp"):
        for table in hil.reproduce(tracker, trials=trials).tables:
            print(markdown(table), flush=True)
            if "ratio, fixed" in table.header:
                results += checks(tracker, table)
    for text, passed in results:
        print("met   " if passed else "MISSED", text)
    return int(not all(passed for _, passed in results))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2])))
