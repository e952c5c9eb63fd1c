"""Removes lines that a person would not write: loops of one trip, copies of results, and trivial indices."""

from collections import Counter

from fixedpoint.ir import build, walk
from fixedpoint.ir.nodes import (
    INDEX,
    Assign,
    Binary,
    Block,
    Const,
    For,
    Function,
    Invoke,
    Jump,
    Read,
    Stmt,
    Var,
)

_MOST_REPEATED_NODES = 5  # as in `4 * group + 1`


def open_single_trips(block: Block) -> None:
    for position in reversed(range(len(block))):
        loop = block[position]
        for inner in walk.blocks(loop):
            open_single_trips(inner)
        if not (isinstance(loop, For) and isinstance(loop.start, Const) and isinstance(loop.stop, Const)):
            continue
        if loop.trips == 1 and not any(isinstance(each, Jump) for each in walk.statements(loop.body)):
            walk.substitute(loop.body, loop.counter, build.const(loop.start.lo))
            block[position : position + 1] = loop.body


def shorten(function: Function) -> None:
    uses = walk.use_counts(function)
    definitions = Counter(var for each in walk.statements(function.body) for var in walk.assigned(each))
    definitions.update(parameter.var for parameter in function.parameters if isinstance(parameter, Read))
    for block in walk.all_blocks(function):
        for statement in list(block):
            if isinstance(statement, Assign):
                _absorb_copy(block, statement, uses, definitions)
        for statement in reversed(list(block)):
            if isinstance(statement, Assign) and statement.var.temporary and definitions[statement.var] == 1:
                _place_index(block, statement, uses)


def _sets(statement: Stmt) -> list[Var]:
    return [var for each in walk.statements([statement]) for var in walk.assigned(each)]


def _reads(block: Block) -> list[Var]:
    return [node.var for node in walk.nodes(block) if isinstance(node, Read)]


def _absorb_copy(block: Block, copy: Assign, uses: Counter[Var], definitions: Counter[Var]) -> None:
    """`f(&t); ...; x = t` becomes `f(&x); ...`, and likewise where an `if` sets `t`."""
    if not (isinstance(copy.value, Read) and copy.value.var.temporary and uses[copy.value.var] == 1):
        return
    source, end = copy.value.var, block.index(copy)
    start = next((at for at in reversed(range(end)) if source in _sets(block[at])), None)
    if start is None or _sets(block[start]).count(source) != definitions[source]:
        return
    maker, between = block[start], block[start + 1 : end]
    # A result is passed by pointer, so its variable must have just the result's type.
    calls = (each for each in walk.statements([maker]) if isinstance(each, Invoke))
    if definitions[copy.var] > 1 and any(source in each.results and each.results[1:] for each in calls):
        return
    watching = between if isinstance(maker, Invoke | Assign) else [maker, *between]
    is_touched = copy.var in _reads(watching) or any(copy.var in _sets(each) for each in block[start:end])
    if not is_touched and not any(isinstance(each, Jump) for each in walk.statements(block[start:end])):
        walk.rename([maker], {source: copy.var})
        definitions[copy.var] += definitions[source] - 1
        del block[end]


def _place_index(block: Block, definition: Assign, uses: Counter[Var]) -> None:
    """Write a trivial index where it is used, and work out another just before that."""
    var, value, position = definition.var, definition.value, block.index(definition)
    if not var.name.endswith(INDEX) or walk.has_effect(value):
        return
    users = [at for at in range(position + 1, len(block)) if var in _reads([block[at]])]
    if not users:
        return
    parts, span = walk.tree(value), block[position + 1 : users[-1] + 1]
    is_trivial = len(parts) <= _MOST_REPEATED_NODES and all(
        isinstance(p, Binary | Read | Const) for p in parts
    )
    is_steady = not set(walk.reads(value)).intersection(each for later in span for each in _sets(later))
    if is_trivial and is_steady and _reads(span).count(var) == uses[var]:
        walk.substitute(span, var, value)
        del block[position]
    elif is_steady and all(isinstance(each, Assign) for each in block[position : users[0]]):
        block.insert(users[0] - 1, block.pop(position))
