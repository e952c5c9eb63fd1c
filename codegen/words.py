"""C's integer types, and pieces of C expression that know their type and precedence."""

import math
from dataclasses import dataclass

from fixedpoint.ir.nodes import Expr
from fixedpoint.language.formats import word_range

ATOM, UNARY, PRODUCT, SUM, OTHER = range(5)


@dataclass(frozen=True)
class Word:
    bits: int
    signed: bool

    @property
    def name(self) -> str:
        return f"{'' if self.signed else 'u'}int{self.bits}_t"

    @property
    def tag(self) -> str:
        """As in the names of primitives."""
        return f"{'i' if self.signed else 'u'}{self.bits}"

    @property
    def range(self) -> tuple[int, int]:
        return word_range(self.bits, self.signed)

    def holds(self, lo: int, hi: int) -> bool:
        return self.range[0] <= lo and hi <= self.range[1]


I32, U32, I64, U64 = WORDS = (Word(32, True), Word(32, False), Word(64, True), Word(64, False))


def word_for(lo: int, hi: int) -> Word:
    """The type to compute in. It is never plain `int`, which may have 16 bits."""
    return next((word for word in WORDS if word.holds(lo, hi)), U64)


def word_of(*values: Expr) -> Word:
    return word_for(min(value.lo for value in values), max(value.hi for value in values))


def fits(word: Word, *values: Expr) -> bool:
    return all(word.holds(value.lo, value.hi) for value in values)


@dataclass(frozen=True)
class Code:
    """A C expression. If it is `loose` its own type may be narrower than `word`, down to a 16-bit int."""

    text: str
    word: Word
    precedence: int = ATOM
    loose: bool = False
    literal: int | None = None
    note: str = ""  # what a literal stands for

    def within(self, precedence: int) -> str:
        """The text, in brackets unless it binds at least as tightly as `precedence`."""
        return self.text if self.precedence <= precedence else f"({self.text})"

    def cast(self, word: Word) -> "Code":
        """MISRA C forbids casting an operator's result to a wider type or another sign: a call does it."""
        is_widening = word.bits > self.word.bits or word.signed != self.word.signed
        if self.precedence <= UNARY or not is_widening or not self.word.bits:
            return Code(f"({word.name}){self.within(UNARY)}", word, UNARY)
        if word.bits > self.word.bits:
            return call(f"bt_widen_{self.word.tag}", Word(64, self.word.signed), self).to(word)
        turned = Word(self.word.bits, word.signed)
        made = call(f"bt_as_{turned.tag}", turned, self)
        return made if turned == word else made.cast(word)

    def to(self, word: Word) -> "Code":
        """The value modulo 2**bits, in a form that C converts to `word` silently."""
        if self.literal is not None:
            return literal(self.literal, word, self.note)
        if self.loose and word.signed and self.word.bits == 32:
            return Code(self.text, word, self.precedence, loose=True) if self.word.signed else self.cast(word)
        return self if self.word == word and not self.loose else self.cast(word)

    def firmly(self, word: Word) -> "Code":
        """The value with exactly the type `word`."""
        converted = self.to(word)
        return converted.cast(word) if converted.loose else converted


def literal(value: int, word: Word, note: str = "") -> Code:
    lo, hi = word.range
    value = (value - lo) % (hi - lo + 1) + lo
    for limits in WORDS:
        if limits.signed == word.signed and value and value in limits.range:
            return Code(
                f"{limits.name[:-2].upper()}_{'MIN' if value < 0 else 'MAX'}", word, ATOM, True, value
            )
    is_pattern = value > 255 and (value & value + 1 == 0 or value.bit_count() == 1)
    digits = f"0x{value:X}" if is_pattern and not word.signed else str(value)
    text = digits + "u" * (not word.signed) + f" /* {note} */" * bool(note)
    return Code(text, word, UNARY if value < 0 else ATOM, True, value, note)


def number(raw: int, frac: int, word: Word) -> Code:
    """A literal, with its real value beside it if that is another."""
    return literal(raw, word, f"{math.ldexp(raw, -frac):.9g}" if frac and abs(raw) > 1 else "")


def places_of(places: int) -> Code:
    """A shift count or a number of bits."""
    return literal(places, I32)


def call(function: str, word: Word, *arguments: Code | str) -> Code:
    return Code(f"{function}({', '.join(a if isinstance(a, str) else a.text for a in arguments)})", word)


def infix(op: str, left: Code, right: Code, word: Word) -> Code:
    """`left op right`, computed in `word`."""
    if op in ("<<", ">>"):
        return Code(f"{left.firmly(word).within(UNARY)} {op} {right.within(UNARY)}", word, OTHER)
    left, right = left.to(word), right.to(word)
    if left.loose and right.loose:
        left, right = (
            (left, right.cast(word))
            if right.literal is None and left.literal is not None
            else (left.cast(word), right)
        )
    precedence = {"*": PRODUCT, "+": SUM, "-": SUM}.get(op, OTHER)
    # Only a run of sums or of products goes without brackets.
    outer = (precedence if left.precedence == precedence != OTHER else UNARY, UNARY)
    return Code(f"{left.within(outer[0])} {op} {right.within(outer[1])}", word, precedence)
