"""Runs commands in this process, which spares each test an interpreter's start."""

import json
import re
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from hil.cli import app

HERE = Path(__file__).parent
STORED = HERE / "stored"
LEVEL_FILE = HERE / "level_trackers.py"
SMOOTH, JITTER = f"{LEVEL_FILE}:smooth", f"{LEVEL_FILE}:jitter"


def bittrue(*words, status=0):
    """What the command printed, once it has ended with `status` and without a crash."""
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "Unexpected" not in result.output
    return result.output


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)


def read_json(path):
    return json.loads(Path(path).read_text())


def edit(path, pattern, replacement):
    """Change the first match of `pattern`, as a person with an editor might."""
    text, count = re.subn(pattern, replacement, path.read_text(), count=1)
    assert count == 1, f"{pattern} is not in {path}"
    path.write_text(text)
