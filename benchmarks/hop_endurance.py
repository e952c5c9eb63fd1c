"""Runs each fixed-point hop tracker over ten million samples. Exits with 1 if one has worn.

The same stretch of signal is played at the start and at the end, so that the two errors can be compared
with each other and with that of a fresh float filter.
"""

import argparse
import sys

import numpy as np

import hil
from hil.reproduction.tables import markdown
from reference import Columns, Scenario
from reference.experiments.hop import rmse, rmse_difference
from reference.lab import Table
from reference.trackers.hop import FREQUENCY, TWINS

STRETCH, BLOCKS = 1_000_000, 100  # samples, and the pieces that a standard error is taken over


def errors(rows: Columns, scenario: Scenario) -> np.ndarray:
    return (
        2 * np.pi * FREQUENCY.difference(rows["frequency"], scenario.truth["frequency"]).reshape(BLOCKS, -1)
    )


def measure(method: str, samples: int, particles: int) -> list:
    twin, size = TWINS[method], "bins" if method == "bank" else "particles"
    parameters = twin.defaults.updated({"particles": particles} if twin.random else {})
    design = hil.load_tracker(twin.name).configure(parameters)
    model, probe = design.model(), twin.scenario(parameters, STRETCH, 0)

    def run(scenario: Scenario) -> np.ndarray:
        return errors(design.decode(model.run(design.quantise(scenario.samples)[0])), scenario)

    first = run(probe)
    for seed in range(1, samples // STRETCH - 1):
        run(twin.scenario(parameters, STRETCH, seed))
    last, floating = run(probe), errors(twin.start(parameters, 0)(probe.samples), probe)
    excesses = [rmse_difference(last, other) for other in (first, floating)]
    held = all(
        excess.value < max(0.02 * rmse(floating).value, 2 * excess.standard_error) for excess in excesses
    )
    verdict = "held" if held and model.saturations == 0 else "WORN"
    return [
        method,
        getattr(parameters, size),
        *map(rmse, (floating, first, last)),
        model.saturations,
        verdict,
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10**7)
    parser.add_argument("--particles", type=int, default=100)
    arguments = parser.parse_args()
    rows = [measure(method, arguments.samples, arguments.particles) for method in TWINS]
    header = ["method", "size", "float", "fixed, at the start", "fixed, at the end", "saturations", "verdict"]
    print(f"RMSE in radians a sample\n\n{markdown(Table('hop', '', header, rows))}")
    return int(any(row[-1] != "held" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
