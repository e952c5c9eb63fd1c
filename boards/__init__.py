"""Board descriptions and firmware sources; building, emulating and flashing. See docs/boards.md."""

from boards.building.builder import build
from boards.description import Board, load, names
from boards.emulation.running import RunningBoard, start
from boards.errors import BoardError, BoardUsageError, DoesNotFit
from boards.flashing import flash
from boards.image import Image
from boards.project import firmware_files, generated_for

__all__ = [
    "Board",
    "BoardError",
    "BoardUsageError",
    "DoesNotFit",
    "Image",
    "RunningBoard",
    "build",
    "firmware_files",
    "flash",
    "generated_for",
    "load",
    "names",
    "start",
]
