"""A sweep's figures are right, and the same however it is run, interrupted or resumed."""

import csv
import json
import math
import shutil
import socket
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hil
from hil.cli import app
from hil.parallel import WorkerLost
from hil.porting.sweeps import cluster
from hil.porting.sweeps.journal import Journal
from hil.porting.sweeps.tasks import Subject, Task, run_task

SMOOTHER = Path(__file__).with_name("smoother.py")
GRID = {"parameters": {"gain": [0.125, 0.5]}, "snr": [10, 30], "trials": 45}


@pytest.fixture(scope="module")
def expected():
    return hil.sweep(SMOOTHER, **GRID, workers=1).rows


def test_errors_follow_the_closed_form(expected):
    assert [(row["gain"], row["snr"]) for row in expected] == [(0.125, 10), (0.125, 30), (0.5, 10), (0.5, 30)]
    for row in expected:
        theory = math.sqrt(10 ** (-row["snr"] / 10) * row["gain"] / (2 - row["gain"]))
        for engine in ("float", "fixed"):
            assert row[f"{engine}_standard_error"] < 0.02 * theory
            assert abs(row[f"{engine}_error"] - theory) < 4 * row[f"{engine}_standard_error"]
        assert (row["trials"], row["saturations"]) == (45, 0)


def test_each_bit_halves_the_difference_from_float():
    coarse, fine = hil.sweep(SMOOTHER, bits={"Level": [14, 18]}, trials=4, workers=1).rows
    assert coarse["difference"] / fine["difference"] == pytest.approx(16, rel=0.1)
    assert coarse["float_error"] == fine["float_error"]
    (limited,) = hil.sweep(SMOOTHER, bits=[18], trials=4, workers=1).rows
    assert limited["difference"] == fine["difference"]


def test_a_killed_worker_ends_the_sweep_and_it_resumes_to_the_same_result(tmp_path, expected):
    (fuse := tmp_path / "fuse").touch()
    (output := tmp_path / "sweep.csv").write_text("earlier")
    job = hil.Job(SMOOTHER, parameters={"fuse": str(fuse)})
    with pytest.raises(WorkerLost):
        hil.sweep(job, output, **GRID, workers=2)
    assert output.read_text() == "earlier"
    with open(tmp_path / "sweep.csv.journal", "a") as journal:
        journal.write('\n{"key": "a line torn by a cra')
    result = hil.sweep(job, output, **GRID, workers=1)
    assert 0 < result.resumed < 4 * 45
    assert result.rows == expected
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.csv"]


class Interrupting(hil.Listener):
    def progress(self, label, done, total):
        if label == "Sweeping" and done >= 45:
            raise KeyboardInterrupt


def test_only_the_same_work_is_resumed(tmp_path):
    source, output = Path(shutil.copy(SMOOTHER, tmp_path)), tmp_path / "sweep.csv"
    with pytest.raises(KeyboardInterrupt):
        hil.sweep(hil.Job(source, listener=Interrupting()), output, **GRID, workers=1)
    assert hil.sweep(hil.Job(source, seed=1), output, **GRID, workers=1).resumed == 0
    source.write_text(SMOOTHER.read_text() + "# edited\n")
    assert hil.sweep(source, output, **GRID, workers=1).resumed == 0
    source.write_text(SMOOTHER.read_text())
    assert hil.sweep(source, output, **GRID, workers=1).resumed == 45


def test_a_stored_version_1_journal_opens(tmp_path):
    path = tmp_path / "a.journal"
    entry = '\n{"key": "ab", "outcome": {"float": [0.5, NaN], "saturations": [0.0, 2.0]}}'
    path.write_text('{"kind": "bittrue sweep journal", "version": 1}' + entry)
    assert Journal(path).outcomes["ab"]["saturations"] == [0, 2]
    for text, message in (
        ('{"kind": "bittrue sweep journal", "version": 2}', "Upgrade"),
        ("notes", "in the way"),
    ):
        path.write_text(text)
        with pytest.raises(hil.UsageError, match=message):
            Journal(path)


def test_a_worker_that_lacks_the_users_file_gets_a_copy():
    task = Task(Subject.of(hil.Job(SMOOTHER), ("float",)), hil.Config(), range(2))
    elsewhere = replace(task, subject=replace(task.subject, tracker="/no/such/folder/smoother.py"))
    assert run_task(elsewhere) == run_task(task)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_result(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    (fuse := tmp_path / "fuse").touch()
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    ) as running:
        job = hil.Job(SMOOTHER, parameters={"fuse": str(fuse)})
        assert hil.sweep(job, **GRID, scheduler=running.scheduler_address).rows == expected
    assert not fuse.exists()


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(hil.UsageError, match="No Dask scheduler answers"):
            hil.sweep(SMOOTHER, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def sweep_command(*arguments):
    return CliRunner().invoke(app, ["sweep", str(SMOOTHER), "--workers", "1", *arguments])


def test_the_command_writes_csv_plot_and_json(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = sweep_command(
        *["-p", "label==1+1,$a", "-p", "gain=0.5", "--snr", "-5:5:5", "--trials", "3", "--json", "a.json"]
    )
    assert result.exit_code == 0, result.output
    rows = list(csv.DictReader(Path("sweep.csv").read_text().splitlines()))
    assert [(row["label"], row["snr"]) for row in rows[:4]] == [
        *(("'=1+1", snr) for snr in ("-5", "0", "5")),
        ("$a", "-5"),
    ]
    points = json.loads(Path("a.json").read_text())["points"]
    assert [float(row["fixed_error"]) for row in rows] == pytest.approx(
        [each["fixed_error"] for each in points]
    )
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-p gian=0.1,0.2", "Did you mean gain"),
        ("-p gain=0.5,3", "from 0 to 2"),
        ("-p gain=0.5,1.5", "gain=1.5"),
        ("-p gain=1:0:0.1", "FIRST:LAST:STEP"),
        ("-p gain=0:1:1e-9", "at most"),
        ("-p gain=0:1:0.001 --snr 0:100:0.1", "Give fewer values"),
        ("-p noise_variance=1 --snr 0,10", "also given"),
        ("--snr loud", "--snr takes numbers"),
        ("--bits Lvel=16", "Did you mean Level"),
        ("--bits 65", "1 to 64"),
        ("--trials 1", "at least 2"),
        ("--trials 100000000", "Lower"),
        ("--plot a.txt", ".png"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = sweep_command(*arguments.split())
    assert result.exit_code == 2 and message in result.output
    assert not list(tmp_path.iterdir())
