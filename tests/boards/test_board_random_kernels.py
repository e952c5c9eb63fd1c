"""Random kernels reach each core's own primitives, at the ends of formats where trackers seldom go."""

import random
from functools import cache

import pytest
from kernels.harness import outcome, raw_rows
from kernels.random_kernels import random_design, random_rows

import hil

CORES = ["cortex-m0", "cortex-m4", "rv32", "hexagon", "arduino-mega"]


@cache
def case(seed):
    """A design, its input, and what plain Python makes of it."""
    source = random.Random(seed)
    design, _ = random_design(source)
    raw = raw_rows(design, random_rows(source, design, 40))
    return design, raw, outcome(design, "python", raw)


@pytest.mark.parametrize("name", CORES)
@pytest.mark.parametrize("seed", range(2))
def test_random_kernel_gives_plain_pythons_bits(seed, name, installed):
    design, raw, expected = case(seed)
    with hil.Bench(board=installed(name)).attach(design) as attached:
        attached.link.start(design.coefficients)
        replies = list(attached.link.stream([design.input.pack(raw)]))
        state = attached.link.read_state()
    rows = design.output.unpack(b"".join(reply.outputs for reply in replies))
    outputs = [design.output.integers(row) for row in rows]
    assert (outputs, state, replies[-1].saturations) == expected
