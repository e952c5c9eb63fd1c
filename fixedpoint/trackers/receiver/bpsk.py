"""`receiver:bpsk`: a tuner that follows the carrier, a matched filter, and one of three detectors."""

import math

from fixedpoint import Chain, Tracker
from fixedpoint.blocks import afc, agc, costas, fir, gardner, resampler
from fixedpoint.trackers.receiver.stages import (
    amplifier,
    dater,
    decoder,
    gate,
    matcher,
    offset_remover,
    reporter,
    tuners,
    watcher,
)
from fixedpoint.trackers.timing import METHODS as TIMING
from reference.blocks.resampler import length
from reference.trackers.receiver.bpsk import TWIN, BpskParameters, Layout, layout
from reference.trackers.receiver.common import decimation_and_delay
from reference.trackers.timing.model import SAMPLES_PER_SYMBOL


def _particles(parameters: BpskParameters, found: Layout, report: Tracker) -> list[Tracker]:
    working = found.samples_per_symbol
    # Between its symbols' centres the signal has less than their power, which the amplifier must bring to 1.
    stages = [agc(level=0.25 * math.sqrt(1 - parameters.rolloff / 4), average=48 * working)]
    delay = found.delay
    if abs(working / SAMPLES_PER_SYMBOL - 1) > 1e-4:
        stages.append(resampler(ratio=SAMPLES_PER_SYMBOL / working, taps=6))
        delay += found.decimation * (length(stages[-1].twin.defaults) - 1) / 2
    detector = TIMING["robust"](
        particles=parameters.particles,
        noise_variance=parameters.noise_variance,
        rolloff=parameters.rolloff,
        delay_memory=1,
    )
    age = found.decimation * working / SAMPLES_PER_SYMBOL
    return [*stages, watcher, gate, amplifier, detector, dater, report(age=age, delay=delay)]


def _plan(parameters: BpskParameters) -> list[Tracker]:
    found = layout(parameters)
    front = [
        *([] if found.is_lean else offset_remover(parameters)),
        *tuners(found.tuners, parameters),
        afc(**found.afc),
        (matcher if found.is_lean else fir)(taps=found.matched),
    ]
    report = reporter(
        takes="tuning age",
        centre=parameters.centre if found.tuners else 0,
        tuning=1 / decimation_and_delay(found.tuners)[0],
        age=found.decimation,
        delay=found.delay,
        skipped=math.ceil(found.delay * parameters.baud / parameters.sample_rate + 0.5),
    )
    if parameters.detector == "particles":
        return front + _particles(parameters, found, report)
    front += [
        gardner(samples_per_symbol=found.samples_per_symbol),
        gate,
    ]
    if parameters.detector == "differential":
        return [*front, decoder(coherent=False), report]
    report = report(takes="tuning frequency age", frequency=parameters.baud / parameters.sample_rate)
    return [*front, costas(bandwidth=parameters.loop_bandwidth, span=0.03), decoder, report]


def _columns(parameters: BpskParameters) -> dict[str, str]:
    bit, symbol = {
        "costas": ("decoder.bit", "costas.output"),
        "differential": ("decoder.bit", "gardner.output"),
        "particles": ("timing.bit", "watcher.symbol"),
    }[parameters.detector]
    return {
        "bit": bit,
        "locked": "gate.present",
        "frequency": "reporter.frequency",
        "symbol": symbol,
        "age": "reporter.age",
    }


RECEIVER = Chain(TWIN, _plan, _columns)
