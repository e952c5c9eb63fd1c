"""A serial line that fails in named ways, to put in front of a running board. See docs/link.md."""

from hil.link.fake.line import FakeLine, Mode
from hil.link.fake.modes import (
    After,
    Babble,
    Chatter,
    Cut,
    Damage,
    Deaf,
    Loopback,
    Paced,
    Reset,
    SlowReader,
    Unplug,
    UsbPackets,
)

__all__ = [
    "After",
    "Babble",
    "Chatter",
    "Cut",
    "Damage",
    "Deaf",
    "FakeLine",
    "Loopback",
    "Mode",
    "Paced",
    "Reset",
    "SlowReader",
    "Unplug",
    "UsbPackets",
]
