"""Searches a recording for what a tracker could follow."""

from __future__ import annotations

from typing import Any

import fixedpoint
from fixedpoint.trackers import CATALOGUE
from hil.errors import UsageError
from hil.jobs.catalogue import load_tracker
from hil.jobs.job import Job
from hil.outputs import PathName


def acquire(
    file: PathName, *, tracker: PathName | fixedpoint.Tracker | None = None, **settings: Any
) -> list[dict[str, Any]]:
    """A row for each satellite at the start of `file`: `prn`, `doppler_hz`, `code_phase` and `cn0_dbhz`.

    A PRN without a row is absent. `settings` are the keywords of `Job`. `tracker` is the one whose search
    is used: by default the shipped one that has a search.
    """
    return search(search_job(file, tracker, **settings))


def search_job(file: PathName, tracker: PathName | fixedpoint.Tracker | None, **settings: Any) -> Job:
    """The job of `acquire`."""
    if tracker is None:
        tracker = next(name for name in reversed(CATALOGUE) if load_tracker(name).twin.acquire)
    return Job(tracker, file, **settings)


def search(job: Job) -> list[dict[str, Any]]:
    """The rows of `acquire`."""
    if job.twin.acquire is None:
        raise UsageError(f"{job.name} has no search. Leave out --tracker, or give its twin an `acquire`.")
    assert job.recording is not None
    if job.trial_count > 1:
        job.warn(f"Only the first of the {job.trial_count} trials is searched.")
    job.listener.progress("Searching", 0, None)
    try:
        return job.twin.acquire(job.recording.trials[0], job.parameters)
    finally:
        job.pass_on_warnings()
