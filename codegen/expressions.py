"""IR expressions as C. Intervals choose each operation's type, so that nothing overflows."""

from functools import cached_property
from typing import Any

from codegen.declarations import Types, stored_word
from codegen.packing import Held, Joined, Lanes, Narrowed, Packed, Packing, Stored
from codegen.pairs import Pairs
from codegen.text import Namer
from codegen.words import (
    ATOM,
    I32,
    I64,
    OTHER,
    U32,
    U64,
    UNARY,
    Code,
    Word,
    call,
    infix,
    literal,
    number,
    word_for,
)
from fixedpoint.ir import build, nodes, walk
from fixedpoint.ir.check import is_modular
from fixedpoint.ir.nodes import Binary, Const, Expr, Place, Unary, Var
from fixedpoint.language.formats import Format
from fixedpoint.language.shapes import Sequence, Struct, items_of, leaves, part_of

COUNTER = "saturations"
_RULES = {  # for a positive and for a negative quotient's magnitude
    "floor": ("BT_DOWN", "BT_UP"),
    "half_up": ("BT_HALF_UP", "BT_HALF_DOWN"),
    "half_even": ("BT_HALF_EVEN", "BT_HALF_EVEN"),
}
_WRAPPING = {"+": "bt_wrapping_add", "-": "bt_wrapping_sub", "*": "bt_wrapping_mul"}


def _named(primitive: str, word: Word) -> str:
    return primitive if word == I32 else f"{primitive}_{word.tag}"


def word_of(*values: Expr) -> Word:
    return word_for(min(value.lo for value in values), max(value.hi for value in values))


def _fits(word: Word, *values: Expr) -> bool:
    return all(word.holds(value.lo, value.hi) for value in values)


def _count(places: int) -> Code:
    return literal(places, I32)


def _clamped(node: Binary, word: Word) -> Expr | None:
    """What `node` keeps within the range of `word`."""
    inner, (least, greatest) = node.left, word.range
    if not (node.op == "min" and build.is_value(node.right, greatest) and isinstance(inner, Binary)):
        return None
    return inner.left if inner.op == "max" and build.is_value(inner.right, least) else None


def _clamped_to_short(node: Binary) -> Expr | None:
    value = _clamped(node, Word(16, True))
    return value if value is not None and _fits(I32, value) else None


def _clamped_sum(node: Binary) -> Binary | None:
    """The sum of two 32-bit values, if `node` keeps it within 32 bits."""
    total = _clamped(node, I32)
    return (
        total
        if isinstance(total, Binary) and total.op == "+" and _fits(I32, total.left, total.right)
        else None
    )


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
    if places > 1 and _fits(I32, source) and not _fits(I32, raised):
        return build.add(build.rescale(source, node.frac + 1, "floor"), build.const(1, node.frac + 1)), 1
    return raised, places


def _counter_names(block: nodes.Block, enclosing: tuple[str, ...]) -> dict[Var, str]:
    found = {}
    for statement in block:
        inner = enclosing
        if isinstance(statement, nodes.For):
            hint = statement.counter.name
            options = [*"ijk"] * (hint == "i") + [
                hint + "_inner" * depth for depth in range(len(enclosing) + 1)
            ]
            found[statement.counter] = name = next(each for each in options if each not in enclosing)
            inner += (name,)
        for body in walk.blocks(statement):
            found |= _counter_names(body, inner)
    return found


def _junction(node: nodes.Select) -> tuple[str, Expr] | None:
    """The operator and the second operand, if `node` is an `and` or an `or` that has no effect."""
    if not (build.is_boolean(node.chosen) and build.is_boolean(node.otherwise)):
        return None
    for op, constant, arm, other in (
        ("&&", 0, node.otherwise, node.chosen),
        ("||", 1, node.chosen, node.otherwise),
    ):
        if build.is_value(arm, constant) and not isinstance(other, Const) and not walk.has_effect(other):
            return op, other
    return None


