"""`receiver:fsk`: a tuner, and then matched filters or the bank of `hop`."""

import math

import numpy as np

from fixedpoint import Chain, Tracker
from fixedpoint.blocks import agc, fir, fsk, gardner
from fixedpoint.trackers import hop
from fixedpoint.trackers.receiver.stages import (
    amplifier,
    offset_remover,
    reporter,
    slicer,
    splitter,
    tuners,
)
from reference.trackers.receiver.fsk import TWIN, FskParameters, layout


def _plan(parameters: FskParameters) -> list[Tracker]:
    found = layout(parameters)
    working = found.samples_per_symbol
    if parameters.detector == "bank":
        detector = [
            agc(level=2**0.5 / 4, average=8 * working),
            amplifier,
            hop.METHODS["bank"](bins=parameters.bins, hop_probability=0.5 / working, noise_variance=0.15),
            splitter(share=1 / (8 * working)),
            fir(taps=np.full(found.smoothing, 1 / found.smoothing)),
            gardner(samples_per_symbol=working),
        ]
    else:
        detector = [fsk(samples_per_symbol=working, deviation=parameters.deviation / working)]
    report = reporter(
        takes="frequency age",
        centre=parameters.centre,
        frequency=1 / found.decimation,
        age=found.decimation,
        delay=found.delay,
        skipped=math.ceil(found.delay * parameters.baud / parameters.sample_rate + 0.5),
    )
    return [*offset_remover(parameters), *tuners(found.tuners, parameters), *detector, slicer, report]


def _columns(parameters: FskParameters) -> dict[str, str]:
    clock = "gardner" if parameters.detector == "bank" else "fsk"
    return {
        "bit": "slicer.bit",
        "locked": f"{clock}.locked",
        "frequency": "reporter.frequency",
        "symbol": f"{clock}.output",
        "age": "reporter.age",
    }


RECEIVER = Chain(TWIN, _plan, _columns)
