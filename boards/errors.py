"""What can go wrong between a board's name and a running board."""


class BoardError(Exception):
    """A compiler, an emulator or a programmer is missing or has failed."""


class BoardUsageError(ValueError):
    """A board's name, its description or an option for it is wrong."""


class DoesNotFit(BoardError):
    """The firmware needs more of one memory, "flash" or "RAM", than the board has."""

    def __init__(self, board: str, memory: str, needed: int, available: int, detail: str = "") -> None:
        super().__init__(board, memory, needed, available, detail)
        self.board = board
        self.memory = memory
        self.needed = needed
        self.available = available
        self.detail = detail

    def __str__(self) -> str:
        detail = f" ({self.detail})" if self.detail else ""
        return (
            f"The firmware does not fit {self.board}: it needs {self.needed} bytes of {self.memory}{detail}, "
            f"and {self.available} are available."
        )
