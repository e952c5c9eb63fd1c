"""Runs independent jobs on all of this machine's cores."""

import contextlib
import itertools
import numbers
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Self, TypeVar

import loky

from hil.errors import UsageError

__all__ = ["Pool", "WorkerLost", "cores"]

Job = TypeVar("Job")
Result = TypeVar("Result")

MOST_WORKERS = 1024
_QUEUED_PER_WORKER = 3  # enough that no worker waits, and few enough that a million jobs cost no memory
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerLost(ChildProcessError):
    """A worker process ended in the middle of a job."""


def cores() -> int:
    """How many cores this process may use, given its affinity and its container's quota."""
    return int(loky.cpu_count())


class Pool:
    """Worker processes, which start with the first job and end with the `with` block, however it ends.

    Jobs and results must pickle. An exception in a job is raised again here. With one worker no process is
    started, so a debugger works.
    """

    def __init__(self, workers: int | None = None) -> None:
        if workers is not None and not (
            isinstance(workers, numbers.Integral) and 1 <= workers <= MOST_WORKERS
        ):
            raise UsageError(f"--workers must be a whole number from 1 to {MOST_WORKERS}, not {workers}.")
        self.workers = workers or cores()
        self._executor: loky.ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def completed(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[tuple[int, Result]]:
        """(position in `jobs`, result) for each job, as they finish."""
        if self.workers == 1:
            yield from enumerate(map(work, jobs))
            return
        # Unlike the standard library's, these workers do not run the caller's script again when they start.
        self._executor = executor = self._executor or loky.ProcessPoolExecutor(
            self.workers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        waiting, running = enumerate(jobs), dict[Future[Result], int]()
        try:
            while True:
                room = self.workers * _QUEUED_PER_WORKER - len(running)
                running |= {executor.submit(work, job): at for at, job in itertools.islice(waiting, room)}
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except loky.process_executor.TerminatedWorkerError as error:
            raise WorkerLost(
                "A worker process was killed, perhaps for lack of memory. Try again with fewer --workers"
            ) from error

    def map(
        self,
        work: Callable[[Job], Result],
        jobs: Sequence[Job],
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> list[Result]:
        """The results in the order of `jobs`. `progress` hears how many are done, and of how many."""
        results: dict[int, Result] = {}
        progress(0, len(jobs))
        for position, result in self.completed(work, jobs):
            results[position] = result
            progress(len(results), len(jobs))
        return [results[position] for position in range(len(jobs))]


def _start_worker(parent: int) -> None:
    # Ctrl-C reaches the whole process group. Only the parent answers it, by ending the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot end its workers, so they watch for that themselves."""
    if sys.platform == "win32":  # where an orphan keeps its parent's id
        import _winapi

        with contextlib.suppress(OSError):  # gone already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)
