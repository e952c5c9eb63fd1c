"""One bin of a Fourier transform, at any frequency."""

import numpy as np

from reference.blocks.common import BlockParameters
from reference.blocks.streams import STEP, block_twin, framer, sparse_rows
from reference.parameters import ParameterError, parameter
from reference.twin import OUTPUT, Band, Column, Columns, Filter


class GoertzelParameters(BlockParameters):
    frequency: float = parameter(0.1, "cycles a sample", low=-0.5, high=0.5)
    length: int = parameter(205, "samples for each result", low=2, high=8192, size=True)
    edge: float = parameter(
        0.01, "the formats hold frequencies this far from 0 and ±0.5", low=0, high=0.25, size=True
    )

    def check(self) -> None:
        if (distance := abs((self.frequency + 0.25) % 0.5 - 0.25)) < self.edge - 1e-12:
            raise ParameterError(
                f"The resonator grows large so near to 0 or ±0.5. Set edge to {distance:.4g} or less."
            )


def _start(parameters: GoertzelParameters, seed: int) -> Filter:
    frames_of, length = framer(parameters.length), parameters.length
    probe = np.exp(-2j * np.pi * parameters.frequency * np.arange(length)) / length

    def run(samples: np.ndarray) -> Columns:
        frames, ends = frames_of(samples)
        return sparse_rows(len(samples), ends, output=frames @ probe, power=np.abs(frames @ probe) ** 2)

    return run


TWIN = block_twin(
    "goertzel",
    GoertzelParameters(),
    (
        Column(OUTPUT, "amplitude", "the bin over the length, phased at the first sample", tolerance=STEP),
        Column("power", doc="its squared magnitude", tolerance=STEP),
    ),
    _start,
    summary="amplitude, phase and power at one frequency",
    bands=lambda parameters: {OUTPUT: Band(rate=1 / parameters.length, iq=True)},
)
