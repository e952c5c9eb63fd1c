"""Follows docs/tutorial.md in an empty folder: its code, its edits and its commands."""

import ast
import linecache
import re
import shlex
from pathlib import Path

from typer.testing import CliRunner

from hil.cli import app

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def edited(source, diff):
    lines = diff.splitlines()
    for old, new in zip(lines[::2], lines[1::2], strict=True):
        assert source.count(old[1:]) == 1
        source = source.replace(old[1:], new[1:])
    return source


def wording(text):
    """Figures move with the compiler, so only the words are held against the page."""
    return " ".join(re.findall(r"[A-Za-z_]{2,}", re.sub(r"\S*/(?=pll\.py)", "", text)))


def follow(session):
    for command, *shown in (step.splitlines() for step in session.split("$ bittrue ")[1:]):
        result = CliRunner().invoke(app, shlex.split(command))
        status = 2 if shown[0].startswith("Error:") else int("FAILED" in shown)
        assert result.exit_code == status, f"{command}\n{result.output}"
        for line in shown:
            assert wording(line) in wording(result.output), f"{command}\n{result.output}"


def test_the_tutorial_does_what_it_shows_and_ends_with_the_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = ""
    for kind, text in BLOCK.findall((ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")):
        if kind == "console":
            follow(text)
            continue
        source = f"{source}\n\n{text}" if kind == "python" else edited(source, text)
        Path("pll.py").write_text(source, encoding="utf-8")
        linecache.checkcache()
    example = ast.parse((ROOT / "examples" / "pll.py").read_bytes()).body[1:]
    assert list(map(ast.dump, ast.parse(source).body)) == list(map(ast.dump, example))
    assert "pll_step" in Path("pll/lib/pll.h").read_text()
