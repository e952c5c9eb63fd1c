"""Complex values with 16-bit parts, as operations on `bt_pair`."""

from functools import cached_property

from codegen.expressions.access import COUNTER, Access
from codegen.expressions.packing import Held, Joined, Lanes, Narrowed, Packed, Packing, Stored
from codegen.expressions.pairs import Pairs
from codegen.words import (
    I32,
    I64,
    U32,
    Code,
    call,
    infix,
    literal,
    word_for,
    word_of,
)
from fixedpoint.ir import nodes
from fixedpoint.ir.nodes import Binary, Const, Expr


class PackedPairs(Access):
    @cached_property
    def packing(self) -> Packing:
        return Packing(self.function)

    def pair(self, value: Packed) -> str:
        """Code of type `bt_pair`."""
        match value:
            case Stored(place):
                return f"bt_pair_at(&{self.place(place)}, {self.memory_of(place)})"
            case Held(real):
                return self.variable(real)
            case Lanes(name, operands):
                given = [*map(self.pair, operands), *[COUNTER] * name.startswith("limited")]
                return f"bt_pair_{name}({', '.join(given)})"
            case Narrowed(real, imag, places):
                return call(
                    "bt_pair_from", U32, self.low_bits(real, U32), self.low_bits(imag, U32), str(places)
                ).text
            case Joined(real, imag):
                return f"bt_pair_of({self.as_word(real, I32)}, {self.as_word(imag, I32)})"

    def _pair_product(self, node: Expr) -> Code | None:
        """The low 32 bits of a sum that holds one part of a product of two pairs."""
        if not (isinstance(node, Binary) and node.op in ("+", "-")) or not (
            found := self.packing.product(node)
        ):
            return None
        (name, first, second), others = found
        rest = literal(0, U32)
        for place, (sign, term) in enumerate(others):
            # A constant here is mostly the half that rounds, whose real value tells nothing.
            bits = literal(term.lo, U32) if isinstance(term, Const) else self.low_bits(term, U32)
            rest = bits if place == 0 and sign > 0 else infix("+" if sign > 0 else "-", rest, bits, U32)
        return call(f"bt_pair_{name}", U32, self.pair(first), self.pair(second), rest)

    def _read(self, node: nodes.Read) -> Code:
        if (real := self.packing.owner.get(node.var)) is not None:
            return call("bt_real" if node.var == real else "bt_imag", I32, self.variable(real))
        return Code(self.variable(node.var), word_for(*self.ranges[node.var]))

    @cached_property
    def _pairs(self) -> Pairs:
        return Pairs(self.function)

    def _complex_product(self, node: Expr) -> Code | None:
        """One part of a complex product, whether or not its factors are packed."""
        word = word_of(node)
        if word.bits == 32 and (product := self._pair_product(node)) is not None:
            return product.to(word)
        if (found := self._pairs.product(node)) is None:
            return None
        (name, parts), wide = found, word != I32
        return call(
            f"bt_{name}{'_wide' * wide}", I64 if wide else I32, *(self.value(p).to(I32) for p in parts)
        )
