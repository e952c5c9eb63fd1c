"""C ports of smoother.py with a seeded fault.

Most are generated from a changed copy of the kernel and then given the original's build hash. To the
board that is a hand edit, and it does not depend on how the generator happens to spell its C.
"""

import re
from pathlib import Path

import numpy as np
from commands.command_line import edit

import codegen
import hil

SMOOTHER = Path(__file__).parent / "smoother.py"
# Name -> (right, wrong)
FAULTS = {
    "rounding": ('rounding="half_up"', 'rounding="floor"'),
    "table": ("2.75", "2.875"),
    "saturation": ("low=-20, high=20", "low=-20, high=21"),
    "ring index": ("state.taps[3]", "state.taps[4]"),
    "init": ("state.mean = 0", "state.mean = 1"),
    "output": ("Output(state.mean)", "Output(state.delayed)"),
}


def changed_kernel(right, wrong):
    text = SMOOTHER.read_text()
    assert text.count(right) == 1
    path = Path("changed.py").resolve()
    path.write_text(text.replace(right, wrong))
    return path


def faulty_port(job, fault):
    """The generated folder, and the design that it really computes."""
    changed = hil.Job(changed_kernel(*FAULTS[fault]))
    hil.generate(changed, "port")
    definition = r"#define BT_APP_HASH .*"
    original = re.search(definition, codegen.adapter(job.design)["bittrue_app.h"])[0]
    edit(Path("port/firmware/bittrue_app.h"), definition, original)
    return Path("port"), changed.design


def port_with_step(job, body):
    """A folder whose step is the C `body`, which may call `right_step()`."""
    hil.generate(job, "port")
    adapter = Path("port/firmware/bittrue_app.c")
    edit(adapter, r"void bt_app_step\(void\)", "static void right_step(void)")
    adapter.write_text(f"{adapter.read_text()}\nvoid bt_app_step(void) {{ {body} }}\n")
    return Path("port")


def raw_inputs(job):
    return job.design.quantise(np.concatenate(list(job.first_trial.chunks())))[0]


def first_differing_sample(job, other_design):
    """Found on the two models alone, with no board and none of the code under test."""
    right, wrong = job.design.model(), other_design.model()
    for sample, row in enumerate(raw_inputs(job)):
        if (right.run(row) != wrong.run(row)).any() or right.state_bytes() != wrong.state_bytes():
            return sample
    raise AssertionError("the fault never shows")
