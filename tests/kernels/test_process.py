"""`_process` gives the bits, the state and the count of that many steps, however the signal is cut."""

import struct
import subprocess

import numpy as np
import pytest
from kernels.buffer_cases import CASES
from kernels.compiled import SANITIZING_ZIG, STRICT, ZIG, run_checked, write_files

import codegen
import hil
from codegen.buffers.lengths import Room

LONGEST = 700
DRIVER = r"""
#include <stdio.h>
#include "bittrue_app.h"

static int ended;
static void take(void *field, uint8_t bytes) { ended |= fread(field, bytes, 1, stdin) != 1; }
static void give(void *field, uint8_t bytes) { fwrite(field, bytes, 1, stdout); }

int main(void)
{
    uint32_t count, saturations;
    bt_app_visit_params(take);
    bt_app_init();
    while (fread(&count, 4, 1, stdin) == 1) {
        for (size_t k = 0; k < count; ++k) { bt_app_visit_sample(k, take); }
        size_t rows = bt_app_process(count);
        for (size_t k = 0; k < rows; ++k) { bt_app_visit_row(k, give); }
        bt_app_visit_state(give);
        saturations = bt_app_saturations();
        give(&saturations, 4);
    }
    return ended;
}
"""


def stimulus(design, random, count):
    """Stretches that are quiet, loud, and at the formats' limits."""
    lows, highs = np.array([(leaf.format.lo, leaf.format.hi) for leaf in design.input.leaves]).T
    scales = np.repeat(random.choice([0.05, 1, 50], count // 50 + 1), 50)[:count, np.newaxis]
    return np.clip(random.uniform(-1, 1, (count, len(lows))) * scales * highs, lows, highs).astype(np.int64)


@pytest.mark.parametrize("name", CASES)
def test_any_cutting_gives_the_same(tmp_path, name):
    design = CASES[name]().configure()
    files = codegen.library(design) | codegen.adapter(design, LONGEST) | {"driver.c": DRIVER}
    write_files(tmp_path, files | {"all.c": "".join(f'#include "{n}"\n' for n in files if n.endswith(".c"))})
    run_checked([*SANITIZING_ZIG, *STRICT, "all.c", "-o", "program"], tmp_path)
    for seed in range(8):
        random = np.random.default_rng(seed)
        model, given, expected = design.model(), design.coefficients, b""
        for count in random.permutation(
            [0, 1, LONGEST, *random.geometric(0.1, 12), *random.integers(1, 400, 6)]
        ):
            raw = stimulus(design, random, count)
            rows = model.process(raw)[1]
            assert len(rows) <= design.most_rows(count)
            given += struct.pack("<I", count) + design.input.pack(raw)
            expected += design.output.pack(rows) + model.state_bytes() + struct.pack("<I", model.saturations)
        done = subprocess.run([tmp_path / "program"], input=given, capture_output=True)
        assert done.returncode == 0 and done.stdout == expected
    assert model.saturations or name in ("odd stride", "spectrum")


@pytest.mark.parametrize("name", CASES)
def test_plain_python_agrees(name):
    design = CASES[name]().configure()
    raw = stimulus(design, np.random.default_rng(1), 130)
    fast, plain = design.model(), design.model("python")
    assert np.array_equal(fast.run(raw), plain.run(raw))
    assert (fast.state_bytes(), fast.saturations) == (plain.state_bytes(), plain.saturations)


@pytest.mark.parametrize("name", ["odd stride", "complex", "gated", "lanes", "spectrum"])
def test_the_packed_instructions_agree(name):
    design = CASES[name]().configure()
    raw, model = stimulus(design, np.random.default_rng(2), 5 * 211), design.model()
    signal = design.input.values(raw)
    signal = signal.view(complex) if signal.shape[1] == 2 else signal
    job = hil.Job(CASES[name](), signal[:, 0])
    # Counting checks every row against the model.
    cost = hil.measure_cost(job, "cortex-m4", block=211)
    assert cost.samples and len(model.process(raw)[1])


@pytest.mark.parametrize("size", [1, 64, 512, 4096])
def test_the_generator_knows_how_many_rows_a_buffer_holds(tmp_path, size):
    """A loop that is not cut into chunks relies on it."""
    checks = [
        f'_Static_assert({fact}, "");\n'
        for room in (Room(2, None), Room(600, None), Room(4, 1), Room(25, 2), Room(8, 16))
        for fact in (f"{room.text} >= {room.rows(False)[size]}u", f"{room.text} <= {room.rows(True)[size]}u")
    ]
    files = codegen.library(CASES["lanes"]().configure())
    write_files(tmp_path, files | {"rows.c": '#include "bittrue_primitives.h"\n' + "".join(checks)})
    run_checked([*ZIG, f"-DBT_BUFFER_BYTES={size}u", "-c", "rows.c", "-o", "rows.o"], tmp_path)
