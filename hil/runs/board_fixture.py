"""What the pytest fixture `board` gives a test."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pytest
from numpy.typing import ArrayLike

import fixedpoint
from hil.bench import Bench
from hil.jobs.job import Job
from hil.outputs import PathName
from hil.runs.verifying import verify
from hil.verification import Verification
from reference import Columns


class BoardUnderTest:
    """A board to run trackers on. Each call builds and starts it afresh, or opens its port."""

    def __init__(self, **bench_options: Any) -> None:
        self._options = bench_options
        self._bench = Bench(**bench_options)
        self.name: str = self._bench.description.name
        self.port: str | None = self._bench.port

    def verify(
        self, tracker: PathName | fixedpoint.Tracker, file: PathName | None = None, **options: Any
    ) -> Verification:
        """Fail the test, with the summary, unless both verdicts pass.

        `options` are the keywords of `hil.Job` and of `hil.verify`.
        """
        __tracebackhide__ = True
        own = {name: options.pop(name) for name in inspect.signature(verify).parameters if name in options}
        result = verify(Job(tracker, file, **options), **self._options | own)
        if not result.passed:
            pytest.fail(str(result))
        return result

    def run(self, tracker: PathName | fixedpoint.Tracker, samples: ArrayLike, **options: Any) -> Columns:
        """The board's outputs by name, a row for each of `samples`, which are quantised and nothing else.

        `options` are `parameters`, `config` and `seed`.
        """
        design = Job(tracker, **options).design
        inputs = design.input.pack(design.quantise(np.asarray(samples))[0])
        with self._bench.attach(design) as attached:
            attached.link.start(design.coefficients)
            outputs = b"".join(reply.outputs for reply in attached.link.stream([inputs]))
        return design.decode(design.output.unpack(outputs))
