"""`timing:robust` as a stage. Its step returns part of its state, which only a library's own step may do."""

import ast
from typing import Any

from fixedpoint import Tracker
from fixedpoint.trackers.timing import coefficients
from fixedpoint.trackers.timing.receiver import receiver
from reference.trackers.timing import TWINS

_COPIED = "Decision(state.decision.bit, state.decision.delay, state.decision.ready)"


def _kernels(sizes: Any) -> Any:
    init, step = receiver(TWINS["robust"].defaults, sizes)
    result = step.tree.body[-1]
    result.value = ast.increment_lineno(ast.parse(_COPIED, mode="eval").body, result.lineno - 1)
    return init, step


particles = Tracker(TWINS["robust"], _kernels, coefficients)
