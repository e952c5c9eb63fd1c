"""Link faults as a user of `bittrue verify` meets them."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from commands.command_line import bittrue

import hil
from hil.link import fake, session


@pytest.fixture(scope="module")
def board():
    with hil.emulate("jump") as running:
        yield running


def test_a_damaged_line_changes_no_bit(board):
    job, damage = hil.Job("jump", samples=30_000), fake.Damage(3000)
    with fake.FakeLine(board.port, damage) as line:
        result = hil.verify(job, port=line.port)
    assert (result.passed, result.exactness.samples) == (True, 30_000)
    assert min(damage.damaged) > 20


@pytest.mark.parametrize(
    ("mode", "cause"),
    [(fake.Unplug(), "unplugged"), (fake.Cut(), "silent"), (fake.Babble(b"hello\r\n"), "babbling")],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_exits_3_with_its_cause_and_no_verdict(board, mode, cause, monkeypatch, tmp_path):
    monkeypatch.setenv("BITTRUE_LINK_TIMEOUT", "1")
    with fake.FakeLine(board.port, fake.After(4000, mode)) as line:
        said = bittrue(
            "verify", "jump", "--samples", 5000, "--port", line.port, "--json", tmp_path / "j", status=3
        )
    assert cause in said
    assert 0 < int(re.search(r"(\d+) samples were verified", said)[1]) < 1000
    assert not re.search("PASSED|FAILED|mismatch", said)
    assert not (tmp_path / "j").exists()


def test_the_default_timeout_leaves_room_to_end_within_15_seconds():
    assert session.DEFAULT_TIMEOUT <= 10


def test_another_tracker_on_the_board_is_named(board):
    said = bittrue("verify", "hop", "--port", board.port, status=3)
    assert re.search("runs 'jump.*bittrue flash hop", said)


def emulators_of(pid):
    """Children that lead a session of their own, as the process behind a virtual board does."""
    found = []
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        try:
            if b"boards.emulation" in Path(f"/proc/{child}/cmdline").read_bytes():
                found.append(int(child))
        except OSError:
            pass
    return found


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")
@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_ctrl_c_leaves_no_process_behind(board, ending, status):
    command = [sys.executable, "-m", "hil", "verify", "jump", "--samples", "2000000"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background may have inherited SIGINT as ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as run:
        try:
            while not (emulators := emulators_of(run.pid)):
                assert run.poll() is None, run.stderr.read()
                time.sleep(0.05)
            time.sleep(0.5)
            os.killpg(run.pid, ending)  # as a terminal does
            assert run.wait(30) == status
        finally:
            run.kill()
        assert "Traceback" not in run.stderr.read()
    deadline = time.monotonic() + (0 if ending == signal.SIGINT else 20)
    while any(map(is_running, emulators)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("page", ["link.md", "vectors.md"])
def test_the_documented_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs" / page).read_text(), re.S
    )
    assert examples
    for example in examples:
        exec(example, {})
