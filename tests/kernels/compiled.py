"""Runs generated C on the host, under the undefined-behaviour sanitizer and with every warning an error."""

import struct
import subprocess

from kernels.harness import outcome, raw_rows

import codegen
from boards import programs

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror"]
ZIG = [programs.find("zig"), "cc", "-g0"]
# For a program that runs here. At another level or CPU, or with the older name of the last flag, zig would
# first build run-time libraries for up to half a minute.
SANITIZING_ZIG = [*ZIG, "-mcpu=baseline", "-O1", "-fsanitize=undefined", "-fsanitize-trap=undefined"]

DRIVER = r"""
#include <stdio.h>
#include "bittrue_app.h"

static int ended;
static void take(void *field, uint8_t bytes) { ended |= fread(field, bytes, 1, stdin) != 1; }
static void give(void *field, uint8_t bytes) { fwrite(field, bytes, 1, stdout); }

int main(void)
{
    bt_app_visit_params(take);
    bt_app_init();
    for (bt_app_visit_input(take); !ended; bt_app_visit_input(take)) {
        bt_app_step();
        bt_app_visit_output(give);
    }
    bt_app_visit_state(give);
    uint32_t saturations = bt_app_saturations();
    give(&saturations, 4);
    return 0;
}
"""


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


def run_checked(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def build_program(design, folder, flags=()):
    # One translation unit, since starting the compiler takes longer than compiling.
    files = codegen.library(design) | codegen.adapter(design) | {"driver.c": DRIVER}
    write_files(folder, files | {"all.c": "".join(f'#include "{n}"\n' for n in files if n.endswith(".c"))})
    run_checked([*SANITIZING_ZIG, *STRICT, *flags, "all.c", "-o", "program"], folder)
    return folder / "program"


def c_outcome(design, raw, folder, flags=()):
    """As `harness.outcome`."""
    program = build_program(design, folder, flags)
    done = subprocess.run([program], input=design.coefficients + design.input.pack(raw), capture_output=True)
    assert done.returncode == 0, "undefined behaviour"
    split = len(done.stdout) - design.state.size - 4
    outputs = [design.output.integers(row) for row in design.output.unpack(done.stdout[:split])]
    return outputs, done.stdout[split:-4], struct.unpack("<I", done.stdout[-4:])[0]


def agreed(design, rows, folder, flags=()):
    """The outcome, which plain Python, numba and C must share."""
    raw = raw_rows(design, rows)
    expected = outcome(design, "python", raw)
    assert outcome(design, "numba", raw) == expected
    assert c_outcome(design, raw, folder, flags) == expected
    return expected
