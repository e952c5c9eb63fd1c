"""The HTML page, the JUnit file, the JSON file and the pytest plugin."""

import base64
import io
import os
import shlex
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from commands.command_line import SMOOTH, STORED, bittrue, read_json
from matplotlib.image import imread

import hil

AWKWARD_NAME = "<script>&'\x01 $x$.npy"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def cases(path):
    """Each test case's failure message, or None."""
    found = ElementTree.parse(path).iter("testcase")
    return {case.get("name"): case.findtext("failure") for case in found}


def test_a_passing_report_is_one_page_with_verdicts_first():
    bittrue("verify", SMOOTH, "--seed", 4, "-p", "threshold=4", "--html", "r.html", "--junit", "r.xml")
    page = Page("r.html")
    titles = ["Exactness PASSED", "Accuracy PASSED", "Truth, float and board", "Error", "Saturations", "Cost"]
    places = [page.text.index(title) for title in [*titles, "instructions a sample", "Link", "To repeat"]]
    assert places == sorted(places)
    assert "FAILED" not in page.text
    assert all(address.startswith("data:") for address in page.addresses)
    images = [imread(io.BytesIO(base64.b64decode(each.split(",")[1]))) for each in page.addresses[1:]]
    assert [image.std() > 0.05 for image in images] == [True, True]
    assert cases("r.xml") == {"exactness": None, "accuracy": None}


def test_a_failing_report_says_which_verdict_and_keeps_a_users_text_as_text():
    np.save(AWKWARD_NAME, np.random.default_rng(0).normal(size=300))
    words = [SMOOTH, AWKWARD_NAME, "-p", "bias=0.1", "--no-diagnose"]
    bittrue("verify", *words, "--html", "r.html", "--junit", "r.xml", status=1)
    page = Page("r.html")
    assert "Exactness PASSED" in page.text
    assert "Accuracy FAILED" in page.text
    assert AWKWARD_NAME in page.text
    assert "script" not in page.tags
    assert cases("r.xml")["exactness"] is None
    assert "0.1 rms from float" in cases("r.xml")["accuracy"]
    assert ElementTree.parse("r.xml").find("testsuite").get("failures") == "1"


def test_the_reported_command_repeats_the_run():
    np.save("my readings.npy", np.random.default_rng(0).normal(size=300))
    job = hil.Job(SMOOTH, "my readings.npy", start=20, gain=2.0, seed=7, parameters={"threshold": 2.5})
    command = shlex.split(hil.verify(job, output="first.csv").command)
    bittrue(*command[1:], "-o", "second.csv")
    assert Path("first.csv").read_text() == Path("second.csv").read_text()


def shape(value):
    """The keys of a JSON value, at every depth, with the type of each."""
    if isinstance(value, dict):
        return {(key, *below) for key, item in value.items() for below in shape(item)}
    if isinstance(value, list):
        return {below for item in value for below in shape(item)} | {("list",)}
    return {(type(value).__name__,)}


def test_the_json_keeps_all_that_version_1_had():
    bittrue("verify", SMOOTH, "--json", "v.json")
    stored = read_json(STORED / "verify-v1.json")
    assert stored["format_version"] == 1
    assert shape(stored) <= shape(read_json("v.json"))


def run_pytest(source, *options):
    Path("test_firmware.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "hil.pytest_plugin"]
    alone = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run([*command, *options], capture_output=True, text=True, env=alone).stdout


def test_the_board_fixture_passes_and_fails_tests_on_the_chosen_port():
    source = f"""
def test_passes(board):
    assert board.name == "cortex-m4"
    assert board.verify({SMOOTH!r}, samples=50).samples == 50

def test_fails(board):
    board.verify({SMOOTH!r}, parameters={{"bias": 1}}, diagnose=False)

def test_runs(board):
    assert list(board.run({SMOOTH!r}, [0, 8])["estimate"]) == [0, 4]
"""
    with hil.emulate(SMOOTH) as running:
        text = run_pytest(source, "--bittrue-board", "cortex-m4", f"--bittrue-port={running.port}")
    assert "1 failed, 2 passed" in text
    assert f"the board on {running.port}" in text
    assert "1 rms from float" in text


@pytest.mark.parametrize("options", [[], ["--bittrue-board=host", "--bittrue-board=cortex-m0"]])
def test_the_plugin_leaves_unrelated_tests_alone(options):
    source = """
import sys, pytest

@pytest.fixture
def board():
    return "chess"

def test_unrelated(board):
    assert board == "chess" and "numpy" not in sys.modules and "hil.jobs.job" not in sys.modules
"""
    assert "1 passed" in run_pytest(source, *options)
