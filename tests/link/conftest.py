"""Emulated boards that run the stand-in tracker behind the real protocol sources."""

import pytest
from link import link_bench

import boards


@pytest.fixture(scope="session")
def firmware(tmp_path_factory):
    return link_bench.build(tmp_path_factory.mktemp("roomy"), "cortex-m4", receive_buffer=1024)


@pytest.fixture(scope="module")
def roomy_board(firmware):
    """Shared, so each test also shows that a board serves a new run after whatever came before."""
    with boards.start(*firmware) as running:
        yield running


@pytest.fixture
def own_board(firmware):
    """For a test that leaves the board dead."""
    with boards.start(*firmware) as running:
        yield running


@pytest.fixture(scope="module")
def small_board(tmp_path_factory):
    """The smallest buffer that the protocol allows, and a cycle counter."""
    built = link_bench.build(
        tmp_path_factory.mktemp("small"), "cortex-m4", receive_buffer=64, cycle_counter=True
    )
    with boards.start(*built) as running:
        yield running


@pytest.fixture(scope="module")
def host_board(tmp_path_factory):
    with boards.start(*link_bench.build(tmp_path_factory.mktemp("host"), "host")) as running:
        yield running


@pytest.fixture(params=["roomy_board", "small_board"])
def any_board(request):
    return request.getfixturevalue(request.param)
