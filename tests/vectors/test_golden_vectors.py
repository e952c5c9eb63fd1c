"""Saving, replaying and exporting vectors."""

import dataclasses
import json
import random
import subprocess
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from commands.command_line import bittrue, read_json
from vectors.ports import SMOOTHER, changed_kernel, faulty_port, first_differing_sample, raw_inputs

import hil
from hil import vectors
from hil.link import fake
from hil.vectors import Vectors, recording, selftest

STORED = Path(__file__).parent / "version-1.btv"
STRICT = "CFLAGS=-std=c99 -O1 -Wall -Wextra -Wconversion -Wshadow -pedantic -Werror -fsanitize=undefined"


def test_a_file_holds_what_the_plain_python_kernel_computes(job, golden):
    (run,) = Vectors.read(golden).runs
    model, raw = job.design.model("python"), raw_inputs(job)
    assert run.inputs == job.design.input.pack(raw)
    assert run.outputs == job.design.output.pack(model.run(raw))
    assert run.final_state == model.state_bytes()
    assert run.check(2499) == (zlib.crc32(run.final_state), model.saturations)
    assert model.saturations > 0


def test_saving_gives_the_same_bytes_and_no_folder_names(golden):
    assert "Saved 2,500 samples" in bittrue("vectors", "save", SMOOTHER, "-o", "again.btv")
    assert Path("again.btv").read_bytes() == golden.read_bytes()
    assert Vectors.read(golden).origin == "smoother.py --seed 0"


def test_a_stored_version_1_file_still_replays():
    assert "smoother" in bittrue("vectors", "show", STORED)
    assert "PASSED" in bittrue("vectors", "replay", STORED, "--tracker", SMOOTHER)


def test_a_shipped_tracker_is_rebuilt_with_the_saved_sizes():
    bittrue("vectors", "save", "hop", "-p", "bins=16", "--samples", 60, "-o", "hop.btv")
    assert "another build" not in bittrue("vectors", "replay", "hop.btv", "--json", "replay.json")
    assert read_json("replay.json").items() >= {"passed": True, "samples": 60}.items()


def test_formats_from_a_configuration_are_saved_too():
    Path("wide.toml").write_text("[formats]\nTotal = { bits = 32, frac = 8 }\n")
    bittrue("vectors", "save", SMOOTHER, "--config", "wide.toml", "--samples", 20, "-o", "wide.btv")
    Path("wide.toml").unlink()
    assert vectors.replay("wide.btv", tracker=SMOOTHER).passed


@pytest.fixture
def trials():
    np.save("trials.npy", np.random.default_rng(0).normal(size=(3, 40)))
    bittrue("vectors", "save", SMOOTHER, "trials.npy", "-o", "trials.btv")
    return Vectors.read("trials.btv")


def spoiled(saved, table, offset):
    """`saved` with one bit changed in a table of its last run."""
    data = bytearray(getattr(saved.runs[-1], table))
    data[offset] ^= 1
    return dataclasses.replace(
        saved, runs=(*saved.runs[:-1], dataclasses.replace(saved.runs[-1], **{table: bytes(data)}))
    )


def test_every_trial_is_replayed_and_every_kind_of_bit_counts(job, trials):
    with hil.emulate(job) as board:
        assert vectors.replay(trials, port=board.port).samples == 120
        for table, offset, sample, text in [
            ("outputs", 2 * 7, 7, "output.level: expected"),
            ("checks", 8 * 39, 39, "checksum of the state differs"),
            ("checks", 8 * 39 + 4, 39, "saturations so far"),
        ]:
            result = vectors.replay(spoiled(trials, table, offset), port=board.port)
            assert (result.passed, result.samples) == (False, 80 + sample)
            assert f"sample {sample} of trial 2" in result.describe()[0]
            assert text in result.describe()[1]


