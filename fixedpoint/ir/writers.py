"""Finds the source lines that write one number of a piece of storage."""

from fixedpoint.ir import walk
from fixedpoint.ir.nodes import Copy, Function, Invoke, Place, Read, Root, Store
from fixedpoint.language.shapes import Path
from fixedpoint.language.source import Line


def _leads_to(place: Place, root: Read | Root, path: Path) -> bool:
    return place.root is root and all(
        key == wanted if isinstance(key, str) else isinstance(wanted, int) and key.lo <= wanted <= key.hi
        for key, wanted in zip(place.path, path, strict=False)
    )


def writers(function: Function, root: Read | Root, path: Path) -> list[Line]:
    found: list[Line] = []
    for statement in walk.statements(function.body):
        if isinstance(statement, Store | Copy) and _leads_to(statement.place, root, path):
            found.append(statement.line)
        elif isinstance(statement, Invoke):
            for argument, parameter in zip(statement.arguments, statement.function.parameters, strict=True):
                if isinstance(argument, Place) and _leads_to(argument, root, path):
                    found += writers(statement.function, parameter, path[len(argument.path) :])
    return list(dict.fromkeys(found))
