"""`--block`, which the commands that build firmware share."""

from typing import Annotated

from hil.cli.options import option

Block = Annotated[
    int | None,
    option("--block", metavar="N", help="Call the library's _process on N samples at a time, not its _step."),
]
