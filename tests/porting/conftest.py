from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def example():
    return Path(__file__).resolve().parents[2] / "examples" / "pll.py"


@pytest.fixture
def variant(example, tmp_path):
    """`variant((old, new), ...)` gives a copy of the example with those changes."""

    def write(*changes):
        source = example.read_text(encoding="utf-8")
        for old, new in changes:
            assert source.count(old) == 1
            source = source.replace(old, new)
        path = tmp_path / f"pll{len(list(tmp_path.iterdir()))}.py"
        path.write_text(source, encoding="utf-8")
        return path

    return write
