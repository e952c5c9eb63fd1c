"""The points of a sweep."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Any

from hil.errors import UsageError, suggestion
from hil.jobs.config import Config
from hil.jobs.job import Job
from hil.porting.words import tunable_formats, with_bits
from reference import Parameters

MOST_POINTS = 100_000
SNR, BITS = "snr", "bits"

# A list of values, or text such as `1,2,5` and `0:20:5`.
Values = Iterable[Any] | str


@dataclass(frozen=True)
class Point:
    labels: dict[str, Any]  # its value on each axis
    config: Config  # all that it changes in the tracker's defaults

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.labels.items()) or "the only point"


def is_list(text: str) -> bool:
    """Whether a value typed after `-p NAME=` stands for several."""
    return "," in text or text.count(":") == 2


def _values(name: str, values: Values) -> list[Any]:
    if isinstance(values, str):
        values = [value for part in values.split(",") if part.strip() for value in _range(name, part.strip())]
    listed = list(itertools.islice(values, MOST_POINTS + 1)) if isinstance(values, Iterable) else [values]
    if not listed:
        raise UsageError(f"There are no values for {name}. Write them as 1,2,5 or as FIRST:LAST:STEP.")
    return listed


def _range(name: str, text: str) -> list[str]:
    if ":" not in text:
        return [text]
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = math.floor((last - first) / step) + 1
    except (ValueError, ArithmeticError, InvalidOperation):
        count = 0
    if not 1 <= count <= MOST_POINTS:
        raise UsageError(
            f"{text} for {name} must be FIRST:LAST:STEP, such as 0:20:5, with at most {MOST_POINTS:,} values."
        )
    return [str(first + index * step) for index in range(count)]


def _number(name: str, value: Any, low: int, high: int, kind: type) -> Any:
    try:
        if low <= float(value) <= high and kind(float(value)) == float(value):
            return kind(float(value))
    except (TypeError, ValueError):
        pass
    raise UsageError(f"{name} takes {'whole ' * (kind is int)}numbers from {low} to {high}, not {value}.")


def _bits_axis(name: str | None) -> str:
    return BITS if name is None else f"{BITS}_{name}"


def grid_points(
    job: Job, parameters: Mapping[str, Values], snr: Values | None, bits: Mapping[str | None, Values]
) -> list[Point]:
    """Every combination, the last axis changing fastest. In `bits`, None stands for all formats."""
    specs = job.parameters.specs()
    axes: dict[str, list[Any]] = {}
    for name, values in parameters.items():
        if name not in specs:
            raise UsageError(f"There is no parameter {name!r}. {suggestion(name, specs)}")
        axes[name] = [specs[name].convert(name, value) for value in _values(name, values)]
    for form, values in bits.items():
        axes[_bits_axis(form)] = [_number("--bits", value, 1, 64, int) for value in _values("--bits", values)]
    if snr is not None:
        _check_snr(specs, job.given | parameters.keys())
        axes[SNR] = [_number("--snr", value, -200, 200, float) for value in _values("--snr", snr)]
    if len(axes) < len(parameters) + len(bits) + (snr is not None):
        raise UsageError("A parameter has the name of the column for --bits or --snr. Rename it.")
    axes = {name: list(dict.fromkeys(values)) for name, values in axes.items()}
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise UsageError(f"The grid has {count:,} points, and may have {MOST_POINTS:,}. Give fewer values.")
    points = []
    for combination in itertools.product(*axes.values()):
        point = Point(dict(zip(axes, combination, strict=True)), Config())
        try:
            points.append(_configured(job, point, list(parameters), snr is not None, list(bits)))
        except ValueError as error:
            error.add_note(f"That is at {point}.")
            raise
    return points


def _check_snr(specs: Mapping[str, Any], given: Iterable[str]) -> None:
    target = next((name for name in (SNR, "noise_variance") if name in specs), None)
    if target is None:
        raise UsageError(
            "--snr needs a parameter called snr or noise_variance, and this tracker has neither. "
            "Sweep its own with -p NAME=A,B,C."
        )
    if target in given:
        raise UsageError(f"--snr sets {target}, which is also given. Leave one of them out.")


def _at_snr(parameters: Parameters, decibels: float) -> Parameters:
    if SNR in parameters.specs():
        return parameters.updated({SNR: decibels})
    power = getattr(parameters, "signal_power", 1.0)
    return parameters.updated({"noise_variance": power / 10 ** (decibels / 10)})


def _configured(job: Job, point: Point, names: list[str], has_snr: bool, forms: list[str | None]) -> Point:
    parameters = job.parameters.updated({name: point.labels[name] for name in names})
    if has_snr:
        parameters = _at_snr(parameters, point.labels[SNR])
    words = dict(job.config.formats)
    if forms:
        known = tunable_formats(job.tracker.configure(parameters, job.seed, job.overrides))
        for form in sorted(forms, key=bool):  # a named format wins over the limit for all
            count = point.labels[_bits_axis(form)]
            if form is None:
                longer = (each for each in known.values() if each.bits > count and each.frac > 0)
                words |= {each.name: with_bits(each, count) for each in longer}
            elif form in known:
                words[form] = with_bits(known[form], count)
            else:
                raise UsageError(f"There is no format {form!r}. {suggestion(form, known)}")
    return replace(point, config=Config(parameters.values(), words, job.config.tables))
