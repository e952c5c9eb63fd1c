"""Decides what each stage of a chain takes, and refuses a joint that would lose bits."""

from collections.abc import Sequence

from fixedpoint.joints.glue import Joined
from fixedpoint.joints.stage import Stage
from fixedpoint.language.formats import Format
from fixedpoint.language.shapes import Shape, Struct, describe, is_kind, leaves
from fixedpoint.language.source import KernelError
from reference.chains import Source


def spelled(shape: Shape) -> str:
    """As it is written in Python."""
    if is_kind(shape, "complex"):
        return f"Complex[{spelled(next(leaves(shape))[1])}]"
    if not isinstance(shape, Format):
        return describe(shape)
    return f"Fixed({shape.bits}, {shape.frac}{'' if shape.signed else ', signed=False'}{_limits(shape)})"


def _limits(form: Format) -> str:
    whole = form.hi - form.lo == (1 << form.bits) - 1
    return "" if whole else f", low={form.low:.10g}, high={form.high:.10g}"


def _is_value(shape: Shape) -> bool:
    return isinstance(shape, Format) or is_kind(shape, "complex")


def _holds(wanted: Shape, given: Shape) -> bool:
    wide, narrow = (next(leaves(shape))[1] for shape in (wanted, given))
    places = wide.frac - narrow.frac
    return places >= 0 and wide.lo <= narrow.lo << places and narrow.hi << places <= wide.hi


def _require_fit(giver: str, given: Shape, taker: str, wanted: Shape) -> None:
    both = f"{giver} gives {spelled(given)}, and {taker} takes {spelled(wanted)}."
    if not (_is_value(given) and _is_value(wanted)):
        if given != wanted:
            raise KernelError(
                both, "A stage takes an array as a field of a Record, with the column's name and type."
            )
    elif is_kind(given, "complex") and not is_kind(wanted, "complex"):
        raise KernelError(both, "Between them, put a stage that makes the signal real.")
    elif not _holds(wanted, given):
        raise KernelError(f"{both} That would lose bits.", f"Between them, put cast({spelled(wanted)}).")


def takes(before: Sequence[Joined], signal: Source, label: str, stage: Stage) -> Source | tuple[Source, ...]:
    """The column that a stage takes, which is `signal`, or the column for each field of its record."""
    wanted = stage.sample
    if not (isinstance(wanted, Struct) and wanted.kind == "record"):
        _require_fit(before[signal[0]].label, before[signal[0]].item(signal[1]), label, wanted)
        return signal
    latest = {name: place for place, joined in enumerate(before) for name in joined.stage.outputs}
    for name, shape in wanted.shapes.items():
        if name not in latest:
            raise KernelError(
                f"{label} takes a field {name}, and no stage before it has such a column.",
                f"Name the field after one of: {', '.join(latest)}.",
            )
        giver = before[latest[name]]
        _require_fit(f"{giver.label}.{name}", giver.item(name), label, shape)
    return tuple((latest[name], name) for name in wanted.shapes)
