"""Runs jobs on a Dask cluster, with the interface of `hil.parallel.Pool`."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, Self, TypeVar

from hil.errors import UsageError
from hil.listener import Listener
from hil.parallel import WorkerLost

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_QUEUED = 4096  # keeps a large cluster busy without loading the scheduler with a whole sweep


class Cluster:
    """The scheduler gives the jobs of a worker that dies to another."""

    def __init__(self, address: str, listener: Listener) -> None:
        try:
            import distributed
        except ImportError as error:
            raise UsageError(
                "--scheduler needs Dask. Install it with: pip install 'bittrue[dask]'"
            ) from error
        self._dask, self._address = distributed, address
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UsageError(
                f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
                "printed, such as tcp://HOST:8786."
            ) from error
        if not self._client.nthreads():
            listener.warn(f"The scheduler has no workers yet. Start some with: dask worker {address}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def completed(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[tuple[int, Result]]:
        """(position in `jobs`, result) for each job, as they finish."""
        waiting, positions = enumerate(jobs), dict[Any, int]()
        finishing = self._dask.as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for position, job in itertools.islice(waiting, count):
                future = self._client.submit(work, job, pure=False)
                positions[future] = position
                finishing.add(future)

        try:
            submit(_QUEUED)
            for future in finishing:
                yield positions.pop(future), future.result()
                submit(1)
        except self._dask.KilledWorker as error:
            raise WorkerLost("One task killed several workers in turn, perhaps for lack of memory") from error
        except (CancelledError, self._dask.comm.CommClosedError) as error:
            raise WorkerLost(f"The connection to the scheduler at {self._address} was lost") from error
