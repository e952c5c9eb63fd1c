"""Runs for the self-test alone, whose coefficients or samples lie outside their formats.

A library limits such a number and counts it. So a run that holds a limit must give the same outputs with
that number one step further out, and one more saturation. No vector file may hold such a run.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from fixedpoint.language.formats import word_range
from hil.vectors.contents import Contents, Fields, Run

_MOST_RUNS, _MOST_SAMPLES = 8, 1000


def runs_beyond_limits(vectors: Contents) -> list[Run]:
    """Made from the short runs that hold most limits."""
    layouts, pushed = vectors.layouts, dict[Run, tuple[int, int]]()
    for run in vectors.runs:
        if run.samples <= _MOST_SAMPLES:
            coefficients, at_init = _pushed(run.coefficients, layouts.params)
            inputs, at_steps = _pushed(run.inputs, layouts.input)
            checks = np.frombuffer(run.checks, "<u4").reshape(-1, 2).copy()
            checks[:, 1] += (at_init.sum() + np.cumsum(at_steps)).astype(np.uint32)
            changed = replace(run, coefficients=coefficients, inputs=inputs, checks=checks.tobytes())
            pushed[changed] = int(at_init.sum()), int(at_steps.sum())
    chosen: list[Run] = []
    for part in (0, 1):
        counts = Counter({run: both[part] for run, both in pushed.items() if both[part]})
        chosen += [run for run, _ in counts.most_common(_MOST_RUNS // 2)]
    return list(dict.fromkeys(chosen))


def _pushed(packed: bytes, layout: Fields) -> tuple[bytes, np.ndarray]:
    """Packed records with each limit moved outward where its C type has room, and how many were in each."""
    table, offset = bytearray(packed), 0
    counts = np.zeros(len(packed) // max(layout.size, 1), np.int64)
    for field in layout.fields:
        kind = np.dtype(f"<{field.code}")
        column = np.ndarray(len(counts), kind, table, offset, (layout.size,))
        least, greatest = word_range(8 * kind.itemsize, field.signed)
        for limit, beyond in ((field.lo, field.lo - 1), (field.hi, field.hi + 1)):
            if least <= beyond <= greatest:
                counts += column == limit
                column[column == limit] = beyond
        offset += kind.itemsize
    return bytes(table), counts
