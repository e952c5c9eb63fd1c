"""Gives a twin that has no scenario one that suits its kernel's input."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fixedpoint.joints.stage import Stage
from fixedpoint.language.shapes import is_kind, leaves
from reference import Scenario, Twin
from reference.blocks.common import BlockParameters, prepare_raw
from reference.signals import prepare_unit_power
from reference.twin import exercising_signal


def with_fitting_scenario(twin: Twin, kernels: Callable[[Any], Stage]) -> Twin:
    """Such a twin is a plain filter, so unless it says otherwise it takes a file's samples as they are."""
    if twin.scenario is not exercising_signal or twin.raw_input:
        return twin

    def scenario(parameters: Any, samples: int, seed: int) -> Scenario:
        shape = kernels(parameters).sample
        forms = [form for _, form in leaves(shape)]
        # Each number takes one part of a complex sweep, about the middle of its format.
        sweeps = [
            exercising_signal(BlockParameters(iq=True), samples, seed + pair).samples
            for pair in range((len(forms) + 1) // 2)
        ]
        parts = np.column_stack(sweeps).view(float)[:, : len(forms)]
        middles = [0.0 if form.lo == -form.hi - 1 else (form.low + form.high) / 2 for form in forms]
        values = middles + parts * [(form.high - form.low) / 2 for form in forms]
        if is_kind(shape, "complex"):
            return Scenario(values[:, 0] + 1j * values[:, 1])
        return Scenario(values if is_kind(shape, "record") else values[:, 0])

    if twin.prepare is not prepare_unit_power or twin.real_input:
        return replace(twin, scenario=scenario)
    return replace(twin, scenario=scenario, raw_input=True, prepare=prepare_raw)
