"""How much of the code a stimulus reaches, and short runs that reach the rest. See docs/coverage.md."""

from hil.coverage.covering import covering_cases
from hil.coverage.reach import Coverage, Reach
from hil.coverage.stimulus import Case

__all__ = ["Case", "Coverage", "Reach", "covering_cases"]
