"""Builds a tracker for a board, and measures its instructions, flash, RAM and stack."""

from __future__ import annotations

import dataclasses
import itertools
import math
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import numpy as np

import boards
import codegen
import fixedpoint
from fixedpoint.layout import Layout
from hil import defaults
from hil.bench import Bench
from hil.cost import counting, symbols
from hil.errors import UsageError
from hil.generation import write_project
from hil.job import Job, JobLike
from hil.outputs import PathName
from hil.trial import Trial
from reference import Columns

Arithmetic = Literal["fixed", "float32"]

# Unless the user names a number of samples, counting stops at whichever of these comes first.
USUAL_SAMPLES = 5000
USUAL_INSTRUCTIONS = 12_000_000
_FLOAT_FLAGS = ["-fno-math-errno", "-ffp-contract=fast"]


@dataclass(frozen=True)
class Cost:
    """Instructions are for one input sample. They are None on a core that the bundled emulator lacks."""

    tracker: str
    board: str
    arithmetic: Arithmetic
    compiler: str
    samples: int
    instructions_mean: float | None
    instructions_max: int | None
    flash_bytes: int  # code and tables, with the run-time routines that they call
    ram_bytes: int  # one tracker: state and coefficients
    stack_bytes: int  # measured; where instructions are None, a bound for the whole test firmware
    profile: dict[str, float]  # mean instructions in each kernel without its callees, largest first
    clock_hz: int | None
    cycles_mean: float | None = None  # from a real board's counter
    rows: Columns = field(default_factory=dict, repr=False, compare=False)  # what the emulated core gave

    @property
    def highest_rate(self) -> float | None:
        """An upper bound on samples a second: no instruction takes under a cycle, and I/O is not counted."""
        work = self.cycles_mean or self.instructions_mean
        return self.clock_hz / work if self.clock_hz and work else None

    def summary(self) -> dict[str, Any]:
        names = [each.name for each in dataclasses.fields(self) if each.name != "rows"]
        return {name: getattr(self, name) for name in names} | {"highest_rate_upper_bound": self.highest_rate}


def measure_cost(
    job: JobLike,
    board: PathName | boards.Board = defaults.BOARD,
    arithmetic: Arithmetic = "fixed",
    *,
    compiler: str | None = None,
    optimise: str | int = defaults.OPTIMISE,
    port: str | None = None,
    baud: int | None = None,
) -> Cost:
    """The cost of the job's tracker on the job's signal. With `port`, that board's cycles are read too."""
    job = Job.of(job)
    target = board if isinstance(board, boards.Board) else boards.load(board)
    if arithmetic not in ("fixed", "float32"):
        raise UsageError(f"--arithmetic is fixed or float32, not {arithmetic!r}.")
    if target.core.native:
        raise UsageError(f"Cost is measured on a microcontroller. Give --board {defaults.BOARD} or another.")
    if port is not None and arithmetic != "fixed":
        raise UsageError("--port reads the cycles of flashed firmware, which is fixed point. Leave one out.")
    trial, floating = job.first_trial, arithmetic == "float32"
    design = trial.design
    compiler = compiler or (_compiler_with_libm(job, target) if floating else None)
    job.listener.progress(f"Building for {target.name}", 0, None)
    image, firmware_sources = _build(design, target, floating, compiler, optimise)
    flash, ram = symbols.sizes(image.elf, firmware_sources)
    cost = Cost(
        *(design.name, target.name, arithmetic, compiler or next(iter(target.core.target_flags))),
        *(0, None, None, flash, ram, image.stack_bytes, {}, target.clock_hz),
    )
    if target.core.unicorn:
        cost = _counted(cost, job, target, image)
    if port is not None:
        bench = Bench(board=target.name if target is board else board, port=port, baud=baud)  # type: ignore[arg-type]
        cost = dataclasses.replace(cost, cycles_mean=_cycles(job, bench))
    return cost


def _compiler_with_libm(job: Job, board: boards.Board) -> str | None:
    """The core's GCC if it is installed, whose libm works in single precision."""
    gcc = next((kind for kind in board.core.target_flags if kind.endswith("-gcc")), None)
    if gcc is not None and shutil.which(gcc):
        return gcc
    job.warn(
        "The bundled compiler's sinf and cosf work in double precision, which overstates float32 wherever "
        f"the profile shows them.{f' Install {gcc} with newlib for a fair baseline.' if gcc else ''}"
    )
    return None


