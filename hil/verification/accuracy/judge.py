"""Chooses the comparisons that suit a tracker and its signal."""

from collections.abc import Sequence
from dataclasses import replace

from hil.jobs.job import Job
from hil.jobs.reviewing import Reviewer
from hil.verification.accuracy.sample_by_sample import compare_samples
from hil.verification.accuracy.spread import compare_with_spread
from hil.verification.accuracy.truth import compare_with_truth
from hil.verification.accuracy.verdict import Accuracy, BoardRun


def judge_accuracy(job: Job, runs: Sequence[BoardRun], exact: bool, trials: int | None = None) -> Accuracy:
    """Judge a board's `runs` of the job's trials.

    Only if they were `exact` may the model stand in for the board on further signals and seeds.
    """
    twin, length = job.twin, runs[0].trial.length
    if twin.review is not None:
        _review(job, runs)
    if twin.longest is not None:
        # Past this the float filter has lost the signal too, and there is nothing to be close to.
        runs = [replace(run, trial=replace(run.trial, length=min(length, twin.longest[0]))) for run in runs]
    scenario = runs[0].trial.scenario
    if not twin.random:
        checks = compare_samples(runs, job.listener)
    elif exact and scenario is not None and (twin.loss or twin.columns[0].name in scenario.truth):
        # Dozens of trials of a long signal would take too long, so they keep the usual length.
        is_usual = length <= min(twin.samples, runs[0].trial.length)
        checks = [compare_with_truth(job, runs[0] if is_usual else None, trials)]
        if not is_usual:
            checks.append(compare_with_spread(runs, exact, job.listener))
    else:
        checks = [compare_with_spread(runs, exact, job.listener)]
    return Accuracy(tuple(checks), sum(run.trial.length for run in runs))


def _review(job: Job, runs: Sequence[BoardRun]) -> None:
    reviewer = Reviewer(job)
    for run in runs:
        for first, rows in run.outputs():
            reviewer.add(run.trial.refer(first, rows)[1])
    reviewer.finish()
