"""The float32 baseline: the same kernels, with a float for every number that has a fraction.

Whole numbers, and so the random source, stay integers. Rounding, and saturation at a word's own range,
fall away, as in code written for floats. Tables of functions that libm has become calls to it.
"""

import math
from dataclasses import replace
from functools import cached_property

from codegen.adapter import adapter_for
from codegen.declarations import float_literal
from codegen.expressions import COUNTER, Expressions
from codegen.expressions.packing import Packing
from codegen.library import Source
from codegen.text import Namer, comment
from codegen.versions import Versions, Written
from codegen.words import ATOM, I32, I64, OTHER, PRODUCT, SUM, UNARY, Code, Word, call, word_of
from fixedpoint import Design
from fixedpoint.ir import nodes, walk
from fixedpoint.ir.nodes import Binary, Expr, Function, Unary, Var
from fixedpoint.language.formats import Format, word_range
from fixedpoint.language.shapes import Struct, items_of, leaves
from fixedpoint.language.source import KernelError

# Stands in for `float` where a `Code` wants a type.
FLOAT = Word(0, True)
_TURN = float_literal(2 * math.pi)
_LIBM = {
    "sin": f"return sinf({_TURN} * {{0}});",
    "cos": f"return cosf({_TURN} * {{0}});",
    "atan2": f"return atan2f({{0}}, {{1}}) * {float_literal(0.5 / math.pi)};",
    "exp": "return expf({0});",
    "log": "return logf({0});",
    "inverse": "return 1.0f / {0};",
    "sqrt": "*mantissa_out = bt_sqrt_f32({0});\n    *exponent_out = 0;",
}
# Rounding down to this few fraction bits picks a grid point, which is part of the algorithm.
_GRID_BITS = 8
# A format that wraps with more whole bits than this is no phase: it wraps to save a check.
_PHASE_BITS = 12


def _operation(op: str, left: Code, right: Code) -> Code:
    precedence = PRODUCT if op in "*/" else SUM
    return Code(f"{left.within(precedence)} {op} {right.within(precedence - 1)}", FLOAT, precedence)


def _constant(value: float) -> Code:
    return Code(float_literal(value), FLOAT, UNARY if value < 0 else ATOM)


def _scaled(code: Code, exponent: int) -> Code:
    return _operation("*", code, _constant(2.0**exponent)) if exponent else code