def test_a_changed_kernel_fails_at_its_first_differing_sample(job, golden):
    changed = changed_kernel("state.taps[3]", "state.taps[4]")
    said = bittrue("vectors", "replay", golden, "--tracker", changed, status=1)
    assert "another build" in said
    assert f"first differs at sample {first_differing_sample(job, hil.Job(changed).design)}." in said


def test_a_changed_state_needs_outputs_only(golden):
    changed = changed_kernel("Ring[Level, 8]", "Ring[Level, 6]")
    assert "--outputs-only" in bittrue("vectors", "replay", golden, "--tracker", changed, status=2)
    with hil.emulate(changed) as board:
        assert "--outputs-only" in bittrue("vectors", "replay", golden, "--port", board.port, status=3)
        assert "PASSED: the outputs are" in bittrue(
            "vectors", "replay", golden, "--port", board.port, "--outputs-only"
        )


def test_another_tracker_is_refused_and_never_a_mismatch(golden):
    assert "for smoother, not jump" in bittrue("vectors", "replay", golden, "--tracker", "jump", status=2)
    finer = changed_kernel("Gain = Fixed(16, 15", "Gain = Fixed(16, 14")
    assert "other fields or formats" in bittrue("vectors", "replay", golden, "--tracker", finer, status=2)
    with hil.emulate("jump") as board:
        assert "not 'smoother'" in bittrue("vectors", "replay", golden, "--port", board.port, status=3)


def test_a_link_fault_in_a_replay_is_no_verdict(job, golden):
    with hil.emulate(job) as board, fake.FakeLine(board.port, fake.After(3000, fake.Unplug())) as line:
        said = bittrue("vectors", "replay", golden, "--port", line.port, status=3)
    assert "samples were verified" in said
    assert "PASSED" not in said
    assert "FAILED" not in said


def test_a_file_cannot_name_code_to_run(golden):
    Path("mine.py").write_text("open('ran', 'w')")
    for name in ("mine.py", "mine.py:first", "jump:mine.py"):
        dataclasses.replace(Vectors.read(golden), tracker=name).save("named.btv")
        assert "--tracker" in bittrue("vectors", "replay", "named.btv", status=2)
    assert not Path("ran").exists()


def test_too_long_a_signal_is_refused_and_the_old_file_stays(monkeypatch):
    monkeypatch.setattr(recording, "MOST_BYTES", 1000)
    Path("old.btv").write_text("old")
    assert "Lower --samples" in bittrue("vectors", "save", SMOOTHER, "-o", "old.btv", status=2)
    assert Path("old.btv").read_text() == "old"


# Exports


def test_the_csv_has_raw_integers_and_values(trials):
    bittrue("vectors", "export", "trials.btv", "--csv", "out.csv")
    header, *rows = Path("out.csv").read_text().splitlines()
    assert header == (
        "trial,sample,input.sample_raw,input.sample,output.level_raw,output.level,state_checksum,saturations"
    )
    table = np.array([row.split(",") for row in rows], float)
    assert table[:, :2].tolist() == [[trial, sample] for trial in range(3) for sample in range(40)]
    assert table[80:, 4].tolist() == np.frombuffer(trials.runs[2].outputs, "<i2").tolist()
    assert (table[:, [2, 4]] / 256 == table[:, [3, 5]]).all()
    assert tuple(table[-1, 6:]) == trials.runs[2].check(39)


@pytest.fixture
def make(need):
    def run(folder):
        command = [need("make"), "-s", "-C", folder, f"CC={need('gcc')}", STRICT]
        return subprocess.run(command, capture_output=True, text=True)

    return run


def test_the_selftest_passes_in_a_new_folder_and_fails_on_any_wrong_bit(trials, make):
    bittrue("vectors", "export", "trials.btv", "--selftest", "new folder", "--tracker", SMOOTHER)
    result = make("new folder/selftest")
    assert (result.returncode, result.stdout) == (0, "PASSED: smoother: all 120 samples are exact\n"), result
    for table, offset, text in [
        ("outputs", 2 * 7 + 1, "output.level differs at sample 7 of trial 2"),
        ("checks", 8 * 9 + 3, "state checksum differs at sample 9 of trial 2"),
        ("checks", 8 * 9 + 4, "saturation count differs at sample 9 of trial 2"),
    ]:
        result = make(vectors.write_selftest(spoiled(trials, table, offset), "new folder"))
        assert result.returncode != 0
        assert text in result.stdout


