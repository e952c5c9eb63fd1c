"""What `sum`, `min` and `max` of an array or ring compile to."""

from typing import Any

from fixedpoint.language.kernels import kernel


@kernel
def total(items: Any) -> Any:
    result = 0
    for item in items:
        result += item
    return result


@kernel
def least(items: Any) -> Any:
    result = items[0]
    for item in items:
        result = min(result, item)
    return result


@kernel
def greatest(items: Any) -> Any:
    result = items[0]
    for item in items:
        result = max(result, item)
    return result


REDUCTIONS = ((sum, total), (min, least), (max, greatest))
