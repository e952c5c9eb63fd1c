"""The host's end of the serial protocol: see docs/link.md and docs/wire-protocol.md."""

from hil.link.errors import (
    BoardBabbles,
    BoardCrashed,
    BoardReset,
    BoardSilent,
    LineTooNoisy,
    LinkError,
    PortBusy,
    PortLost,
    WrongImage,
)
from hil.link.exchange import Statistics
from hil.link.feeding import Portion
from hil.link.messages import Hello, Reply
from hil.link.session import Link, connect

__all__ = [
    "BoardBabbles",
    "BoardCrashed",
    "BoardReset",
    "BoardSilent",
    "Hello",
    "LineTooNoisy",
    "Link",
    "LinkError",
    "PortBusy",
    "PortLost",
    "Portion",
    "Reply",
    "Statistics",
    "WrongImage",
    "connect",
]
