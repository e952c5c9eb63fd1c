"""IR expressions as C. Each module's class adds one kind of operation to that of the module before it:
access, packed, arithmetic, conditions, casts.
"""

from codegen.expressions.access import COUNTER
from codegen.expressions.casts import Casts


class Expressions(Casts):
    """The expressions of one function."""


__all__ = ["COUNTER", "Expressions"]
