"""Chooses the comparisons that suit a tracker and its signal."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hil.jobs.input_use import input_use
from hil.jobs.job import Job
from hil.jobs.trial import Trial
from hil.verification.accuracy.sample_by_sample import compare_samples
from hil.verification.accuracy.spread import compare_with_spread
from hil.verification.accuracy.truth import compare_with_truth
from hil.verification.accuracy.verdict import Accuracy, BoardRun, Check
from reference.rows import READY


def judge_accuracy(job: Job, runs: Sequence[BoardRun], exact: bool, trials: int | None = None) -> Accuracy:
    """Judge a board's `runs` of the job's trials.

    Only if they were `exact` may the model stand in for the board on further signals and seeds.
    """
    twin, length = job.twin, runs[0].trial.length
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
    unjudged = _unjudged(runs[0].trial, checks)
    checks = [_with_files_units(job, check) for check in checks]
    use = max((input_use(run.trial) for run in runs), key=lambda each: each.damage)
    if destroyed := use.diagnosis():
        checks.insert(
            0, Check(method="input", column="input", passed=False, error=use.damage, limit=1, text=destroyed)
        )
    return Accuracy(tuple(checks), sum(run.trial.length for run in runs), unjudged, use)


def _unjudged(trial: Trial, checks: Sequence[Check]) -> tuple[str, ...]:
    """The twin's columns, and the kernel's other outputs, that no check covers."""
    judged = {READY, *(check.column for check in checks)}
    names = [column.name for column in trial.twin.columns]
    for leaf in trial.design.output.leaves:
        field = re.split(r"[.\[]", leaf.name)[0]
        is_split = any(name.startswith((f"{field}.", f"{field}[")) for name in names)
        names += [] if field in names else [leaf.name if is_split else field]
    return tuple(name for name in dict.fromkeys(names) if name not in judged)


def _with_files_units(job: Job, check: Check) -> Check:
    """A limit applies after the gain. Where the user did not choose that, it is also given without."""
    twin, gain = job.twin, job.first_trial.prepared.gain
    is_ours = job.file is not None and job.gain is None and not twin.raw_input
    if not (is_ours and twin.loss_is_squared) or job.input_options.get("square"):
        return check
    kinds, limit = {column.name: column.kind for column in twin.columns}, check.limit / gain
    if kinds.get(check.column) in ("amplitude", "level"):
        text = f"{check.text}; in the file's units the limit is {limit:.2g}"
    elif check.column in kinds and set(kinds.values()) == {"plain"} and gain != 1:  # no kind was declared
        text = f"{check.text}; if it scales with the input, in the file's units the limit is {limit:.2g}"
    else:
        return check
    return replace(check, text=text, details=check.details | {"limit_in_file_units": limit})
