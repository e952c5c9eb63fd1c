"""Fixtures for what a test may lack. It then skips with the reason; in CI a skip is a failure."""

import gc
import json
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from boards.building.cache import cache_root

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# zig builds its run-time libraries once, also for tests that call it themselves or have a cache of their own.
os.environ.setdefault("ZIG_GLOBAL_CACHE_DIR", str(cache_root() / "zig"))

# Compiled designs pile up in a worker, and at Python's default the collector spends 5 % of the run on them.
gc.set_threshold(20_000)

SHARED = Path(os.environ.get("BITTRUE_DATA") or Path(__file__).resolve().parents[2] / "shared").resolve()


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "recordings" / "truth.json").exists():
        pytest.skip("the public recordings are not in ../shared or $BITTRUE_DATA")
    return SHARED


@pytest.fixture(scope="session")
def recordings(shared):
    return shared / "recordings"


@pytest.fixture(scope="session")
def truth(recordings):
    """Ground truth by path below `recordings`."""
    return {
        name: entry["truth"] for name, entry in json.loads((recordings / "truth.json").read_text()).items()
    }


@pytest.fixture(scope="session")
def need():
    """`need("avr-gcc")` gives that program's path, or skips."""

    def find(program):
        return shutil.which(program) or pytest.skip(f"{program} is not installed")

    return find


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _skip_fails_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _skip_fails_in_ci((yield))


def _skip_fails_in_ci(report):
    if report.skipped and os.environ.get("BITTRUE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report
