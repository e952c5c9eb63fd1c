"""A float twin paired with its kernels."""

import copy
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

from fixedpoint.design import Build, Design
from fixedpoint.language.formats import wrapped
from fixedpoint.language.kernels import Kernel
from fixedpoint.language.overrides import Overrides, applied
from fixedpoint.language.shapes import Struct, path_name
from fixedpoint.language.source import KernelError
from fixedpoint.language.storage import quantised
from reference import ParameterError, Parameters, Twin

_KEPT_BUILDS = 32


class _Sizes:
    """The parameters that are fixed when C is generated."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        raise KernelError(
            f"{name} is no size, so the kernels cannot be built from it.",
            "Declare it with parameter(..., size=True), or pass it as a coefficient.",
        )


class Tracker:
    """A float twin and its fixed-point form.

    `kernels` is `(init, step)`, or a function that makes them from the parameters marked `size=True`.
    `coefficients` turns the parameters into the values of the Params record's fields; without it each
    field takes the parameter of its name. A field `seed` takes the run's seed.
    """

    def __init__(
        self,
        twin: Twin,
        kernels: tuple[Kernel, Kernel] | Callable[[Any], tuple[Kernel, Kernel]],
        coefficients: Callable[[Any], Mapping[str, Any]] | None = None,
    ) -> None:
        self.twin = twin
        self.given: frozenset[str] = frozenset()  # the parameters that a call has set
        self._kernels = kernels
        self._coefficients = coefficients
        self._builds: OrderedDict[Any, Build] = OrderedDict()

    @property
    def name(self) -> str:
        return self.twin.name

    def __call__(self, **parameters: Any) -> Self:
        """This tracker with other defaults, as in `fir(taps=32)`."""
        changed = copy.copy(self)
        changed.twin = replace(self.twin, defaults=self.twin.defaults.updated(parameters))
        changed.given = self.given | parameters.keys()
        return changed

    def configure(
        self, parameters: Parameters | None = None, seed: int = 0, overrides: Overrides | None = None
    ) -> Design:
        """The fixed-point form for these parameters, compiled and with its coefficients quantised."""
        parameters, overrides = parameters or self.twin.defaults, overrides or Overrides()
        values, specs = parameters.values(), parameters.specs()
        for name, spec in specs.items():
            if spec.float_only and values[name] != (default := getattr(self.twin.defaults, name)):
                raise ParameterError(
                    f"Only the float twin has a choice of {name}; fixed point uses {default}."
                )
        build = self._build({name: values[name] for name in specs if specs[name].size}, overrides)
        with applied(overrides):
            given = {**values, "seed": seed % (1 << 32)}
            given |= self._coefficients(parameters) if self._coefficients else {}
            raws = self._quantised(build.program.params, given, parameters)
        return Design(self.twin, parameters, seed, build, raws)

    def _build(self, sizes: dict[str, Any], overrides: Overrides) -> Build:
        key = (tuple(sizes.items()), overrides)
        if key not in self._builds:
            with applied(overrides):
                kernels = self._kernels(_Sizes(sizes)) if callable(self._kernels) else self._kernels
            if not (isinstance(kernels, tuple | list) and len(kernels) == 2):
                raise KernelError(f"{self.name} needs two kernels.", "Give kernels=(init, step).")
            self._builds[key] = Build(self.twin, *kernels, sizes, overrides)
            while len(self._builds) > _KEPT_BUILDS:
                self._builds.popitem(last=False)
        self._builds.move_to_end(key)
        return self._builds[key]

    def _quantised(self, shape: Struct, given: Mapping[str, Any], parameters: Parameters) -> list[int]:
        for name in shape.shapes.keys() - given.keys():
            raise KernelError(
                f"The field {name} of {shape.name} has no value.",
                "Name a parameter after it, or return it from the Tracker's coefficients function.",
            )
        raws = []
        for path, form, value, raw in quantised(shape, given, shape.name):
            if form.overflow == "saturate" and not form.lo <= raw <= form.hi:
                name, allowed = path_name(path), f"from {form.low:.6g} to {form.high:.6g}"
                if parameters.values().get(name) == value:
                    raise ParameterError(f"In fixed point {name} must be {allowed}, not {float(value):.6g}.")
                changed = [k for k, v in parameters.values().items() if v != getattr(self.twin.defaults, k)]
                raise ParameterError(
                    f"The coefficient {name} comes to {float(value):.6g}, "
                    f"and its format {form} holds {allowed}. "
                    f"Change {' or '.join(changed) or 'the format'}."
                )
            raws.append(wrapped(raw, form.bits, form.signed))
        return raws
