"""Whole receivers: chains from a converter's samples to the answer. See docs/receivers.md."""

from fixedpoint.trackers.receiver import bpsk, carrier, fsk, gps

__all__ = ["METHODS"]

METHODS = {
    "bpsk": bpsk.RECEIVER,
    "fsk": fsk.RECEIVER,
    "carrier": carrier.RECEIVER,
    "gps": gps.RECEIVER,
}
