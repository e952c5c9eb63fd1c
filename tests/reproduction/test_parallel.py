import math
import os
import subprocess
import sys

import pytest

from hil import UsageError
from hil.parallel import Pool, WorkerLost


@pytest.mark.parametrize("workers", [1, 2])
def test_results_come_in_order_and_errors_come_back(workers):
    heard = []
    with Pool(workers) as pool:
        assert pool.map(math.isqrt, [n * n for n in range(40)], lambda *done: heard.append(done)) == [
            *range(40)
        ]
        assert pool.map(math.isqrt, []) == []
        with pytest.raises(ValueError, match="nonnegative"):
            pool.map(math.isqrt, [4, -1])
    assert heard == [(done, 40) for done in range(41)]


def test_a_worker_that_dies_is_reported():
    with Pool(2) as pool, pytest.raises(WorkerLost, match="fewer --workers"):
        pool.map(os._exit, [1])


@pytest.mark.parametrize("workers", [0, -1, 1.5, 10**6])
def test_a_senseless_number_of_workers_is_refused(workers):
    with pytest.raises(UsageError, match="from 1 to 1024"):
        Pool(workers)


# It has no main guard, on purpose. A worker holds the pipe open for as long as it lives.
SCRIPT = """
import os, time
from hil.parallel import Pool
with Pool(2) as pool:
    for _ in pool.completed(time.sleep, [0, 600, 600]):
        print("working", flush=True)
        {ending}
"""


@pytest.mark.parametrize("ending", ["raise KeyboardInterrupt", "os._exit(1)"])
def test_busy_workers_end_with_their_parent(tmp_path, ending):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT.format(ending=ending))
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert run.stdout == "working\n"
