"""Gives a firmware team's tests the fixture `board`. See docs/verification.md.

pytest loads this into every run on the machine, so it imports nothing else of bittrue until a test asks
for the fixture, and its options carry a prefix that no other plugin's have.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from hil.runs.board_fixture import BoardUnderTest

_OPTIONS = {
    "port": ("PORT", "use the board that is already running on this serial port"),
    "baud": ("N", "serial line rate"),
    "source": ("DIR", "build this generated folder as it stands"),
    "compiler": ("CC", "build with this compiler"),
    "optimise": ("LEVEL", "the compiler's -O level"),
    "block": ("N", "call _process on N samples at a time"),
}


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("bittrue", "the `board` fixture of bittrue")
    group.addoption(
        "--bittrue-board",
        action="append",
        metavar="BOARD",
        help="a board's name or TOML file; repeat it to run each test on each board",
    )
    for name, (metavar, text) in _OPTIONS.items():
        group.addoption(f"--bittrue-{name}", metavar=metavar, type=int if metavar == "N" else str, help=text)


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    names = metafunc.config.getoption("bittrue_board")
    if names and "bittrue_board" in metafunc.fixturenames:
        metafunc.parametrize("bittrue_board", names)


@pytest.fixture
def bittrue_board() -> str | None:
    """Which board `board` is. A test may parametrise this to choose its own."""
    return None


@pytest.fixture
def board(request: pytest.FixtureRequest, bittrue_board: str | None) -> BoardUnderTest:
    """The board chosen by --bittrue-board and --bittrue-port: `board.verify("TRACKER")`."""
    from hil.runs.board_fixture import BoardUnderTest

    options = {name: request.config.getoption(f"bittrue_{name}") for name in _OPTIONS}
    return BoardUnderTest(board=bittrue_board, **{name: value for name, value in options.items() if value})
