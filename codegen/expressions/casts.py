"""The operations that lose bits: rounding, wrapping, saturating and dividing."""

from collections import Counter
from functools import cached_property

from codegen.expressions.access import COUNTER
from codegen.expressions.arithmetic import short_factors, word_factors
from codegen.expressions.conditions import Conditions
from codegen.words import (
    I32,
    I64,
    U32,
    U64,
    UNARY,
    Code,
    Word,
    call,
    fits,
    infix,
    literal,
    number,
    places_of,
    word_for,
    word_of,
)
from fixedpoint.ir import build, nodes, walk
from fixedpoint.ir.check import is_modular
from fixedpoint.ir.nodes import Binary, Const, Expr, Unary

_RULES = {  # for a positive and for a negative quotient's magnitude
    "floor": ("BT_DOWN", "BT_UP"),
    "half_up": ("BT_HALF_UP", "BT_HALF_DOWN"),
    "half_even": ("BT_HALF_EVEN", "BT_HALF_EVEN"),
}
_WRAPPING = {"+": "bt_wrapping_add", "-": "bt_wrapping_sub", "*": "bt_wrapping_mul"}


def _named(primitive: str, word: Word) -> str:
    return primitive if word == I32 else f"{primitive}_{word.tag}"


def _as_shift(node: Expr) -> tuple[Expr, int] | None:
    """A rounding by 1 to 31 places, as a value and the places by which to shift that down."""
    if not (
        isinstance(node, nodes.Round) and node.rounding != "half_even" and node.operand.frac - node.frac < 32
    ):
        return None
    source, places = node.operand, node.operand.frac - node.frac
    if node.rounding == "floor":
        return source, places
    raised = build.add(source, build.const(1 << (places - 1), source.frac))
    if places > 1 and fits(I32, source) and not fits(I32, raised):
        return build.add(build.rescale(source, node.frac + 1, "floor"), build.const(1, node.frac + 1)), 1
    return raised, places


def _source(factor: Expr) -> object:
    return factor.var if isinstance(factor, nodes.Read) else factor


