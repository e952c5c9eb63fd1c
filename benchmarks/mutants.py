"""One-token faults in generated C, and one source that holds them all, to be chosen at run time."""

import re
from dataclasses import dataclass

SWAPS = {"+": "-", "-": "+", "+=": "-=", "-=": "+=", "<": ">", ">": "<", "<=": ">=", ">=": "<="}
VARIABLE = "BT_FAULT"  # of the environment: the index of the fault that is switched on

# C's operators, loosest first. Those of level 0 end an operand however they are spaced.
_LEVELS = (", ; { } return else", "= += -= ^= &= |=", "? : || && | ^ & == !=", "< > <= >=", "<< >>", "+ -")
_BINDING = {op: level for level, ops in enumerate(_LEVELS) for op in ops.split()}
_TOKEN = re.compile(r"/\*.*?\*/|^#[^\n]*|(\w+|->|\+\+|--|&&|\|\||(?:<<|>>|[-+*&|^<>=!])=?|\S)", re.S | re.M)
# Operands keep their types and are evaluated once, so a switch does what the edit would.
_SWITCHES = f"""#include <stdlib.h>
static int bt_fault = -1;
__attribute__((constructor)) static void bt_choose(void) {{ bt_fault = atoi(getenv("{VARIABLE}")); }}
#define BT_SWAP(left, k, op, other, right) ({{ __auto_type l##k = (left); __auto_type r##k = (right); \\
    bt_fault == k ? l##k other r##k : l##k op r##k; }})
#define BT_UPDATE(left, k, op, other, right) (bt_fault == k ? (left other (right)) : (left op (right)))
"""


@dataclass(frozen=True)
class Fault:
    start: int
    stop: int
    new: str
    operands: tuple[int, int] | None  # the span of both; None where C wants a constant

    def applied(self, source: str) -> str:
        return source[: self.start] + self.new + source[self.stop :]

    def shown(self, source: str) -> str:
        before, after = source[: self.start].rpartition("\n")[2], source[self.stop :].partition("\n")[0]
        if before.lstrip().startswith("for "):  # which says little without its body
            after += " " + source[self.stop :].split("\n", 2)[1].strip()
        return f"{before.lstrip()}[{source[self.start : self.stop]} to {self.new}]{after}"


def faults_of(source: str) -> list[Fault]:
    """`+` for `-`, `<` for `>`, or the reverse, and each shift by a literal by one more."""
    tokens = [match for match in _TOKEN.finditer(source) if match[1]]
    faults, statement, depth = [], 0, 0
    for index, token in enumerate(tokens):
        depth += (token[0] == "{") - (token[0] == "}")
        statement = index + 1 if token[0] in ";{}" else statement
        if not _is_spaced(source, token):
            continue
        if token[0] in SWAPS:
            changed, new = token, SWAPS[token[0]]
        elif token[0] in ("<<", ">>") and (places := re.fullmatch(r"(\d+)(u?)", tokens[index + 1][0])):
            changed, new = tokens[index + 1], f"{int(places[1]) + 1}{places[2]}"
        else:
            continue
        before = " ".join(each[0] for each in tokens[statement:index])
        is_constant = depth == 0 or re.match(r"static |(?!return)\w+ [\w ]+\[[^=]*$", before)
        ends = (_end(source, tokens, index, -1).start(), _end(source, tokens, index, 1).end())
        faults.append(Fault(*changed.span(), new, None if is_constant else ends))
    return faults


def _is_spaced(source: str, token: re.Match[str]) -> bool:
    """The generator writes a space on both sides of a binary operator only."""
    return source[token.start() - 1].isspace() and source[token.end()].isspace()


def _end(source: str, tokens: list[re.Match[str]], operator: int, way: int) -> re.Match[str]:
    """The farthest token of the operand on one side. Operators that bind alike group to the left."""
    level, depth, index = _BINDING[tokens[operator][0]] - (way < 0), 0, operator
    while True:
        token = tokens[index + way]
        depth += way * ((token[0] in "([") - (token[0] in ")]"))
        binding = _BINDING.get(token[0], 99)
        if depth < 0 or (depth == 0 and binding <= level and (binding == 0 or _is_spaced(source, token))):
            return tokens[index]
        index += way


def with_switches(source: str, faults: list[Fault]) -> str:
    """`source` with every fault that has operands, each behind a test of its index. It needs GNU C."""
    edits = []
    for index, fault in enumerate(faults):
        old = source[fault.start : fault.stop]
        if fault.operands and old in SWAPS:
            first, last = fault.operands
            macro = "BT_UPDATE(" if old in ("+=", "-=") else "BT_SWAP("
            middle = f", {index}, {old}, {fault.new},"
            edits += [
                (first, first, -last, macro),
                (fault.start, fault.stop, 0, middle),
                (last, last, 0, ")"),
            ]
        elif fault.operands:
            edits.append((fault.start, fault.stop, 0, f"(bt_fault == {index} ? {fault.new} : {old})"))
    pieces, done = [_SWITCHES], 0
    for start, stop, _, text in sorted(edits):
        pieces += [source[done:start], text]
        done = stop
    return "".join([*pieces, source[done:]])
