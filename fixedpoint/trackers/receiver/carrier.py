"""`receiver:carrier`: a tuner that finds the carrier and keeps it near 0, and a phase-locked loop."""

from fixedpoint import Chain, Tracker
from fixedpoint.blocks import afc, costas, pll, tuner
from fixedpoint.trackers.receiver.stages import gate, offset_remover, reporter, tuners
from reference.trackers.receiver.carrier import TWIN, CarrierParameters, layout
from reference.trackers.receiver.common import decimation_and_delay


def _plan(parameters: CarrierParameters) -> list[Tracker]:
    found = layout(parameters)
    loop = costas if parameters.square else pll
    report = reporter(
        takes="tuning frequency",
        centre=parameters.centre if found.tuners else 0,
        tuning=1 / decimation_and_delay(found.tuners)[0],
        frequency=1 / found.decimation,
    )
    front = [*offset_remover(parameters), *tuners(found.tuners, parameters), afc(**found.afc)]
    return [*front, tuner(**found.narrowing), loop(**found.loop), gate, report]


RECEIVER = Chain(TWIN, _plan, {"frequency": "reporter.frequency", "locked": "gate.present"})