def _build(
    design: fixedpoint.Design, board: boards.Board, floating: bool, compiler: str | None, optimise: str | int
) -> tuple[boards.Image, set[str]]:
    """The image, and the names of its source files that are not the library's."""
    library, adapter = (
        codegen.float32_files(design) if floating else (codegen.library(design), codegen.adapter(design))
    )
    del library[f"{codegen.c_name(design)}_defaults.c"]
    files = {f"lib/{name}": text for name, text in library.items()}
    files |= {f"firmware/{name}": text for name, text in adapter.items()}
    files |= boards.firmware_files(board, library, None)
    files["firmware/main.c"] = resources.files("hil.cost").joinpath("harness.c").read_text()
    with tempfile.TemporaryDirectory(prefix="bittrue-") as folder:
        write_project(Path(folder), files)
        image = boards.build(
            folder,
            board,
            compiler,
            optimise,
            flags=["-g", "-gdwarf-4", *_FLOAT_FLAGS * floating],
            libraries=["-lm", "-lc", "-lgcc"] if floating and "gcc" in (compiler or "") else [],
        )
    return image, {Path(name).name for name in files if name.startswith("firmware/")}


def _float32_record(layout: Layout) -> np.dtype:
    """How the baseline packs a layout."""
    kinds = [
        "<f4" if leaf.format.frac > 0 else f"<{'ui'[leaf.format.signed]}{leaf.size}" for leaf in layout.leaves
    ]
    return np.dtype([(leaf.name, kind) for leaf, kind in zip(layout.leaves, kinds, strict=True)])


def _packed(layout: Layout, raw: np.ndarray, floating: bool) -> bytes:
    if not (floating and layout.leaves):
        return layout.pack(raw)
    records, values = np.empty(len(raw), _float32_record(layout)), layout.values(raw)
    for index, leaf in enumerate(layout.leaves):
        records[leaf.name] = (values if leaf.format.frac > 0 else raw)[:, index]
    return records.tobytes()


def _raw_chunks(job: Job) -> Iterator[np.ndarray]:
    trial: Trial = job.first_trial
    trial = dataclasses.replace(trial, length=min(trial.length, job.samples or USUAL_SAMPLES))
    return (job.first_trial.design.quantise(chunk)[0] for chunk in trial.chunks())


def _counted(cost: Cost, job: Job, board: boards.Board, image: boards.Image) -> Cost:
    design, floating = job.first_trial.design, cost.arithmetic == "float32"
    output = _float32_record(design.output)

    def inputs() -> Iterator[bytes]:
        for done, row in enumerate(itertools.chain.from_iterable(_raw_chunks(job))):
            job.listener.progress("Counting instructions", done, None)
            yield _packed(design.input, row[np.newaxis], floating)

    params = _packed(design.params, design.params.unpack(design.coefficients), floating)
    output_size = output.itemsize if floating else design.output.size
    count = counting.count(
        board, image, params, inputs(), output_size, math.inf if job.samples else USUAL_INSTRUCTIONS
    )
    if floating:
        records = np.frombuffer(count.outputs, output)
        scales = {leaf.name: 2.0 ** -min(leaf.format.frac, 0) for leaf in design.output.leaves}
        rows = {name: records[name].astype(float) * scale for name, scale in scales.items()}
    else:
        rows = design.decode(design.output.unpack(count.outputs))
    shares = symbols.profile(image.elf, f"{codegen.c_name(design)}.c", count.by_address)
    return dataclasses.replace(
        cost,
        samples=len(count.steps),
        instructions_mean=float(np.mean(count.steps)),
        instructions_max=max(count.steps),
        stack_bytes=count.stack_bytes,
        profile={name: total / len(count.steps) for name, total in shares.most_common()},
        rows=rows,
    )


def _cycles(job: Job, bench: Bench) -> float | None:
    design = job.first_trial.design
    with bench.attach(design, job.listener) as attached:
        if not (attached.link.hello.has_cycles and bench.is_physical):
            job.warn(
                f"The board on {bench.port} is emulated or has no cycle counter, so no cycles are given."
            )
            return None
        attached.link.start(design.coefficients)
        replies = list(attached.link.stream(map(design.input.pack, _raw_chunks(job))))
    return sum(reply.cycles or 0 for reply in replies) / sum(reply.count for reply in replies)
