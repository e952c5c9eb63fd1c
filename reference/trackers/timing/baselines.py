"""Detectors that are told part of the truth, to show what blindness costs. Each returns a receiver's rows."""

import numpy as np

from reference.trackers.timing.model import LATENCY, SAMPLES_PER_SYMBOL, TimingParameters
from reference.trackers.timing.receiver import Receiver, interpolate
from reference.trackers.timing.scenario import Transmission
from reference.twin import READY, Columns


def known_timing(sent: Transmission, parameters: TimingParameters, seed: int) -> Columns:
    """The particle filter, sampling at the true delay."""
    return Receiver(parameters, seed, delay=sent.delay)(sent.samples)


def known_channel(sent: Transmission, parameters: TimingParameters, seed: int) -> Columns:
    """The particle filter, with the true gain in place of its Kalman filters' predictions."""
    return Receiver(parameters, seed, channel=sent.channel)(sent.samples)


def optimal(sent: Transmission, parameters: TimingParameters, seed: int) -> Columns:
    """Coherent detection at the true delay with the true gain, then differential decoding."""
    index = np.arange(len(sent.samples))
    symbol = index / SAMPLES_PER_SYMBOL + sent.delay
    centres = np.interp(np.arange(np.ceil(symbol[1]), symbol[-LATENCY - 1]), symbol, index)
    derotated = sent.samples * sent.channel.conj()
    signs = np.array([interpolate(derotated, centre).real >= 0 for centre in centres])

    rows = {name: np.zeros(len(index)) for name in ("bit", "delay", READY)}
    reporting = centres[1:].astype(np.int64) + LATENCY
    rows["bit"][reporting] = signs[1:] == signs[:-1]
    rows["delay"][reporting] = (sent.delay[reporting - LATENCY] + 0.5) % 1 - 0.5
    rows[READY][reporting] = 1
    return rows


BASELINES = {"known timing": known_timing, "known channel": known_channel, "optimal": optimal}
