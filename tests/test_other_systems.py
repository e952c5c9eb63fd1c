"""What Windows and macOS need, as far as Linux can show it. .ci/wine runs the rest."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import boards
import hil
from boards import programs
from boards.emulation import running
from hil import outputs
from hil.link import fake


def test_commands_are_quoted_for_the_shell(monkeypatch):
    words = ["verify", r"C:\logs\a.csv", "my logs\\", "a&b", 'say "hi"', ""]
    monkeypatch.setattr(sys, "platform", "win32")
    assert programs.command_line(words) == r'verify C:\logs\a.csv "my logs\\" "a&b" "say ""hi""" ""'
    monkeypatch.setattr(sys, "platform", "darwin")
    assert programs.command_line(["verify", "a b"]) == "verify 'a b'"


@pytest.mark.parametrize(("system", "advice"), [("win32", "PATH"), ("darwin", "brew"), ("linux", "apt")])
def test_remedies_suit_the_system(system, advice, monkeypatch):
    monkeypatch.setattr(sys, "platform", system)
    assert all(advice in programs.remedy(name) for name in ("qemu-system-arm", "avrdude", "avr-gcc"))


def test_qemu_and_a_fake_line_work_over_sockets(need, monkeypatch):
    need("qemu-system-arm")
    assert running.with_serial(list(boards.load("microbit").emulator_command), "X").count("X") == 1
    job, start = hil.Job("jump", samples=300), running.RunningBoard
    monkeypatch.setattr(
        running, "RunningBoard", lambda to: start(running.Job(to.board, to.elf, to.command, True))
    )
    monkeypatch.setitem(sys.modules, "tty", None)
    with hil.emulate(job, board="microbit") as board, fake.FakeLine(board.port) as line:
        assert board.port.startswith("socket://") and line.port.startswith("socket://")
        assert hil.verify(job, board="microbit", port=line.port).passed


def test_a_dash_is_standard_output(tmp_path):
    command = [sys.executable, "-m", "hil", "track", "jump", "--samples", "50", "--json", "-"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout)["format_version"] == 1 and not os.listdir(tmp_path)


def test_a_result_is_kept_when_its_file_is_held_open(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    (tmp_path / "track.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(hil.UsageError, match="have it open"):
        outputs.write_text(tmp_path / "track.csv", "new")
    assert sorted(path.read_text() for path in tmp_path.glob("track*.csv")) == ["new", "old"]
