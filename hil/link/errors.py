"""Why a link ended. None of these says anything about whether the board computes the right bits."""


class LinkError(Exception):
    """The board could not be reached, or stopped answering."""

    samples: int = 0
    """How many samples of the current run had been answered before the fault."""


class PortBusy(LinkError):
    """Another run or program holds the port."""


class PortLost(LinkError):
    """The port failed while open, as when its cable is pulled."""


class WrongImage(LinkError):
    """The board runs another tracker, another build or another version of the protocol."""


class BoardReset(LinkError):
    """The board has forgotten the run."""


class BoardCrashed(LinkError):
    """The firmware reported a fault, or its emulator ended."""


class BoardSilent(LinkError):
    """Nothing came from the board for too long."""


class BoardBabbles(LinkError):
    """Bytes kept coming, and none of them was an answer."""


class LineTooNoisy(LinkError):
    """The board is alive, but no request and its reply both got through."""
