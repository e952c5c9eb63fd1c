"""Decides when a board has been waited for long enough, and what its symptoms say."""

import time

from hil.link.errors import BoardBabbles, BoardSilent, LineTooNoisy, LinkError

TIMEOUT_VARIABLE = "BITTRUE_LINK_TIMEOUT"
# A longer gap between two looks at the port means that this process was stopped or starved of CPU,
# and an emulator beside it too. The board is not blamed for that.
_LONGEST_COUNTED_GAP = 0.5
_EXCERPT_BYTES = 60


class Watchdog:
    """Counts only time spent waiting for the board, not time the caller spends between replies."""

    def __init__(self, port: str, baud: int, timeout: float) -> None:
        self.timeout = timeout
        self.allowance = 0.0  # seconds that the work in hand may take, if that is more than the timeout
        self.now = 0.0  # seconds waited in all
        self.hears_itself = False
        self.last_noise = b""
        self._port = port
        self._baud = baud
        self._looked = time.monotonic()
        self._greeted = False
        self._progress_at = 0.0
        self._bytes_at = self._notice_at = -timeout

    def resume(self) -> None:
        self._looked = time.monotonic()

    def tick(self) -> None:
        previous, self._looked = self._looked, time.monotonic()
        self.now += min(self._looked - previous, _LONGEST_COUNTED_GAP)

    @property
    def limit(self) -> float:
        return max(self.timeout, self.allowance)

    @property
    def seconds_left(self) -> float:
        return self._progress_at + self.limit - self.now

    def saw_bytes(self) -> None:
        self._bytes_at = self.now

    def saw_notice(self) -> None:
        self._notice_at = self.now

    def saw_progress(self) -> None:
        self._greeted = True
        self._progress_at = self.now
        self.last_noise = b""

    def verdict(self, unfinished: bytes) -> LinkError:
        """The error to end with. Only the later half of the wait counts: a board's last frames
        before it died say nothing of what it is doing now."""
        lately = self.now - self.limit / 2
        waited = f"{self.timeout:g} s" if self.limit == self.timeout else f"{self.limit:,.1f} s"
        noise = (unfinished or self.last_noise)[-_EXCERPT_BYTES:]
        if self.hears_itself:
            return BoardSilent(
                f"No board answers on {self._port}, which only echoes what is sent to it. "
                "Check that TX is not wired to RX, and that the board runs bittrue's firmware."
            )
        if self._notice_at > lately:
            return LineTooNoisy(
                f"The board on {self._port} is alive, but the line has damaged every exchange for "
                f"{waited}. Check the cable and its ground, lower --baud, and check that the board "
                "really holds BT_RX_BUFFER bytes."
            )
        if self._bytes_at > lately:
            return BoardBabbles(
                f"The board on {self._port} is babbling: for {waited} it has sent bytes but no answer "
                f"(the last were {noise or bytes(1)!r}). Check that it runs bittrue's firmware at "
                f"{self._baud} baud (--baud), and that nothing else prints to this UART."
            )
        last_words = f" after it sent {noise!r}" if noise else ""
        if not self._greeted:
            return BoardSilent(
                f"The board on {self._port} is silent: no answer in {waited}{last_words}. Check the port, "
                f"the wiring and the rate ({self._baud} baud), and flash it with `bittrue flash`."
            )
        return BoardSilent(
            f"The board on {self._port} has been silent for {waited}{last_words}: its firmware has hung "
            f"or the line is cut. If a single step really takes that long, set {TIMEOUT_VARIABLE} to "
            "more seconds."
        )
