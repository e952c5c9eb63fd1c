"""What the blocks' twins share."""

from typing import Any

import numpy as np

from reference.parameters import ParameterError, Parameters, parameter
from reference.signals import Prepared, ScaledSignal, Signal


class BlockParameters(Parameters):
    iq: bool = parameter(False, "the samples are complex; a file or an earlier stage sets this", size=True)


def check_bits(bits: int) -> None:
    if bits not in (16, 32):
        raise ParameterError(f"bits must be 16 or 32, not {bits}.")


def prepare_raw(signal: Signal, parameters: Any, given: frozenset[str], gain: float | None) -> Prepared:
    """Estimate nothing, and apply no gain but the user's. `iq` follows the file."""
    if "iq" in parameters.specs() and "iq" not in given:
        parameters = parameters.updated({"iq": np.iscomplexobj(signal.read(0, min(signal.length, 1)))})
    return Prepared(ScaledSignal(signal, gain or 1.0), parameters, gain or 1.0)
