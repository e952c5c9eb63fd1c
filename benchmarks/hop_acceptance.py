"""The hop trackers against their acceptance limits, in both engines. Exits with 1 if one is missed."""

import argparse
import sys

from hil.reproduction.running import start_filter
from hil.reproduction.tables import markdown
from reference.experiments.hop import PAPER_NOISE, Setting, errors_of, rmse, rmse_difference
from reference.lab import ENGINES, Table

# (method, particles or bins) -> the greatest RMSE at the paper's SNR, in radians a sample, where one is set.
LIMITS = {
    ("bank", 64): None,
    ("bank", 32): 0.50,
    ("prior", 1000): 0.90,
    ("optimal", 1000): 0.66,
    ("outer", 1000): 0.66,
    ("rbpf", 100): None,
}
BETTER_THAN = {("optimal", 1000): ("prior", 1000), ("bank", 32): ("outer", 1000)}
MARGIN = 0.02  # fixed point may be this much worse than float, or else two standard errors


def measure(noise_variance: float, seeds: range) -> Table:
    errors = {
        which: [
            errors_of(start_filter, (Setting(*which, engine, noise_variance), seeds)) for engine in ENGINES
        ]
        for which in LIMITS
    }
    rows = []
    for which, (floating, fixed) in errors.items():
        excess, figures = rmse_difference(fixed, floating), [rmse(floating), rmse(fixed)]
        met = excess.value < max(MARGIN * figures[0].value, 2 * excess.standard_error)
        limit = LIMITS[which] if noise_variance == PAPER_NOISE else None
        if limit is not None:
            met &= all(figure.value < limit for figure in figures)
            if which in BETTER_THAN:
                rivals = errors[BETTER_THAN[which]]
                met &= all(a.value < rmse(b).value for a, b in zip(figures, rivals, strict=True))
        rows.append([*which, *figures, excess, limit, "met" if met else "MISSED"])
    header = ["method", "size", *ENGINES, "fixed less float", "limit", "verdict"]
    return Table("hop", f"RMSE in radians a sample, noise_variance {noise_variance:g}", header, rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial")
    arguments = parser.parse_args()
    missed = False
    for noise_variance in (PAPER_NOISE, PAPER_NOISE / 100):
        table = measure(noise_variance, range(arguments.seed, arguments.seed + arguments.trials))
        print(f"{table.title}\n\n{markdown(table)}\n", flush=True)
        missed |= any(row[-1] != "met" for row in table.rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
