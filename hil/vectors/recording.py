"""Makes vectors from the fixed-point model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import codegen
import fixedpoint
from boards.programs import command_line
from hil.coverage.covering import COVERING_BYTES, covering_cases
from hil.coverage.stimulus import Case
from hil.errors import CodeFault, UsageError
from hil.foreign import CDesign
from hil.jobs.config import Config
from hil.jobs.job import Job, JobLike
from hil.jobs.trial import Trial
from hil.vectors.contents import CHECK, MOST_BYTES, Layouts, Run
from hil.vectors.vectors import Vectors

_CHUNK_SAMPLES = 4096


def record(job: JobLike, *, cover: bool = False) -> Vectors:
    """The job's quantised input, and what the fixed-point model makes of it. `cover` adds covering runs."""
    job = Job.of(job)
    design = job.design
    sample_bytes = design.input.size + design.output.size + CHECK.size
    for_cover = cover * (2 * COVERING_BYTES + 64 * design.state.size)  # a file holds final states too
    room = MOST_BYTES // job.trial_count - for_cover - design.params.size - design.state.size
    if job.first_trial.length * sample_bytes > room:
        raise UsageError(
            f"A vector file holds at most {MOST_BYTES >> 20} MiB, which is {max(room, 0) // sample_bytes:,} "
            f"samples a trial here, not {job.first_trial.length:,}. Lower --samples."
        )
    runs = [record_run(trial.design, _quantised(job, trial)) for trial in job.trials()]
    runs += [record_case(design, case) for case in (covering_cases(job) if cover else ())]
    # Without folders, so that the file is the same wherever it is made.
    folderless = {str(path): Path(path).name for path in job.input_files()}
    words = [folderless.get(word, word) for word in job.arguments()] + ["--cover"] * cover
    return vectors_of(design, runs, command_line(words))


def vectors_of(design: fixedpoint.Design, runs: Iterable[Run], origin: str) -> Vectors:
    config = Config(design.parameters.values(), design.overrides.formats, design.overrides.tables)
    return Vectors(design.name, codegen.build_hash(design), config, Layouts.of(design), tuple(runs), origin)


def record_case(design: fixedpoint.Design, case: Case) -> Run:
    """With the state after init too, since the first step may overwrite what init left wrong."""
    design = case.design(design)
    run = record_run(design, [case.inputs], case.start_state(design))
    return run if isinstance(design, CDesign) else replace(run, init_checksum=design.model().checksum())


def record_run(design: fixedpoint.Design, chunks: Iterable[np.ndarray], state: bytes | None = None) -> Run:
    """A run over chunks of raw inputs, from init or from `state`."""
    model = design.model()
    if state is not None:
        model.load_state(state)
    inputs, outputs, checks = bytearray(), bytearray(), bytearray()
    for raw in chunks:
        rows = []
        for index in range(len(raw)):
            rows.append(model.run(raw[index : index + 1]))
            checks += CHECK.pack(model.checksum(), model.saturations)
        inputs += design.input.pack(raw)
        outputs += design.output.pack(np.concatenate(rows))
    if faults := model.faults():
        raise CodeFault("\n  ".join(["The C has a fault, so its outputs are no golden vectors.", *faults]))
    return Run(design.coefficients, bytes(inputs), bytes(outputs), bytes(checks), model.state_bytes(), state)


def _quantised(job: Job, trial: Trial) -> Iterator[np.ndarray]:
    done, clipped = trial.index * trial.length, 0
    for samples in trial.chunks(_CHUNK_SAMPLES):
        job.listener.progress("Running the model", done, job.trial_count * trial.length)
        raw, count = trial.design.quantise(samples)
        done, clipped = done + len(raw), clipped + count
        yield raw
    job.warn_of_clipping(clipped)
