"""Rounds coefficients to their formats, and says what that loses."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fixedpoint.language.formats import Format, wrapped
from fixedpoint.language.shapes import Path, Struct, path_name
from fixedpoint.language.source import KernelError
from fixedpoint.language.storage import quantised
from reference import ParameterError, Parameters

# Rounding by more than this share leaves a coefficient under five significant bits.
_MOST_SHARE_LOST = 1 / 32
# A longer array is judged as a whole, since a filter's tails are meant to be small.
_MOST_JUDGED_SINGLY = 8
# Below this share of its array's largest, a value is what float64 leaves of a 0.
_NUMERICAL_ZERO = 1e-14
_MOST_NAMED = 6


@dataclass(frozen=True)
class _Rounded:
    path: Path
    form: Format
    value: float
    raw: int

    @property
    def error(self) -> float:
        return abs(math.ldexp(self.raw, -self.form.frac) - self.value)


def round_coefficients(
    shape: Struct, given: Mapping[str, Any], parameters: Parameters, defaults: Parameters
) -> tuple[list[int], tuple[str, ...]]:
    """The raw integers of Params, and a warning for each coefficient that loses most of its bits."""
    for name in shape.shapes.keys() - given.keys():
        raise KernelError(
            f"The field {name} of {shape.name} has no value.",
            "Name a parameter after it, or return it from the Tracker's coefficients function.",
        )
    found = [
        _Rounded(path, form, float(value), raw)
        for path, form, value, raw in quantised(shape, given, shape.name)
    ]
    for each in found:
        if each.form.overflow == "saturate" and not each.form.lo <= each.raw <= each.form.hi:
            raise _outside(each, parameters, defaults)
    return [wrapped(each.raw, each.form.bits, each.form.signed) for each in found], _losses(found)


def _outside(each: _Rounded, parameters: Parameters, defaults: Parameters) -> ParameterError:
    name, form = path_name(each.path), each.form
    allowed = f"from {form.low:.6g} to {form.high:.6g}"
    if parameters.values().get(name) == each.value:
        return ParameterError(f"In fixed point {name} must be {allowed}, not {each.value:.6g}.")
    signed = form.signed or each.value < 0
    whole_bits = math.frexp(each.value)[1] + signed
    wider = (
        f"Fixed({form.bits}, {min(form.bits - whole_bits, form.frac)}{'' if signed else ', signed=False'})"
    )
    changed = [key for key, value in parameters.values().items() if value != getattr(defaults, key)]
    return ParameterError(
        f"The coefficient {name} comes to {each.value:.6g}, and its format {form} holds {allowed}. "
        f"Widen the format: {wider} holds it."
        + (f" The parameters that differ from their defaults are {', '.join(changed)}." if changed else "")
    )


def _losses(found: list[_Rounded]) -> tuple[str, ...]:
    arrays: dict[Path, list[_Rounded]] = defaultdict(list)
    for each in found:
        last = max((at for at, key in enumerate(each.path) if isinstance(key, int)), default=None)
        is_item = last is not None and each.path[last + 1 :] in ((), ("real",), ("imag",))
        is_part = each.path[-1] in ("real", "imag")
        group = each.path[: last if is_item else -1 if is_part else None]
        # A field of the records in an array is one column of a table.
        arrays[group if is_item else tuple(key for key in group if isinstance(key, str))].append(each)
    said = []
    for path, items in arrays.items():
        size, form = math.hypot(*(each.value for each in items)), items[0].form
        words = f"{form} ({form.bits} bits, {form.frac} after the point)" if form.name else str(form)
        if len(items) > _MOST_JUDGED_SINGLY or (len(items) == 2 and items[0].path[-1] == "real"):
            if (error := math.hypot(*(each.error for each in items))) > _MOST_SHARE_LOST * size:
                said.append(
                    f"The coefficients {path_name(path)}, at most {max(abs(e.value) for e in items):.3g}, "
                    f"change by {error / size:.0%} in {words}. Give it more fraction bits."
                )
            continue
        for each in items:
            if each.error > max(_MOST_SHARE_LOST * abs(each.value), _NUMERICAL_ZERO * size):
                said.append(
                    f"The coefficient {path_name(each.path)} is {each.value:.3g}, and rounds to "
                    f"{math.ldexp(each.raw, -form.frac):.3g} in {words}. Give it more fraction bits."
                )
    more = [f"{len(said) - _MOST_NAMED} more coefficients lose most of their bits."]
    return tuple(said[:_MOST_NAMED] + more * (len(said) > _MOST_NAMED))
