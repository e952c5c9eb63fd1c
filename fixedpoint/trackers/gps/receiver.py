"""What every method does before its filters: wipe off the carrier, keep recent samples, and pace the rows."""

from typing import Any

from fixedpoint import Complex, Fixed, Flag, Record, Ring, index_format, kernel, phasor
from fixedpoint.trackers.gps.code import Code
from fixedpoint.trackers.gps.formats import CarrierPhase, Countdown, Input, Received

_Turns = Fixed(32, 32, rounding="floor", overflow="wrap")


def receiver_record(order: int) -> Any:
    """The part of the state that a method's filters share, for one order of the notch."""

    class Receiver(Record):
        """The signal as the filters see it."""

        carrier_phase: CarrierPhase
        received: Ring[Complex[Received], 1 + order]  # the latest samples, without their carrier
        filled: index_format(2 + order)  # how many of them there are
        countdown: Countdown  # samples until the next reported row
        code: Code  # a bit a chip

    return Receiver


@kernel
def receive(receiver: Any, params: Any, sample: Input) -> Flag:
    """Take a sample. Returns whether there are now enough for the notch."""
    carrier = phasor(_Turns(receiver.carrier_phase))
    receiver.received.push(Complex[Received](sample * carrier.conjugate()))
    receiver.carrier_phase = CarrierPhase(receiver.carrier_phase + params.carrier_step)
    receiver.filled = min(receiver.filled + 1, len(receiver.received))
    return receiver.filled == len(receiver.received)


@kernel
def is_row_due(receiver: Any, params: Any) -> Flag:
    """Whether this sample's estimate is to be reported."""
    countdown = receiver.countdown
    if countdown > 0:
        receiver.countdown = countdown - 1
        return Flag(0)
    receiver.countdown = max(params.report_samples - 1, 0)
    return Flag(1)
