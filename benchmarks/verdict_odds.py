"""How often the accuracy verdict fails each shipped method over many seeds. It should never.

python benchmarks/verdict_odds.py [--seeds 20] [TRACKER[:METHOD] ...]

The model stands in for the board, which the exactness verdict holds to the same bits.
"""

import argparse
import sys
import time

import hil
from hil.accuracy import Accuracy, BoardRun, judge_accuracy


def judged(name: str, seed: int) -> Accuracy:
    job = hil.Job(name, seed=seed)
    return judge_accuracy(job, [BoardRun.of_model(job.first_trial)], exact=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trackers", nargs="*")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    families = [family for name in arguments.trackers or [None] for family in hil.list_trackers(name)]
    failures = 0
    for name in (method["name"] for family in families for method in family["methods"]):
        began = time.process_time()
        verdicts = [judged(name, seed) for seed in range(arguments.seeds)]
        failed = [seed for seed, verdict in enumerate(verdicts) if not verdict.passed]
        checks = [check for verdict in verdicts for check in verdict.checks]
        if checks[0].method == "truth":
            nearest = f"most evidence {max(check.details['evidence'] for check in checks):.1f} of 5"
        else:
            nearest = f"at most {max(check.error / check.limit for check in checks):.0%} of a tolerance"
        seconds = (time.process_time() - began) / arguments.seeds
        print(
            f"{name:<18} failed seeds: {failed or 'none'}; {nearest}; {seconds:.2f} s of CPU a seed",
            flush=True,
        )
        failures += len(failed)
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
