"""How the benchmarks that have limits report them."""

from collections.abc import Iterable
from itertools import chain

Check = tuple[str, bool]  # a figure in words, and whether it met its limit


def report(*parts: Iterable[Check]) -> int:
    """Print each check as it is made. The exit status is 1 if one was missed."""
    missed = False
    for text, passed in chain(*parts):
        print("met   " if passed else "MISSED", text, flush=True)
        missed |= not passed
    return int(missed)
