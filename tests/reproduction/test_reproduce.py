import csv
import json

import pytest
from typer.testing import CliRunner

import hil
from hil.cli.app import app
from hil.reproduction import figures, papers, running, tables
from reference.lab import Measured, Table


def reproduce(*arguments):
    return CliRunner().invoke(app, ["reproduce", *map(str, arguments)])


def test_every_paper_has_experiments():
    assert sorted(papers()) == ["chirp", "gps", "harmonic", "hop", "jump", "timing"]


def test_the_command_writes_tables_figures_and_a_page_that_shows_them(tmp_path):
    folder = tmp_path / "new" / "jump"
    result = reproduce("jump", "-o", folder, "--trials", 20, "--workers", 1, "--json", folder / "all.json")
    assert result.exit_code == 0, result.output
    rows = list(csv.DictReader((folder / "settling.csv").read_text().splitlines()))
    pulse = next(row for row in rows if row["method"] == "pulse")
    assert pulse["paper"] == "120"
    for engine in ("float", "fixed"):
        assert 101 <= float(pulse[f"first, {engine}"]) <= 105
        assert 0 < float(rows[0][f"first, {engine} (standard error)"]) < 10
    page = (folder / "results.md").read_text()
    assert "bittrue reproduce jump --seed 0 --trials 20" in page
    report = json.loads((folder / "all.json").read_text())
    assert report["format_version"] == 1
    assert report["tables"][0]["rows"][1][3]["value"] == float(pulse["first, float"])
    assert len(report["plots"]) == 4
    for plot in report["plots"]:
        assert f"({plot['name']}.png)" in page
        assert (folder / f"{plot['name']}.png").read_bytes().startswith(b"\x89PNG")


def test_the_hop_experiments_fill_their_tables(monkeypatch):
    # Float stands in for both engines: compiling the kernels at twenty sizes would take most of a minute.
    start = running.start_filter
    monkeypatch.setattr(running, "start_filter", lambda name, engine, *rest: start(name, "float", *rest))
    result = hil.reproduce("hop", trials=2, workers=1)
    found = {table.name: table for table in result.tables}
    assert all(len(row) == len(table.header) for table in result.tables for row in table.rows)
    errors = {tuple(row[:2]): row[2].value for row in found["particles"].rows}
    assert found["claim"].rows[2][3].value == pytest.approx(
        errors["outer (V)", 1000] - errors["prior (P)", 5000]
    )
    assert {row[-1].value for row in found["noise"].rows} == {0}
    assert [len(plot.curves) for plot in result.plots] == [9, 6]


def test_figures_depend_on_the_seed_and_not_on_the_workers():
    alone, shared, other = (
        hil.reproduce("jump", trials=60, seed=seed, workers=workers).tables
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert alone == shared
    assert alone != other


def test_a_failure_leaves_earlier_results_whole(tmp_path, monkeypatch):
    (tmp_path / "settling.csv").write_text("earlier")
    monkeypatch.setattr(figures, "png", lambda plot: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        hil.reproduce("jump", tmp_path, trials=2, workers=1)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("settling.csv", "earlier")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hopp"], "Did you mean hop?"),
        (["carrier"], "There is no paper 'carrier'"),
        (["jump", "--trials", 1], "--trials must be a whole number from 2 to"),
        (["jump", "--trials", 10**9], "--trials must be a whole number from 2 to"),
        (["jump", "--seed", -1], "--seed must be"),
        (["jump", "--workers", 0], "--workers must be"),
        (["jump", "-o", "taken/inside"], "is not a folder"),
        (["jump", "--json", "absent/all.json"], "there is no folder"),
    ],
)
def test_bad_usage_is_refused_before_any_work(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("")
    result = reproduce(*arguments)
    assert (result.exit_code, [path.name for path in tmp_path.iterdir()]) == (2, ["taken"])
    assert message in result.output


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.5741, 0.0203, "0.574(20)"),
        (-0.012, 0.0996, "-0.01(10)"),
        (398.0, 1.04, "398.0(1.0)"),
        (1234.5, 250.0, "1234(250)"),
        (4.43e-9, 1.2e-10, "4.43(12)e-9"),
        (0.0, 0.0, "0"),
        (0.25, float("nan"), "0.25"),
    ],
)
def test_a_figure_is_shown_to_the_digits_that_its_error_allows(value, error, text):
    assert tables.with_error(Measured(value, error)) == text


def test_a_table_keeps_its_columns_whatever_the_cells_hold():
    table = Table("t", "", ["name", "x"], [["a|b, c", Measured(1.5, 0.25)], ["paper", 2], ["none", None]])
    assert tables.table_csv(table) == 'name,x,x (standard error)\n"a|b, c",1.5,0.25\npaper,2,\nnone,,\n'
    assert tables.markdown(table).splitlines()[2] == r"| a\|b, c | 1.50(25) |"
