"""Variables, storage and calls, as C."""

from typing import Self

from codegen.declarations import Types, stored_word
from codegen.scope import Scope
from codegen.steps import Steps
from codegen.text import Namer
from codegen.words import (
    I32,
    U64,
    Code,
    Word,
    call,
    number,
    word_for,
    word_of,
)
from fixedpoint.ir import nodes, walk
from fixedpoint.ir.nodes import Const, Expr, Place, Var
from fixedpoint.language.formats import Format
from fixedpoint.language.shapes import Sequence, Struct, items_of, leaves, part_of

COUNTER = "saturations"


class Access:
    """What one function's expressions refer to. Subclasses add the operations."""

    def __init__(self, function: nodes.Function, types: Types, outer: Namer) -> None:
        self.function, self.types, self.outer = function, types, outer
        self.names = Namer(outer.taken | {COUNTER})
        self.scope = Scope(function, self.names)
        self.steps = Steps()
        self.ranges = walk.variable_ranges(function)

    def value(self, node: Expr) -> Code:
        """Code whose value is exactly that of `node`."""
        raise NotImplementedError

    def low_bits(self, node: Expr, word: Word) -> Code:
        """`node` modulo 2**bits, as the unsigned `word`."""
        raise NotImplementedError

    def variable(self, var: Var) -> str:
        return self.scope.name(var) or self.names(var, var.name)

    def variable_type(self, var: Var) -> str:
        return word_for(*self.ranges[var]).name

    def result_type(self, result: Expr) -> str:
        return word_of(result).name

    def storage(self, root: nodes.Root) -> str:
        if root.kind == "constant":
            return self.outer(root, root.name)
        return self.scope.name(root) or self.names(root, self.function.local_names.get(root, root.name))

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

    def passed(self, argument: Expr, parameter: nodes.Read, callee: Self) -> str:
        return self.as_word(argument, word_for(*callee.ranges[parameter.var]))

    def call(self, callee: nodes.Function, given: tuple[Expr | Place, ...], *results: str) -> str:
        texts = [*self.arguments(callee, given), *results] + [COUNTER] * callee.counts
        return f"{self.outer(callee, callee.name, '_fx')}({', '.join(texts)})"

    @staticmethod
    def memory_of(place: Place) -> str:
        return "BT_IN_RAM" if place.root.constant is None else "BT_IN_ROM"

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