def test_the_selftest_checks_an_edited_library_as_it_stands(job, golden, make):
    folder, really = faulty_port(job, "table")
    where = f"state checksum differs at sample {first_differing_sample(job, really)} "
    assert where in make(vectors.write_selftest(Vectors.read(golden), folder)).stdout
    hil.verify(job, source=folder, reproducer="bug.btv")
    reproducer = Vectors.read("bug.btv")
    assert where in make(vectors.write_selftest(reproducer, folder)).stdout
    assert make(vectors.write_selftest(reproducer, "right", tracker=SMOOTHER)).returncode == 0


def test_a_trackers_name_stays_text_in_the_selftest(trials, make):
    name = 'a"b\\c */ %s%n ??/ é'
    hil.generate(SMOOTHER, "out")
    folder = vectors.write_selftest(dataclasses.replace(trials, tracker=name), "out")
    assert f"PASSED: {name}: all" in make(folder).stdout


def test_bad_exports_are_refused(golden, monkeypatch):
    assert "nothing to write" in bittrue("vectors", "export", golden, status=2)
    assert "already reads" in bittrue("vectors", "export", golden, "--csv", golden, status=2)
    monkeypatch.setattr(selftest, "MOST_SELFTEST_BYTES", 1000)
    assert "Save shorter" in bittrue("vectors", "export", golden, "--selftest", "out", status=2)
    assert not Path("out").exists()


# Damaged files


def rewritten(change):
    """The stored file, once `change` has altered its header and its other members."""
    with zipfile.ZipFile(STORED) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members.pop("vectors.json"))
    change(header, members)
    with zipfile.ZipFile("changed.btv", "w") as archive:
        for name, data in (members | {"vectors.json": json.dumps(header)}).items():
            archive.writestr(name, data)
    return "changed.btv"


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda header, _: header.update(version=2), "version 2.*Upgrade bittrue"),
        (lambda header, _: header.update(format="other"), "not a vector file"),
        (lambda header, _: header.update(runs=[]), "no run"),
        (lambda header, _: header["runs"][0].update(samples=0), "'samples'.*out of range"),
        (lambda header, _: header["runs"][0].update(samples=10**12), "more than the 256 MiB"),
        (lambda header, _: header["fields"]["output"][0].update(name="=1+1"), "not the name of a field"),
        (lambda header, _: header.update(formats={"Level": 3}), "malformed"),
        (lambda _, members: members.pop("checks.bin"), "checks.bin is missing"),
        (lambda _, members: members.update({"inputs.bin": b"\0\0"}), "inputs.bin.*bytes"),
        (lambda _, members: members.update({"coefficients.bin": b"\xff\xff"}), "gain lies outside"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(change, complaint):
    with pytest.raises(hil.UsageError, match=complaint):
        Vectors.read(rewritten(change))


def test_a_file_with_any_damage_reads_the_same_or_is_refused():
    rng, data, right, refused = random.Random(0), STORED.read_bytes(), Vectors.read(STORED), 0
    damaged = [
        b"",
        b"time,level\n",
        data.replace(b"\n", b"\r\n"),
        *(data[:cut] for cut in range(1, len(data), 97)),
    ]
    for at in range(0, len(data), 3):
        damaged.append(data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :])
    for each in damaged:
        Path("damaged.btv").write_bytes(each)
        try:
            assert Vectors.read("damaged.btv") == right
        except hil.UsageError as error:
            assert "damaged.btv" in str(error)
            refused += 1
    assert refused > len(damaged) / 2
