"""The latest samples of a signal, newest first, kept in whichever way costs less."""

from typing import Any

from fixedpoint import Array, Ring, kernel, unrolled

# Up to here, moving every item along costs less than working out each one's place in a ring.
_MOST_MOVED = 8


def history(Item: Any, length: int) -> tuple[Any, Any]:
    """A type that holds at least `length` items, and the kernel `remember(past, item)`."""
    is_moved = length <= _MOST_MOVED

    @kernel
    def remember(past: Any, item: Item) -> None:
        if is_moved:
            for age in unrolled(range(length - 1, 0, -1)):
                past[age] = past[age - 1]
            past[0] = item
        else:
            past.push(item)

    return Array[Item, length] if is_moved else Ring[Item, 1 << (length - 1).bit_length()], remember
