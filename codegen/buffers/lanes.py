"""The buffers between segments, and the segments themselves."""

from dataclasses import dataclass, field

from fixedpoint.ir import build
from fixedpoint.ir.nodes import Block, Dot, Expr, Place, Root
from fixedpoint.language.shapes import Sequence, Shape


@dataclass(eq=False)
class Lane:
    """A buffer with `width` items for each row. Its `root` is the row that a loop has reached."""

    name: str
    item: Shape
    width: int = 1

    def __post_init__(self) -> None:
        self.root = Root(self.name, Sequence(self.item, self.width), "argument", read_only=True)

    def at(self, within: Expr = build.ZERO) -> Place:
        return Place(self.root, (within,))


@dataclass(eq=False)
class Loop:
    """Runs `body` for each row. It fills `gives`, or else the library's output."""

    takes: list[Lane]
    body: Block = field(default_factory=list)
    gives: list[Lane] = field(default_factory=list)
    # Where the body begins by pushing: the ring, which takes the first lane, and the products with it.
    ring: Place | None = None
    dots: list[Dot] = field(default_factory=list)


@dataclass(eq=False)
class Framing:
    """Hands on whole frames of its first lane, and of the others the item that goes with a frame's last."""

    takes: list[Lane]
    collector: Place
    length: int


Segment = Loop | Framing