class FloatExpressions(Expressions):
    @cached_property
    def packing(self) -> Packing:
        return Packing(replace(self.function, body=[]))

    def _pair_product(self, node: Expr) -> None:
        return None

    def _real_dot(self, node: nodes.Dot) -> Code:
        if not all(next(leaves(side.shape))[1].frac > 0 for side in (node.left, node.right)):
            raise KernelError(
                "The float32 baseline has no dot product of whole numbers.", "Measure fixed point."
            )
        (_, *left), (_, *right) = (
            self.run_of(node.left, node.left_part),
            self.run_of(node.right, node.right_part),
        )
        head = self.place(node.left.part("head")) if isinstance(node.left.shape, Struct) else "0"
        length = str(items_of(node.left.shape).length)
        return call("bt_dot_f32", FLOAT, *left, head, *right, self.memory_of(node.right), length)

    def variable_type(self, var: Var) -> str:
        return "float" if var.frac > 0 else super().variable_type(var)

    def result_type(self, result: Expr) -> str:
        return "float" if result.frac > 0 else super().result_type(result)

    def as_word(self, value: Expr, word: Word) -> str:
        return self.real(value).text if value.frac > 0 else super().as_word(value, word)

    def as_stored(self, value: Expr, form: Format) -> str:
        return self.real(value).text if value.frac > 0 else super().as_stored(value, form)

    def low_bits(self, node: Expr, word: Word) -> Code:
        return self.value(node).to(word) if self._from_floats(node) else super().low_bits(node, word)

    @staticmethod
    def _from_floats(node: Expr) -> bool:
        """Whether this whole number is computed from a float."""
        if isinstance(node, Binary) and node.op in ("/", "ldexp"):
            return True
        has_float = any(isinstance(operand, Expr) and operand.frac > 0 for operand in walk.operands(node))
        return has_float and not isinstance(node, nodes.Call)

    def value(self, node: Expr) -> Code:
        if node.frac > 0:
            return self.real(node)
        if not self._from_floats(node):
            return super().value(node)
        if isinstance(node, nodes.Compare):
            return self._compare(node)
        if isinstance(node, Unary) and node.op == "length":
            exponent = call("bt_exponent_f32", I32, self.real(node.operand))
            return Code(f"{exponent.text} + {node.operand.frac}", I32, SUM)
        if isinstance(node, nodes.Round):
            raw, rounding = _scaled(self.real(node.operand), node.frac), node.rounding
        else:
            raw, rounding = _scaled(self._computed(node), node.frac), "floor"
        raw = raw if rounding == "floor" else _operation("+", raw, _constant(0.5))
        return call("bt_floor", I32, raw) if word_of(node) == I32 else call("floorf", FLOAT, raw).cast(I64)

    def _comparison(self, node: nodes.Compare) -> Code:
        if not self._from_floats(node):
            return super()._comparison(node)
        left, right = self.real(node.left), self.real(node.right)
        return Code(f"{left.within(SUM)} {node.op} {right.within(SUM)}", I32, OTHER)

    def _wrapping(self, node: Expr) -> Code:
        return self.value(node).to(I32) if self._from_floats(node) else super()._wrapping(node)

    def real(self, node: Expr) -> Code:
        """The value of any node, as a float."""
        if isinstance(node, nodes.Const):
            return _constant(math.ldexp(node.lo, -node.frac))
        if node.frac <= 0:
            return _scaled(Code(f"(float){self.value(node).within(UNARY)}", FLOAT, UNARY), -node.frac)
        if isinstance(node, nodes.Read):
            return Code(self.variable(node.var), FLOAT)
        if isinstance(node, nodes.Load):
            return Code(self.loaded(node.place), FLOAT)
        if isinstance(node, nodes.Call):
            return Code(self.call(node.function, node.arguments), FLOAT)
        return self._computed(node)

    def _computed(self, node: Expr) -> Code:
        if isinstance(node, Binary):
            return self._real_binary(node)
        if isinstance(node, nodes.Dot):
            return self._real_dot(node)
        if isinstance(node, nodes.Select):
            test = self.condition(node.condition).within(UNARY)
            arms = (self.real(arm).within(SUM) for arm in (node.chosen, node.otherwise))
            return Code(f"{test} ? {' : '.join(arms)}", FLOAT, OTHER)
        assert isinstance(node, Unary | nodes.Round | nodes.Wrap | nodes.Saturate)
        rounded = node.operand.operand if isinstance(node.operand, nodes.Round) else None
        if isinstance(node, nodes.Wrap) and isinstance(rounded, nodes.Wrap):
            return self.real(rounded)  # The inner wrap, which lets integers drop high bits early, is enough.
        operand = self.real(node.operand)
        if isinstance(node, nodes.Round):
            on_grid = node.rounding == "floor" and node.frac <= _GRID_BITS
            return (
                _scaled(self._floored(_scaled(operand, node.frac), node), -node.frac) if on_grid else operand
            )
        if isinstance(node, nodes.Wrap):
            return self._real_wrap(node, operand)
        if isinstance(node, nodes.Saturate):
            return self._real_limits(node, operand)
        if node.op in ("abs", "mantissa"):
            return call("__builtin_fabsf" if node.op == "abs" else "bt_mantissa_f32", FLOAT, operand)
        if node.op == "-":
            return Code(f"-{operand.within(ATOM)}", FLOAT, UNARY)
        return _scaled(operand, node.operand.frac - node.frac) if node.op == "point" else operand

    @staticmethod
    def _floored(code: Code, bounds: Expr) -> Code:
        if word_of(bounds) == I32:
            return Code(f"(float)bt_floor({code.text})", FLOAT, UNARY)
        return call("floorf", FLOAT, code)

    def _real_binary(self, node: Binary) -> Code:
        left = self.real(node.left)
        if node.op in ("ldexp", "<<", ">>"):
            places = self.value(node.right).to(I32)
            power = call("bt_power_of_two", FLOAT, f"-{places.within(ATOM)}" if node.op == ">>" else places)
            return _scaled(
                _operation("*", left, power), 0 if node.op == "ldexp" else node.left.frac - node.frac
            )
        right = self.real(node.right)
        return (
            _operation(node.op, left, right)
            if node.op in "+-*/"
            else call(f"bt_{node.op}_f32", FLOAT, left, right)
        )

    def _real_wrap(self, node: nodes.Wrap, operand: Code) -> Code:
        whole_bits = node.bits - node.frac
        if whole_bits > _PHASE_BITS:
            return operand
        wrapped = call("bt_wrap_f32", FLOAT, _scaled(operand, -whole_bits), _constant(0.5 * node.signed))
        return _scaled(wrapped, whole_bits)

    def _real_limits(self, node: nodes.Saturate, operand: Code) -> Code:
        """Limits that the author narrowed are part of the algorithm; a word's own range is not."""
        form = node.site.format
        assert form is not None
        least, greatest = word_range(form.bits, form.signed)
        if node.operand.lo < form.lo and (form.lo > least or not form.signed):
            operand = call("bt_max_f32", FLOAT, operand, _constant(form.low))
        if node.operand.hi > form.hi and form.hi < greatest:
            operand = call("bt_min_f32", FLOAT, operand, _constant(form.high))
        return operand


def _is_libm(function: Function) -> bool:
    arguments, results = 1 + (function.meaning == "atan2"), function.results
    return function.meaning in _LIBM and len(function.parameters) == arguments and results[0].frac > 0


class FloatSource(Source):
    expressions = FloatExpressions
    floating = True

    def functions(self) -> list[Function]:
        return walk.reachable([self.program.init, self.program.step], lambda function: not _is_libm(function))

    def tables(self) -> list[nodes.Root]:
        written_out = (function for function in self.functions() if not _is_libm(function))
        return list(
            dict.fromkeys(root for function in written_out for root in walk.roots(function, "constant"))
        )

    def define(
        self, function: Function, versions: Versions, outer: Namer, tables: list[str]
    ) -> Written | str | None:
        if not _is_libm(function):
            return super().define(function, versions, outer, tables)
        code = FloatExpressions(function, self.types, outer)
        given = [parameter for parameter in function.parameters if isinstance(parameter, nodes.Read)]
        parameters = [f"{code.variable_type(read.var)} {code.variable(read.var)}" for read in given]
        parameters += ["float *mantissa_out", "int32_t *exponent_out"] * (len(function.results) > 1)
        parameters += [f"uint32_t *{COUNTER}"] * function.counts
        returns = "float" if len(function.results) == 1 else "void"
        body = _LIBM[str(function.meaning)].format(*(code.real(read).within(UNARY) for read in given))
        heading = f"static {returns} {outer(function, function.name, '_fx')}({', '.join(parameters)})"
        unused = [f"    (void){COUNTER};"] * function.counts
        return "\n".join([*comment(function.doc), heading, "{", *unused, f"    {body}", "}"])


def float32_files(design: Design) -> tuple[dict[str, str], dict[str, str]]:
    """The library and the adapter, as `library` and `adapter` give them for fixed point."""
    source = FloatSource(design, design.build.compiled(floating=True))
    return source.library(design), adapter_for(design, source)
