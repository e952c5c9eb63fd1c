"""Splits a test's cases between `make test` and `make exhaustive`."""

import pytest


def sampled(cases, usual):
    """`cases` for `parametrize`. Those that are not among `usual` are marked as exhaustive."""
    cases = list(cases)
    assert set(usual) <= set(cases)
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if case in usual else pytest.mark.exhaustive,
        )
        for case in cases
    ]
