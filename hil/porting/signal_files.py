"""Writes a signal that makes a cast saturate, in a form that the commands take."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from fixedpoint.ir.nodes import Site
from fixedpoint.language.shapes import is_kind
from hil.jobs.job import Job
from hil.outputs import replacing
from hil.vectors.recording import record_run, vectors_of


def save_signal(job: Job, site: Site, raw: np.ndarray, folder: Path) -> Path:
    """A recording, to be given with `--gain 1`. Where the host would change it on the way, a vector file."""
    design = job.design
    values = design.input.values(raw)
    if is_kind(design.input.shape, "complex"):
        values = values[:, 0] + 1j * values[:, 1]
    elif values.shape[1] == 1:
        values = values[:, 0]
    folder.mkdir(parents=True, exist_ok=True)
    stem = re.sub(r"[^\w-]+", "_", f"{Path(site.line.file).stem}-{site.line.line}-{site.column}-{site.name}")
    if not _saturates(job, site, values):
        vectors_of(design, [record_run(design, [raw])], f"a signal that saturates {site}").save(
            folder / f"{stem}.btv"
        )
        return folder / f"{stem}.btv"
    with replacing(folder / f"{stem}.npy") as file:
        np.save(file, values)
    return folder / f"{stem}.npy"


def _saturates(job: Job, site: Site, values: np.ndarray) -> bool:
    given = {name: getattr(job.parameters, name) for name in job.given}
    with suppress(ValueError):
        trial = Job(
            job.tracker, values, parameters=given, config=job.config, seed=job.seed, gain=1
        ).first_trial
        model = trial.design.model()
        model.process(trial.raw(trial.length))
        return site in model.saturations_by_site()
    return False