class Expressions:
    """The expressions of one function."""

    def __init__(self, function: nodes.Function, types: Types, outer: Namer) -> None:
        self.function, self.types, self.outer = function, types, outer
        self.names = Namer(outer.taken | {COUNTER})
        self.ranges = walk.variable_ranges(function)
        self._pairs = Pairs(function)
        self._counters = _counter_names(function.body, ())

    @cached_property
    def packing(self) -> Packing:
        return Packing(self.function)

    def pair_variable(self, real: Var) -> str:
        return self.names((real, "pair"), real.name.rpartition(".")[0] or "pair")

    def pair(self, value: Packed) -> str:
        """Code of type `bt_pair`."""
        match value:
            case Stored(place):
                return f"bt_pair_at(&{self.place(place)}, {self.memory_of(place)})"
            case Held(real):
                return self.pair_variable(real)
            case Lanes(name, operands):
                given = [*map(self.pair, operands), *[COUNTER] * name.startswith("limited")]
                return f"bt_pair_{name}({', '.join(given)})"
            case Narrowed(real, imag, places):
                return call(
                    "bt_pair_from", U32, self.low_bits(real, U32), self.low_bits(imag, U32), str(places)
                ).text
            case Joined(real, imag):
                return f"bt_pair_of({self.as_word(real, I32)}, {self.as_word(imag, I32)})"

    @staticmethod
    def memory_of(place: Place) -> str:
        return "BT_IN_RAM" if place.root.constant is None else "BT_IN_ROM"

    def _pair_product(self, node: Expr) -> Code | None:
        """The low 32 bits of a sum that holds one part of a product of two pairs."""
        if not (isinstance(node, Binary) and node.op in ("+", "-")) or not (
            found := self.packing.product(node)
        ):
            return None
        (name, first, second), others = found
        rest = literal(0, U32)
        for place, (sign, term) in enumerate(others):
            bits = self.low_bits(term, U32)
            rest = bits if place == 0 and sign > 0 else infix("+" if sign > 0 else "-", rest, bits, U32)
        return call(f"bt_pair_{name}", U32, self.pair(first), self.pair(second), rest)

    def variable(self, var: Var) -> str:
        # Loops that follow each other share their counter's name.
        key = self._counters.get(var, var)
        return self.names(key, key if isinstance(key, str) else var.name)

    def variable_type(self, var: Var) -> str:
        return word_for(*self.ranges[var]).name

    def result_type(self, result: Expr) -> str:
        return word_of(result).name

    def storage(self, root: nodes.Root) -> str:
        if root.kind == "constant":
            return self.outer(root, root.name)
        return self.names(root, self.function.local_names.get(root, root.name))

    def place(self, place: Place) -> str:
        text, shape = self.storage(place.root), place.root.shape
        through_pointer = place.root.kind in ("argument", "result") and isinstance(shape, Struct)
        if through_pointer and not place.path:
            return f"*{text}"
        for position, key in enumerate(place.path):
            if isinstance(key, str):
                assert isinstance(shape, Struct)
                text += ("->" if through_pointer and position == 0 else ".") + self.types.field(shape, key)
            else:
                text += f"[{self.value(key).text}]"
            shape = part_of(shape, key)
        return text

    def as_word(self, value: Expr, word: Word) -> str:
        return self.value(value).to(word).text

    def as_variable(self, value: Expr, var: Var) -> str:
        return self.as_word(value, word_for(*self.ranges[var]))

    def as_result(self, value: Expr, result: Expr) -> str:
        return self.as_word(value, word_of(result))

    def as_stored(self, value: Expr, form: Format) -> str:
        word, code = stored_word(form), self.value(value)
        if word.bits >= 32:
            return code.to(word).text
        is_copy = isinstance(value, nodes.Load) and self.types.name(value.place.shape) == word.name  # type: ignore[arg-type]
        if is_copy:
            return self.loaded(value.place)  # type: ignore[attr-defined]
        if isinstance(value, Const):
            return number(value.lo, value.frac, Word(32, word.signed)).text
        return code.cast(word).text

    def arguments(self, callee: nodes.Function, given: tuple[Expr | Place, ...]) -> list[str]:
        inner = type(self)(callee, self.types, self.outer)
        texts = []
        for argument, parameter in zip(given, callee.parameters, strict=True):
            if isinstance(argument, Place):
                text = self.place(argument)
                is_array = isinstance(argument.shape, Sequence)
                texts.append(text if is_array else text[1:] if text[0] == "*" else f"&{text}")
            else:
                assert isinstance(parameter, nodes.Read)
                texts.append(self.passed(argument, parameter, inner))
        return texts

    def passed(self, argument: Expr, parameter: nodes.Read, callee: "Expressions") -> str:
        return self.as_word(argument, word_for(*callee.ranges[parameter.var]))

    def call(self, callee: nodes.Function, given: tuple[Expr | Place, ...], *results: str) -> str:
        texts = [*self.arguments(callee, given), *results] + [COUNTER] * callee.counts
        return f"{self.outer(callee, callee.name, '_fx')}({', '.join(texts)})"

    def value(self, node: Expr) -> Code:
        """Code whose value is exactly that of `node`."""
        if word_of(node).bits == 32 and (product := self._pair_product(node)) is not None:
            return product.to(word_of(node))
        if (found := self._pairs.product(node)) is not None:
            (name, parts), word = found, word_of(node)
            wide = word != I32
            return call(
                f"bt_{name}{'_wide' * wide}", I64 if wide else I32, *(self.value(p).to(I32) for p in parts)
            )
        if is_modular(node):
            word = word_of(node)
            if self._is_direct(node, word):
                return self._arithmetic(node, word, lambda operand, _: self.value(operand))
            code = self.low_bits(node, Word(word.bits, False))
            return code if node.lo >= 0 else code.cast(word)
        return getattr(self, "_" + type(node).__name__.lower())(node)

    @staticmethod
    def _is_direct(node: Expr, word: Word) -> bool:
        """Whether `word` holds the operands and the result, so that C's operator does the job as it is."""
        if isinstance(node, Binary):
            return node.op != "<<" and _fits(word, node, node.left, node.right)
        assert isinstance(node, Unary)
        factor_fits = node.op != "align" or node.frac - node.operand.frac < word.bits - 1
        return factor_fits and _fits(word, node, node.operand) and (word.signed or node.op != "-")

    def low_bits(self, node: Expr, word: Word) -> Code:
        """`node` modulo 2**bits, as the unsigned `word`."""
        if isinstance(node, nodes.Wrap) and node.bits >= word.bits:
            return self.low_bits(node.operand, word)
        if isinstance(node, Const):
            return number(node.lo, node.frac, word)
        if word.bits == 32 and (product := self._pair_product(node)) is not None:
            return product
        if is_modular(node) and not (
            word_of(node).bits <= word.bits and self._is_direct(node, word_of(node))
        ):
            return self._arithmetic(node, word, self.low_bits)
        return self.value(node).to(word)

    def _arithmetic(self, node: Expr, word: Word, operand: Any) -> Code:
        if isinstance(node, Unary):
            inner = operand(node.operand, word)
            if node.op == "point":
                return inner
            if node.op == "-":
                negated = Code(f"-{inner.firmly(word).within(ATOM)}", word, UNARY)
                return negated if word.signed else infix("-", literal(0, word), inner.firmly(word), word)
            places = node.frac - node.operand.frac
            if places >= word.bits:
                return infix("*", inner, literal(0, word), word)
            # Shifting a negative number left is undefined in C; compilers shift for this product.
            if word.signed and node.operand.lo < 0:
                return infix("*", inner, literal(1 << places, word), word)
            return infix("<<", inner, _count(places), word)
        assert isinstance(node, Binary)
        if node.op == "<<":
            if word.bits == 32 and node.right.hi < 32:
                return infix("<<", operand(node.left, word), self.value(node.right), word)
            return call(
                "bt_shift_left_u64", U64, self.low_bits(node.left, U64), self.value(node.right).to(I32)
            ).to(word)
        if node.op == "*" and word.bits == 64:
            return self._long_product(node.left, node.right).to(word)
        return infix(node.op, operand(node.left, word), operand(node.right, word), word)

    def _long_product(self, left: Expr, right: Expr) -> Code:
        """The low 64 bits of a product, by the cheapest multiplication that its operands allow."""
        short = Word(16, True)
        for name, result, first, second in (
            ("bt_mul_short", I64, I32, short),
            ("bt_mul", I64, I32, I32),
            ("bt_mul_unsigned", U64, U32, U32),
            ("bt_mul_mixed", I64, I32, U32),
        ):
            for a, b in ((left, right), (right, left)):
                if _fits(first, a) and _fits(second, b):
                    factor = self.value(b).to(Word(32, second.signed))
                    return call(name, result, self.value(a).to(first), factor)
        return call("bt_mul_wide", U64, self.low_bits(left, U64), self.low_bits(right, U64))

    def _const(self, node: Const) -> Code:
        return number(node.lo, node.frac, word_of(node))

    def _read(self, node: nodes.Read) -> Code:
        if (real := self.packing.owner.get(node.var)) is not None:
            return call("bt_real" if node.var == real else "bt_imag", I32, self.pair_variable(real))
        return Code(self.variable(node.var), word_for(*self.ranges[node.var]))

    def loaded(self, place: Place) -> str:
        text = self.place(place)
        return text if place.root.constant is None else f"BT_LOOKUP({text})"

    def _load(self, node: nodes.Load) -> Code:
        form = node.place.shape
        assert isinstance(form, Format)
        narrow = form.size < 4
        if narrow and not form.signed:
            return Code(self.loaded(node.place), stored_word(form)).cast(I32)
        return Code(self.loaded(node.place), I32 if narrow else stored_word(form), loose=narrow)

    def _call(self, node: nodes.Call) -> Code:
        return Code(self.call(node.function, node.arguments), word_of(node.function.results[0]))

    def _ones(self, node: nodes.Ones) -> Code:
        words = [self.value(each).to(U32) for each in node.words]
        if len(words) == 1:
            return call("bt_ones", I32, *words)
        return call("bt_ones_of_three", I32, *words, *[literal(0, U32)] * (3 - len(words)))

    def run_of(self, vector: Place, part: str) -> tuple[str, str, str]:
        """The width of a vector's numbers, a pointer to its first, and how far apart they lie."""
        items = vector.part("items") if isinstance(vector.shape, Struct) else vector
        form = next(leaves(items.shape))[1]
        word = Word(8 * form.size, True)
        first = f"&{self.place(items)}[0].{part}" if part else self.place(items)
        return (
            word.tag,
            first if form.signed or self.types.is_float(form.frac) else f"(const {word.name} *){first}",
            "2" if part else "1",
        )

    def _dot(self, node: nodes.Dot) -> Code:
        (left_tag, *left), (right_tag, *right) = (
            self.run_of(*side) for side in ((node.left, node.left_part), (node.right, node.right_part))
        )
        head = self.place(node.left.part("head")) if isinstance(node.left.shape, Struct) else "0"
        memory = self.memory_of(node.right)
        length = str(items_of(node.left.shape).length)
        total = call(f"bt_dot_{left_tag}_{right_tag}", U64, *left, head, *right, memory, length)
        return total.to(word_of(node))

    def _binary(self, node: Binary) -> Code:
        if (clamped := _clamped_to_short(node)) is not None:
            return call("bt_clamp_short", I32, self.value(clamped).to(I32))
        if (total := _clamped_sum(node)) is not None:
            return call(
                "bt_add_clamped", I32, self.value(total.left).to(I32), self.value(total.right).to(I32)
            )
        left, right = self.value(node.left), self.value(node.right)
        if node.op == ">>":
            word = word_of(node.left)
            if word.bits == 32:
                return infix(">>", left, right, word)
            return call(f"bt_shift_right_{word.tag}", word, left.to(word), right.to(I32))
        word = word_of(node.left, node.right)
        return call(f"bt_{node.op}_{word.tag}", word, left.to(word), right.to(word))

    def condition(self, node: Expr) -> Code:
        """A truth value, of C's boolean kind."""
        if isinstance(node, nodes.Compare):
            return self._comparison(node)
        if isinstance(node, nodes.Select) and (junction := _junction(node)):
            op, other = junction
            sides = [self.condition(side) for side in (node.condition, other)]
            texts = [side.text if side.note == op else side.within(UNARY) for side in sides]
            return Code(f" {op} ".join(texts), I32, OTHER, note=op)
        value = self.value(node)
        return Code(f"{value.within(UNARY)} != {literal(0, value.word).text}", I32, OTHER)

    def _compare(self, node: nodes.Compare) -> Code:
        return call("bt_flag", I32, self.condition(node))

    def _comparison(self, node: nodes.Compare) -> Code:
        left, right = self.value(node.left), self.value(node.right)
        word = word_of(node.left, node.right)
        if left.word.bits == word.bits and _fits(left.word, node.left, node.right):
            word = left.word
        return Code(f"{left.to(word).within(UNARY)} {node.op} {right.to(word).within(UNARY)}", I32, OTHER)

    def _unary(self, node: Unary) -> Code:
        word = Word(word_of(node.operand).bits, node.op == "abs")
        operand = self.value(node.operand).to(word)
        result = {"abs": Word(word.bits, False), "mantissa": U32, "length": I32}[node.op]
        return call(f"bt_{node.op}_{word.tag}", result, operand)

    def _round(self, node: nodes.Round) -> Code:
        source, places = node.operand, node.operand.frac - node.frac
        operand, word = self.value(source), word_of(source)
        if node.rounding == "floor":
            return infix(">>", operand, _count(min(places, word.bits - 1)), word)
        if node.rounding == "half_even":
            if places >= word.bits:
                half = Const(source.frac, 1 << (places - 1), 1 << (places - 1))
                return self._compare(nodes.Compare(0, 0, 1, ">", source, half))
            return call(f"bt_round_even_{word.tag}", word, operand.to(word), _count(places))
        raised = word_for(source.lo, source.hi + (1 << (places - 1)))
        if (
            places < word.bits
            and raised.bits == word.bits
            and raised.holds(source.lo, source.hi + (1 << (places - 1)))
        ):
            return call(_named("bt_round", raised), raised, operand.to(raised), _count(places))
        if places == 1:
            return call(f"bt_halve_{word.tag}", word, operand.to(word))
        return call(_named("bt_round_full", word), word, operand.to(word), _count(min(places, word.bits)))

    def _wrapping(self, node: Expr) -> Code:
        """`node` modulo 2**32, as a signed word."""
        if isinstance(node, nodes.Wrap) and node.bits >= 32:
            return self._wrapping(node.operand)
        if (product := self._pair_product(node)) is not None:
            return product.to(I32)
        if _fits(I32, node) or not is_modular(node) or isinstance(node, Const):
            code = (
                self.low_bits(node, U32)
                if isinstance(node, Const) and not _fits(I32, node)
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
            return call("bt_wrap", I32, value, _count(node.bits)) if spare else value.firmly(word)
        low = self.low_bits(node.operand, unsigned)
        if spare == 0:
            return low.firmly(word)
        if node.signed:
            return call("bt_wrap_i64", word, low, _count(node.bits))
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
            if form.signed and (shifted := self._shift_of(source)) is not None and _fits(I32, shifted[0]):
                value, places = self._halved_up(source, shifted[0], I32), _count(shifted[1])
                return call("bt_saturate_shifted", I32, value, places, _count(form.bits), COUNTER)
            name = "bt_saturate" if form.signed else "bt_saturate_unsigned"
            return call(name, I32, operand.to(I32), _count(form.bits), COUNTER)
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
        if rounded.rounding == "floor" or raised.frac != source.frac:
            return self.value(raised).to(word)
        places = _count(source.frac - rounded.frac)
        return call(_named("bt_add_half", word), word, self.value(source).to(word), places)

    def _narrowed_product(self, node: nodes.Saturate) -> Code | None:
        """A 64-bit value that is shifted into 32 bits. Its top word tells whether it fits."""
        rounded = node.operand
        if (shifted := self._shift_of(rounded)) is None:
            return None
        source, places = shifted
        if not (word_of(rounded).bits == 64 and _fits(I64, source) and _fits(I32, node)):
            return None
        lo = node.lo if rounded.lo < node.lo else I32.range[0]
        hi = node.hi if rounded.hi > node.hi else I32.range[1]
        if (lo, hi) != I32.range:
            return None  # narrower limits are one comparison of the whole value
        return call("bt_narrow", I32, self._halved_up(rounded, source, I64), _count(places), COUNTER)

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

    def _select(self, node: nodes.Select) -> Code:
        if _junction(node):
            return call("bt_flag", I32, self.condition(node))
        word = word_of(node.chosen, node.otherwise)
        chosen, otherwise = (self.value(arm).to(word) for arm in (node.chosen, node.otherwise))
        # The cast keeps a static analyser from losing the brackets of a middle operand.
        if (chosen.loose and otherwise.loose) or chosen.precedence > UNARY:
            chosen = chosen.cast(word)
        test = self.condition(node.condition).within(UNARY)
        return Code(f"{test} ? {chosen.within(UNARY)} : {otherwise.within(UNARY)}", word, OTHER)
