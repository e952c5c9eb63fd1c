"""Seeded faults in a C port, found on an emulated board."""

from pathlib import Path

import pytest
from commands.command_line import bittrue, read_json
from vectors.ports import SMOOTHER, faulty_port, first_differing_sample, port_with_step, raw_inputs
from vectors.smoother import QUIET

from hil import vectors
from hil.bench import Bench
from hil.verification.diagnose import first_wrong_bit


def diagnose(job, folder, suspect):
    with Bench(source=folder).attach(job.design) as attached:
        return first_wrong_bit(attached.link, job.design, [raw_inputs(job)], suspect)


@pytest.mark.parametrize(
    ("fault", "field", "line", "clue"),
    [
        ("rounding", "state.mean", "state.mean = Mean(", "how the C rounds"),
        ("table", "state.shaped", "state.shaped = CURVE[", "expected 704 (2.75), board 736 (2.875)"),
        ("saturation", "state.total", "state.total = Total(", "the model saturates at"),
        ("ring index", "state.delayed", "state.delayed = state.taps[3]", "board 0 (0)"),
        ("output", "output.level", "return Output(", "output.level: expected"),
    ],
)
def test_verify_names_sample_field_and_line_and_saves_a_reproducer(job, fault, field, line, clue):
    folder, really = faulty_port(job, fault)
    sample = first_differing_sample(job, really)
    assert sample >= QUIET

    said = bittrue("verify", SMOOTHER, "--source", folder, "--reproducer", "bug.btv", status=1)
    (number,) = (n for n, text in enumerate(SMOOTHER.read_text().splitlines(), 1) if line in text)
    assert f"First wrong bit: at sample {sample}\n" in said
    assert f"{field} is written by:" in said
    assert f"smoother.py:{number}: {line}" in said
    assert clue in said

    assert vectors.Vectors.read("bug.btv").samples == 1
    assert Path("bug.btv").stat().st_size < 2000
    bittrue("vectors", "replay", "bug.btv", "--source", folder, "--json", "replay.json", status=1)
    difference = read_json("replay.json")["difference"]
    assert (difference["sample"], difference["fields"][0]["field"]) == (sample, field)
    assert vectors.replay("bug.btv", tracker=SMOOTHER).passed


def test_a_fault_in_init_is_laid_at_init(job):
    found = diagnose(job, faulty_port(job, "init")[0], range(1))
    assert (found.in_init, found.field.name, found.reproduces) == (True, "state.mean", True)
    assert [line.text for line in found.writers] == ["state.mean = 0"]
    assert found.vectors.runs[0].start_state is None


def test_the_first_wrong_sample_is_found_even_if_a_later_batch_is_suspected(job):
    folder, really = faulty_port(job, "rounding")
    assert diagnose(job, folder, range(2400, 2460)).sample == first_differing_sample(job, really)


def test_a_fault_that_needs_history_is_reproduced_from_init(job):
    """The port counts steps in a variable of its own."""
    folder = port_with_step(job, "right_step(); if (++steps == 1700) { right_step(); }")
    adapter = folder / "firmware/bittrue_app.c"
    text = adapter.read_text().replace("void bt_app_init(void)", "static void right_init(void)")
    adapter.write_text(f"static long steps;\n{text}\nvoid bt_app_init(void) {{ steps = 0; right_init(); }}\n")
    found = diagnose(job, folder, range(1680, 1740))
    assert (found.sample, found.vectors.samples, found.reproduces) == (1699, 1700, True)
    assert "keeps something outside its state" in "\n".join(found.describe())


def test_a_fault_that_happens_once_is_said_not_to_reproduce(job):
    folder = port_with_step(job, "static long steps; right_step(); if (++steps == 1700) { right_step(); }")
    with Bench(source=folder).attach(job.design) as attached:
        once, never_again = (
            first_wrong_bit(attached.link, job.design, [raw_inputs(job)], range(1680, 1740)) for _ in range(2)
        )
    assert (once.sample, once.reproduces) == (1699, False)
    assert "depends on something else" in "\n".join(once.describe())
    assert never_again is None
