"""Lets a twin comment on a finished run."""

from hil.jobs.job import Job
from reference import Columns, Review


class Reviewer:
    """Hands a job's rows to its twin's `review`, and the comments to the job."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._review = job.twin.review(job.first_trial.prepared.parameters) if job.twin.review else Review()

    def add(self, rows: Columns) -> None:
        """Take the next rows, as `Trial.refer` gives them."""
        if len(rows["time"]):
            self._review.add(rows)

    def finish(self) -> None:
        for text in self._review.notes():
            self._job.note(text)
        for text in self._review.warnings():
            self._job.warn(text)
