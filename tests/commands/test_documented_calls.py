"""The pages on commands and calls say what is so."""

import re
from pathlib import Path

import pytest
from commands.command_line import bittrue

import hil
from hil.cli.commands import COMMANDS
from hil.runs.board_fixture import BoardUnderTest

DOCS = Path(__file__).resolve().parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_python_examples_run():
    examples = blocks("python-api.md", "python")
    assert examples
    exec("\n".join(examples), {})


def test_the_example_of_the_board_fixture_works():
    examples = {}
    exec(*blocks("verification.md", "python"), examples)
    examples["test_a_step_raises_the_alarm"](BoardUnderTest())


def test_the_example_configuration_works():
    (example,) = blocks("commands.md", "toml")
    Path("c.toml").write_text(example)
    assert "Warning" not in bittrue("track", "jump", "--engine", "fixed", "--config", "c.toml", "-o", "t.csv")


@pytest.mark.parametrize("name", hil.__all__)
def test_a_public_name_exists_and_is_documented(name):
    assert callable(getattr(hil, name))
    assert re.search(rf"[`.]{name}\b", page("python-api.md"))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_help_and_is_documented(name):
    assert "Usage: bittrue " + name in bittrue(name, "--help")
    assert f"`{name}" in page("commands.md")
