"""One tracker's kernels, with what they take and give."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fixedpoint.compiler.calls import declared_shape
from fixedpoint.compiler.program import SIGNATURES, result_shape
from fixedpoint.language.kernels import Kernel
from fixedpoint.language.shapes import Sequence, Shape, Struct, is_kind
from fixedpoint.language.source import KernelError
from reference.twin import OUTPUT, READY

NO_PARAMS = Struct("Params", ())


@dataclass(frozen=True, eq=False)
class Stage:
    """`State` and `Params` can be fields of another kernel's records; `coefficients` fills the latter."""

    init: Kernel | None  # None leaves the state at 0
    step: Kernel
    coefficients: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _taken(self) -> list[Shape]:
        if not isinstance(self.step, Kernel):
            raise KernelError(
                f"{getattr(self.step, '__name__', self.step)} is not a kernel.", "Put @kernel on it."
            )
        shapes = [declared_shape(self.step, name) for name in self.step.signature.parameters]
        found = [shape for shape in shapes if shape is not None]
        if len(shapes) not in (2, 3) or found != shapes or not all(is_kind(s, "record") for s in found[:-1]):
            raise KernelError(
                f"{self.step.name}() has the wrong parameters for a tracker.", SIGNATURES, self.step.line
            )
        return found

    @property
    def takes_params(self) -> bool:
        return len(self._taken) == 3

    @property
    def State(self) -> Shape:
        return self._taken[0]

    @property
    def Params(self) -> Shape:
        return self._taken[1] if self.takes_params else NO_PARAMS

    @property
    def frame(self) -> Sequence | None:
        """The array that `step` takes, if it takes several samples at once."""
        return self._taken[-1] if isinstance(self._taken[-1], Sequence) else None

    @property
    def sample(self) -> Shape:
        return self.frame.element if self.frame else self._taken[-1]

    @cached_property
    def result(self) -> Shape:
        return declared_shape(self.step, "return") or result_shape(self.step)

    @property
    def gives_record(self) -> bool:
        return is_kind(self.result, "record")

    @property
    def outputs(self) -> Mapping[str, Shape]:
        """What it gives, by name. A bare value is the `output`."""
        return (
            self.result.shapes
            if isinstance(self.result, Struct) and self.gives_record
            else {OUTPUT: self.result}
        )

    @property
    def has_ready(self) -> bool:
        return READY in self.outputs

    @property
    def is_entry(self) -> bool:
        """Whether its kernels serve as a library's `init` and `step` as they are."""
        bare = declared_shape(self.step, "return")
        plain = self.takes_params and self.frame is None and self.init is not None
        return plain and (bare is None or is_kind(bare, "record"))
