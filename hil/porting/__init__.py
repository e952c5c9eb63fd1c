"""From a first fixed-point form to a lean one: ranges, word lengths, and what causes error."""

from hil.porting.blame import blame_casts
from hil.porting.observing import Proposal, Ranges, Variable, ranges
from hil.porting.tuning import Tuning, tune

__all__ = ["Proposal", "Ranges", "Tuning", "Variable", "blame_casts", "ranges", "tune"]