class Casts(Conditions):
    def _before_rounding(self, node: nodes.Round) -> Code:
        """Compilers do well with a product's top word, and with adding a half unless a factor is shared."""
        factors = word_factors(node.operand)
        if not factors or node.operand.frac - node.frac >= 32:
            return self.value(node.operand)
        if node.rounding != "floor" and all(self._factor_uses[_source(each)] < 3 for each in factors):
            return self.value(node.operand)
        return call("bt_mul_alone", I64, *(self.value(each).to(I32) for each in factors))

    @cached_property
    def _factor_uses(self) -> Counter[object]:
        products = (node for node in walk.nodes(self.function.body) if isinstance(node, Binary))
        return Counter(_source(each) for product in products for each in word_factors(product))

    def _round(self, node: nodes.Round) -> Code:
        source, places = node.operand, node.operand.frac - node.frac
        if 16 <= places < 32 and node.rounding == "floor" and (factors := short_factors(source)):
            top = call("bt_mul_top", I32, *(self.value(each).to(I32) for each in factors))
            return infix(">>", top, places_of(places - 16), I32) if places > 16 else top
        if places == 32 and node.rounding == "half_up" and (factors := word_factors(source)):
            return call("bt_mul_rounded", I32, *(self.value(each).to(I32) for each in factors))
        operand, word = self._before_rounding(node), word_of(source)
        if node.rounding == "floor":
            return infix(">>", operand, places_of(min(places, word.bits - 1)), word)
        if node.rounding == "half_even":
            if places >= word.bits:
                half = Const(source.frac, 1 << (places - 1), 1 << (places - 1))
                return self._compare(nodes.Compare(0, 0, 1, ">", source, half))
            return call(f"bt_round_even_{word.tag}", word, operand.to(word), places_of(places))
        raised = word_for(source.lo, source.hi + (1 << (places - 1)))
        if (
            places < word.bits
            and raised.bits == word.bits
            and raised.holds(source.lo, source.hi + (1 << (places - 1)))
        ):
            return call(_named("bt_round", raised), raised, operand.to(raised), places_of(places))
        if places == 1:
            return call(f"bt_halve_{word.tag}", word, operand.to(word))
        return call(_named("bt_round_full", word), word, operand.to(word), places_of(min(places, word.bits)))

    def _wrapping(self, node: Expr) -> Code:
        """`node` modulo 2**32, as a signed word."""
        if isinstance(node, nodes.Wrap) and node.bits >= 32:
            return self._wrapping(node.operand)
        if (product := self._pair_product(node)) is not None:
            return product.to(I32)
        if fits(I32, node) or not is_modular(node) or isinstance(node, Const):
            code = (
                self.low_bits(node, U32)
                if isinstance(node, Const) and not fits(I32, node)
                else self.value(node)
            )
            return code.to(I32)
        if isinstance(node, Binary) and node.op in _WRAPPING:
            return call(_WRAPPING[node.op], I32, self._wrapping(node.left), self._wrapping(node.right))
        if isinstance(node, Unary) and node.op == "point":
            return self._wrapping(node.operand)
        return self.low_bits(node, U32).to(I32)

    def _wrap(self, node: nodes.Wrap) -> Code:
        word = Word(32 if node.bits <= 32 else 64, node.signed)
        unsigned, spare = Word(word.bits, False), word.bits - node.bits
        if word == I32:
            value = self._wrapping(node.operand)
            return call("bt_wrap", I32, value, places_of(node.bits)) if spare else value.firmly(word)
        if (
            word == U32
            and spare
            and fits(I32, node.operand)
            and (whole := self.value(node.operand)).word == I32
        ):
            return infix("&", whole, Code(f"0x{(1 << node.bits) - 1:X}", I32, loose=True), I32)
        low = self.low_bits(node.operand, unsigned)
        if spare == 0:
            return low.firmly(word)
        if node.signed:
            return call("bt_wrap_i64", word, low, places_of(node.bits))
        return infix("&", low, literal((1 << node.bits) - 1, unsigned), unsigned)

    def _saturate(self, node: nodes.Saturate) -> Code:
        source, form = node.operand, node.site.format
        operand, word = self.value(source), word_of(source)
        if source.hi < node.lo or source.lo > node.hi:
            result = word_of(node)
            limit = number(node.lo, node.frac, I64 if result.signed else U64)
            return call("bt_overflowed", U64, operand.to(U64), limit.to(U64), COUNTER).cast(result)
        if (narrowed := self._narrowed_product(node)) is not None:
            return narrowed
        both_ways = word == I32 and source.lo < node.lo and source.hi > node.hi
        if both_ways and form is not None and (node.lo, node.hi) == Word(form.bits, form.signed).range:
            if form.signed and (shifted := self._shift_of(source)) is not None and fits(I32, shifted[0]):
                value, places = self._halved_up(source, shifted[0], I32), places_of(shifted[1])
                return call("bt_saturate_shifted", I32, value, places, places_of(form.bits), COUNTER)
            name = "bt_saturate" if form.signed else "bt_saturate_unsigned"
            return call(name, I32, operand.to(I32), places_of(form.bits), COUNTER)
        result = word_of(node) if word.bits == 64 and word_of(node).bits == 32 else word
        result = U32 if result.bits == 32 and not word.signed else result
        # A limit that cannot be passed is given as the type's own, which the compiler drops.
        lo = node.lo if source.lo < node.lo else result.range[0]
        hi = node.hi if source.hi > node.hi else result.range[1]
        name = f"bt_limit_{word.tag}" + f"_to_{result.tag}" * (result != word)
        return call(
            name, result, operand.to(word), *(number(end, node.frac, result) for end in (lo, hi)), COUNTER
        )

    def _shift_of(self, node: Expr) -> tuple[Expr, int] | None:
        return None if self.types.floating else _as_shift(node)

    def _halved_up(self, rounded: Expr, raised: Expr, word: Word) -> Code:
        """`raised` is what `_as_shift` shifts down for `rounded`."""
        assert isinstance(rounded, nodes.Round)
        source = rounded.operand
        if rounded.rounding == "floor":
            return self._before_rounding(rounded).to(word)
        if raised.frac != source.frac:
            return self.value(raised).to(word)
        places = places_of(source.frac - rounded.frac)
        return call(_named("bt_add_half", word), word, self._before_rounding(rounded).to(word), places)

    def _narrowed_product(self, node: nodes.Saturate) -> Code | None:
        """A 64-bit value that is shifted into 32 bits. Its top word tells whether it fits."""
        rounded = node.operand
        if (shifted := self._shift_of(rounded)) is None:
            return None
        source, places = shifted
        if not (word_of(rounded).bits == 64 and fits(I64, source) and fits(I32, node)):
            return None
        lo = node.lo if rounded.lo < node.lo else I32.range[0]
        hi = node.hi if rounded.hi > node.hi else I32.range[1]
        if (lo, hi) != I32.range:
            return None  # narrower limits are one comparison of the whole value
        return call("bt_narrow", I32, self._halved_up(rounded, source, I64), places_of(places), COUNTER)

    def _divide(self, node: nodes.Divide) -> Code:
        bottom = Word(word_of(node.denominator).bits, False)
        top = Word(word_of(node.numerator, node.denominator).bits, False)
        positive, negative = _RULES[node.rounding]
        sign = self.condition(node.negative)
        rule = negative if node.negative.lo else positive
        if node.negative.lo != node.negative.hi and positive != negative:
            rule = f"{sign.within(UNARY)} ? {negative} : {positive}"
        operands = self.value(node.numerator).to(top), self.value(node.denominator).to(bottom)
        magnitude = call(f"bt_divide_{top.bits}_by_{bottom.bits}", top, *operands, rule)
        if build.is_value(node.negative, 0):
            return magnitude
        word = word_of(node)
        unsigned = Word(word.bits, False)
        return call(f"bt_negate_if_{unsigned.tag}", unsigned, magnitude.to(unsigned), sign).cast(word)
