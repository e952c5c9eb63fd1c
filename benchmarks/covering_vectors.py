"""The covering vectors of each shipped design, for the benchmarks that judge them."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import hil
from hil import vectors
from hil.vectors.contents import CHECK

CHECKED_BYTES = 1 << 21  # of state, over the samples that are kept of a scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", help="methods and blocks; all by default")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the vectors, to be used again")


def names(options: argparse.Namespace) -> list[str]:
    methods = [method["name"] for family in hil.list_trackers() for method in family["methods"]]
    return options.names or methods + [block["name"] for block in hil.list_blocks()]


def recorded(name: str, keep: Path | None) -> tuple[vectors.Vectors, float]:
    """With the seconds that they took, which include compiling the kernels."""
    path = keep and keep / f"{name.replace(':', '-')}.btv"
    if path and path.exists():
        return vectors.Vectors.read(path), float(path.with_suffix(".seconds").read_text())
    began = time.monotonic()
    saved = vectors.record(hil.Job(name), cover=True)
    seconds = time.monotonic() - began
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".seconds").write_text(str(seconds))
        saved.save(path)
    return saved, seconds


def shortened(saved: vectors.Vectors, most_samples: int = 1 << 20) -> vectors.Vectors:
    """With only the start of the scenario's run, and that last. It saves time, and can only lose faults."""
    whole, layouts = saved.runs[0], saved.layouts
    count = min(max(CHECKED_BYTES // max(layouts.state.size, 1), 100), most_samples)
    inputs, outputs = layouts.input.rows(whole.inputs, 0, count), layouts.output.rows(whole.outputs, 0, count)
    start = replace(whole, inputs=inputs, outputs=outputs, checks=whole.checks[: count * CHECK.size])
    return replace(saved, runs=(*saved.runs[1:], start))
