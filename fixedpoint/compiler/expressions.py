"""Evaluates a Python expression."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from fixedpoint.compiler import arithmetic, places, products
from fixedpoint.compiler.branching import choose, junction, truth
from fixedpoint.compiler.builtin import call_builtin, scaled
from fixedpoint.compiler.calls import call_kernel
from fixedpoint.compiler.frame import Frame
from fixedpoint.compiler.values import (
    Built,
    Method,
    Pair,
    Static,
    Value,
    described,
    is_static,
    lifted,
    lowered,
    map_numbers,
)
from fixedpoint.ir import build
from fixedpoint.ir.nodes import Const, Expr, Place, Read
from fixedpoint.language.kernels import Kernel, LazyKernel
from fixedpoint.language.numbers import FLOAT_REMEDY, FLOAT_RULE
from fixedpoint.language.shapes import Struct
from fixedpoint.language.source import KernelError
from fixedpoint.language.storage import Constant, no_such_field
from fixedpoint.maths.reductions import REDUCTIONS


def evaluate(frame: Frame, node: ast.expr) -> Value:
    with frame.at(node):
        if type(node) not in _HANDLERS:
            raise KernelError(
                f"`{ast.unparse(node)}` is not part of the kernel language.",
                "Use numbers, tuples, records, arrays and for loops.",
            )
        return _with_tables(frame, _HANDLERS[type(node)](frame, node))


def _with_tables(frame: Frame, value: Value) -> Value:
    if isinstance(value, tuple):
        return tuple(_with_tables(frame, item) for item in value)
    is_table = isinstance(value, Static) and isinstance(value.value, Constant)
    return places.constant_place(frame, value.value) if is_table else value


def _name(frame: Frame, node: ast.Name) -> Value:
    if node.id in frame.names:
        held = frame.names[node.id]
        return map_numbers(held, lambda v, _: build.read(v.var, v.lo, v.hi) if isinstance(v, Read) else v)
    if node.id in frame.floats:
        raise KernelError(f"{node.id} was set to a float. {FLOAT_RULE}", FLOAT_REMEDY)
    if node.id in frame.kernel.function.__code__.co_varnames:
        raise KernelError(
            f"{node.id} is not set on every path to here, or not to the same kind of value or storage.",
            "Give it a value before the if or the loop.",
        )
    return lifted(frame.kernel.outer_value(node.id))


def field(owner: Value, name: str) -> Place:
    shape = owner.shape if isinstance(owner, Place) else None
    if not isinstance(shape, Struct) or shape.kind != "record":
        raise KernelError(
            f"Only a record has fields, and this is {described(owner)}.",
            "Assign a complex value whole, and use a ring through push and [age].",
        )
    if name not in shape.shapes:
        raise no_such_field(shape, name)
    return owner.part(name)


def _attribute(frame: Frame, node: ast.Attribute) -> Value:
    owner, name = evaluate(frame, node.value), node.attr
    if isinstance(owner, Static):
        return arithmetic.at_compile_time(operator.attrgetter(name), owner)
    if isinstance(owner, Pair | Expr) and name in ("real", "imag", "conjugate"):
        pair = owner if isinstance(owner, Pair) else Pair(owner, build.ZERO)
        return Method(owner, name) if name == "conjugate" else getattr(pair, name)
    if isinstance(owner, Built):
        owner = places.with_storage(frame, owner, owner.shape.name.lower())
    if name == "push" and isinstance(owner, Place) and getattr(owner.shape, "kind", None) == "ring":
        return Method(owner, name)
    return places.load(frame, field(owner, name))


def _subscript(frame: Frame, node: ast.Subscript) -> Value:
    owner, index = evaluate(frame, node.value), evaluate(frame, node.slice)
    if isinstance(owner, Static):
        if not is_static(index):
            raise KernelError(
                "Only a kernel's own arrays take a variable index.", "Make it a Constant(Level, values)."
            )
        return arithmetic.at_compile_time(operator.getitem, owner, index)
    if not isinstance(owner, tuple):
        return places.load(frame, places.element(frame, owner, index))
    if not (isinstance(index, Const) and index.frac == 0 and -len(owner) <= index.lo < len(owner)):
        raise KernelError("A tuple's index must be a constant within it.", "Use an Array or a Constant.")
    return owner[lowered(index)]


def may_be_plain_integer(frame: Frame, node: ast.expr) -> bool:
    """False if the value surely comes from storage or a cast, and so is no Python int in plain Python."""
    if isinstance(node, ast.BinOp):
        return may_be_plain_integer(frame, node.left) and may_be_plain_integer(frame, node.right)
    if isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
        return may_be_plain_integer(frame, node.operand)
    if isinstance(node, ast.Name):
        return node.id not in frame.numbers
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        if name in ("min", "max", "abs"):
            return any(may_be_plain_integer(frame, argument) for argument in node.args)
        return name in ("len", "int", "bool", "round", "sum") or name.startswith("math.")
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return not (isinstance(node, ast.Name) and isinstance(frame.names.get(node.id), Place))


def _binary(frame: Frame, node: ast.BinOp) -> Value:
    left, right = evaluate(frame, node.left), evaluate(frame, node.right)
    if isinstance(node.op, ast.MatMult):
        return products.dot(frame, left, right)
    plain = isinstance(node.op, ast.Div) and may_be_plain_integer(frame, node)
    result = arithmetic.binary(frame, node.op, left, right, plain)
    if isinstance(node.op, ast.Mult) and isinstance(result, Expr) and _is_same_value(node.left, node.right):
        return build.narrowed(result, 0, result.hi)
    return result


def _is_same_value(left: ast.expr, right: ast.expr) -> bool:
    return ast.dump(left) == ast.dump(right) and not any(isinstance(n, ast.Call) for n in ast.walk(left))


def _unary(frame: Frame, node: ast.UnaryOp) -> Value:
    value = evaluate(frame, node.operand)
    if isinstance(node.op, ast.Not):
        return build.logical_not(truth(value))
    return arithmetic.unary(frame, node.op, value)


def _compare(frame: Frame, node: ast.Compare) -> Value:
    def chain(left: Value, position: int) -> Value:
        right = evaluate(frame, node.comparators[position])
        if position + 1 == len(node.ops):
            return arithmetic.compare(node.ops[position], left, right)
        right = arithmetic.shared(frame, right)
        holds = arithmetic.compare(node.ops[position], left, right)
        return junction(frame, True, holds, lambda: chain(right, position + 1))

    return chain(evaluate(frame, node.left), 0)


def _boolean(frame: Frame, node: ast.BoolOp, read: Callable[[Frame, ast.expr], Value] = evaluate) -> Value:
    def chain(position: int) -> Value:
        value = read(frame, node.values[position])
        if position + 1 == len(node.values):
            return value
        return junction(frame, isinstance(node.op, ast.And), value, lambda: chain(position + 1))

    return chain(0)


def condition(frame: Frame, node: ast.expr) -> Expr:
    """0 or 1, as `node` is false or true."""
    with frame.at(node):
        return truth(
            _boolean(frame, node, condition) if isinstance(node, ast.BoolOp) else evaluate(frame, node)
        )


def _conditional(frame: Frame, node: ast.IfExp) -> Value:
    test = condition(frame, node.test)
    return choose(frame, test, lambda: evaluate(frame, node.body), lambda: evaluate(frame, node.orelse))


def _call(frame: Frame, node: ast.Call) -> Value:
    callee = evaluate(frame, node.func)
    arguments = [evaluate(frame, argument) for argument in node.args]
    if any(keyword.arg is None for keyword in node.keywords):
        raise KernelError("** is not part of the kernel language.", "Name each argument.")
    named = {str(keyword.arg): evaluate(frame, keyword.value) for keyword in node.keywords}
    target = callee.value if isinstance(callee, Static) else None
    if isinstance(target, LazyKernel):
        result = call_kernel(frame, target.kernel(), arguments, named)
        return scaled(frame, *result) if target.scales else result
    if len(arguments) == 1 and isinstance(arguments[0], Place):
        target = next((reduction for builtin, reduction in REDUCTIONS if target is builtin), target)
    if isinstance(target, Kernel):
        return call_kernel(frame, target, arguments, named)
    return call_builtin(frame, callee, ast.unparse(node.func), arguments, named)


_HANDLERS: dict[type, Callable[[Frame, Any], Value]] = {
    ast.Constant: lambda frame, node: lifted(node.value),
    ast.Name: _name,
    ast.Attribute: _attribute,
    ast.Subscript: _subscript,
    ast.Tuple: lambda frame, node: tuple(evaluate(frame, item) for item in node.elts),
    ast.BinOp: _binary,
    ast.UnaryOp: _unary,
    ast.Compare: _compare,
    ast.BoolOp: _boolean,
    ast.IfExp: _conditional,
    ast.Call: _call,
}
