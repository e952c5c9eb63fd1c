"""Templates for C and build files."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import jinja2


@cache
def templates_in(folder: Path) -> "jinja2.Environment":
    """The same object each time, since it keeps the templates that it has compiled. It escapes nothing."""
    import jinja2  # Here, so that listing boards and starting an emulator do not wait for it.

    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
