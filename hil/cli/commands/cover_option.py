"""`--cover`, which `verify` and `vectors save` share."""

from typing import Annotated

from hil.cli.options import option

Cover = Annotated[
    bool, option("--cover", help="Add short runs that reach the code that the signal does not.")
]
