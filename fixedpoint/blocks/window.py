"""The window. Its weights are below 1, so nothing can overflow."""

from typing import Any

import numpy as np

from fixedpoint import Array, Fixed, Record, Tracker, index_format, kernel
from fixedpoint.blocks.common import sample_format
from reference.blocks.window import TWIN, WindowParameters


def kernels(sizes: Any) -> Any:
    points, Signal = sizes.points, sample_format(sizes.bits, sizes.iq)
    Weight = Fixed(sizes.bits, sizes.bits - 1, low=-0.5)

    class State(Record):
        position: index_format(points)  # of the next sample in its frame

    class Params(Record):
        weights: Array[Weight, points]

    @kernel
    def weigh(state: State, params: Params, sample: Signal) -> Signal:
        position = state.position
        state.position = (position + 1) % points
        return Signal(sample * params.weights[position])

    return weigh


def coefficients(parameters: WindowParameters) -> dict[str, Any]:
    step = 2.0 ** (1 - parameters.bits)
    return {"weights": np.minimum(np.round(parameters.weights() / step) * step, 1 - step)}


window = Tracker(TWIN, kernels, coefficients)
