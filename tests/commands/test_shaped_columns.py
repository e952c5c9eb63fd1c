"""Complex, array and burst outputs are columns like any other, and a raw input is the file's own."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands import shaped_trackers as shaped
from commands.command_line import bittrue

import hil
from hil.verification.accuracy import BoardRun, judge_accuracy

SIGNAL = np.array([0.5 + 0.25j, -0.5, 0.125j + 0.25])
ENGINES = pytest.mark.parametrize("engine", ["float", "fixed"])


def lines(tracker, engine):
    result = hil.track(hil.Job(tracker, SIGNAL), "out.csv", engine=engine, keep=True, chunk=2)
    return Path("out.csv").read_text().split(), result.columns


@ENGINES
def test_a_complex_column(engine):
    written, columns = lines(shaped.COMPLEX, engine)
    assert written[:2] == ["time,output.real,output.imag", "0,0.5,0.25"]
    assert np.array_equal(columns["output"], SIGNAL) and np.array_equal(columns["output.imag"], SIGNAL.imag)


@ENGINES
def test_an_array_column_has_the_ready_rows(engine):
    written, columns = lines(shaped.ARRAYS, engine)
    assert written == [
        "time,output[0].real,output[0].imag,output[1].real,output[1].imag",
        "0,0.5,0.25,0,0.5",
        "2,0.25,0.125,0,0.25",
    ]
    assert columns["output"].shape == (2, 2) and columns["output[1].imag"].tolist() == [0.5, 0.25]


@ENGINES
def test_a_burst_gives_a_row_for_each_item(engine):
    _, columns = lines(shaped.BURSTS, engine)
    assert columns["time"].tolist() == [-0.5, 0, 0.5, 1, 1.5, 2]
    assert np.array_equal(columns["output"], shaped.pairs(SIGNAL).ravel())


@pytest.mark.parametrize("name", ["COMPLEX", "ARRAYS", "BURSTS"])
def test_one_wrong_imaginary_part_fails(name):
    job = hil.Job(getattr(shaped, name))
    run = BoardRun.of_model(job.first_trial)
    assert judge_accuracy(job, [run], True).passed
    run.rows(0, 1000)["output"].flat[101] += 0.1j
    assert not judge_accuracy(job, [run], True).passed


@pytest.mark.parametrize("name", ["COMPLEX", "ARRAYS", "BURSTS"])
def test_every_command_takes_them(name):
    job = hil.Job(getattr(shaped, name), samples=200)
    assert hil.verify(job, board="host", output="o.csv", plot="p.png", html="r.html").passed
    assert hil.ranges(job).saturations == 0


def test_a_twin_that_differs_in_q_alone_fails_and_no_cast_is_blamed():
    result = hil.verify(hil.Job(shaped.SKEWED), board="host")
    assert not result.passed and result.blame == ()


@ENGINES
def test_raw_input_is_the_files_own_with_full_scale_at_one(engine):
    counts = np.array([100, -16384, 3], np.int16)
    soundfile.write("x.wav", counts, 8000)
    counts.tofile("x.ri16")
    np.savetxt("x.txt", counts / 32768)
    for file in ("x.wav", "x.ri16", "x.txt", counts):
        job = hil.Job(shaped.copier(shaped.Sample, raw_input=True), file)
        assert hil.track(job, engine=engine).columns["output"].tolist() == (counts / 32768).tolist()
        assert not job.warnings


@ENGINES
@pytest.mark.parametrize(
    ("form", "right"), [(shaped.Counts, [0, 128, 255]), (shaped.SignedCounts, [-128, 0, 127])]
)
def test_counts_reach_a_whole_format_as_they_are(engine, form, right):
    Path("x.ru8").write_bytes(bytes([0, 128, 255]))
    job = hil.Job(shaped.copier(form, raw_input=True), "x.ru8")
    assert hil.track(job, engine=engine).columns["output"].tolist() == right


def test_jump_counts_its_alarms_and_warns_of_a_flood():
    readings = np.random.default_rng(0).normal(size=3000) + 12 * (np.arange(3000) >= 900)
    np.savetxt("calm.txt", readings)
    said = bittrue("track", "jump", "calm.txt", "-o", "out.csv")
    assert "1 alarm in 3,000 rows" in said and "flood" not in said
    readings[1800:2400] += 30 * np.random.default_rng(1).normal(size=600)
    np.savetxt("noisy.txt", readings)
    assert "flood between times 18" in bittrue("track", "jump", "noisy.txt", "-o", "out.csv")
    job = hil.Job("jump", "noisy.txt")
    hil.track(job, chunk=7)
    assert "flood between times 18" in " ".join(job.warnings)
    assert "flood between times 18" in bittrue("verify", "jump", "noisy.txt", "--board", "host")
