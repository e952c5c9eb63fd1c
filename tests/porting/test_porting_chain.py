"""A copy of the example, outside the checkout, goes from ranges to a verified board by the command alone."""

import ast
import json
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import fixedpoint
import reference


def test_the_example_is_short_and_uses_only_public_names(example):
    source = example.read_text(encoding="utf-8")
    assert len(source.splitlines()) < 100
    public = {"fixedpoint": fixedpoint.__all__, "reference": reference.__all__}
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)]
    assert imports and all(alias.name in public[node.module] for node in imports for alias in node.names)


def test_ranges_tune_and_verify(example, tmp_path):
    shutil.copy(example, tmp_path)

    def run(arguments):
        command = [sys.executable, "-m", "hil", *arguments.split(), "--json", "out.json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads((tmp_path / "out.json").read_text())

    assert {"error", "Frequency"} <= {variable["name"] for variable in run("ranges pll.py")["variables"]}
    tuned = run("tune pll.py -o tuned.toml")
    assert tuned["bits_after"] <= tuned["bits_before"] / 2 and tuned["budget_used"] <= 1
    verified = run(
        "verify pll.py --config tuned.toml --board cortex-m0 --html report.html --junit junit.xml --seed 77"
    )
    assert (verified["passed"], verified["mismatches"], verified["saturations"]) == (True, 0, 0)
    assert "cortex-m0" in (tmp_path / "report.html").read_text(encoding="utf-8")
    junit = ElementTree.parse(tmp_path / "junit.xml")
    assert junit.findall(".//testcase") and not junit.findall(".//failure")
