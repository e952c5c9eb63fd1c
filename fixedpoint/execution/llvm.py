"""Translates the IR to LLVM's, for numba to compile.

Every number is an i64 that holds its raw integer modulo 2**64; intervals say whether to read it as
unsigned. Storage is an array of i64, a slot for each number.
"""

import functools
from collections.abc import Hashable
from typing import Any

from llvmlite import ir

from fixedpoint.ir import nodes, walk
from fixedpoint.ir.nodes import Expr, Place
from fixedpoint.language.formats import Rounding
from fixedpoint.language.shapes import Sequence, Struct, items_of, leaf_count

BIT, WORD, REAL = ir.IntType(1), ir.IntType(64), ir.DoubleType()
SLOTS = WORD.as_pointer()
# The tally holds this many slots for each site: saturations, underflows, visits, then the least and
# the greatest raw value seen, as float64.
TALLY_SLOTS = 5
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "&": "and_", "|": "or_", "^": "xor", "<<": "shl"}


def word(value: int) -> ir.Constant:
    return WORD((value + (1 << 63)) % (1 << 64) - (1 << 63))


def is_unsigned(*values: Expr) -> bool:
    return any(value.hi >= 1 << 63 for value in values)


class FunctionCode:
    """Writes one function."""

    def __init__(self, owner: "Module", function: nodes.Function) -> None:
        self.owner = owner
        kinds = [WORD if isinstance(parameter, nodes.Read) else SLOTS for parameter in function.parameters]
        self.results = ir.LiteralStructType([WORD] * len(function.results))
        signature = ir.FunctionType(self.results, [*kinds, SLOTS])
        self.llvm = ir.Function(owner.module, signature, f"kernel{len(owner.functions)}")
        self.llvm.linkage = "internal"
        self.tally = self.llvm.args[-1]
        self.b = b = ir.IRBuilder(self.llvm.append_basic_block())
        self.variables = {var: b.alloca(WORD) for var in walk.variable_ranges(function)}
        self.storage = {r: b.alloca(WORD, max(leaf_count(r.shape), 1)) for r in walk.roots(function, "local")}
        self.loops: list[dict[str, ir.Block]] = []
        for parameter, argument in zip(function.parameters, self.llvm.args, strict=False):
            if isinstance(parameter, nodes.Read):
                b.store(argument, self.variables[parameter.var])
            else:
                self.storage[parameter] = argument
        self.block(function.body)
        if not b.block.is_terminated:
            b.ret(self.results(None))

    def block(self, body: nodes.Block) -> None:
        for statement in body:
            if not self.b.block.is_terminated:
                self.statement(statement)

    def statement(self, node: nodes.Stmt) -> None:
        b = self.b
        if isinstance(node, nodes.Assign):
            b.store(self.value(node.value), self.variables[node.var])
        elif isinstance(node, nodes.Store):
            b.store(self.value(node.value), self.address(node.place))
        elif isinstance(node, nodes.Copy):
            move = self.owner.module.declare_intrinsic("llvm.memmove", [SLOTS, SLOTS, WORD])
            size = word(8 * leaf_count(node.place.shape))
            b.call(move, [self.address(node.place), self.address(node.source), size, BIT(0)])
        elif isinstance(node, nodes.Invoke):
            results = self.call(node.function, node.arguments)
            for index, var in enumerate(node.results):
                b.store(b.extract_value(results, index), self.variables[var])
        elif isinstance(node, nodes.If):
            with b.if_else(self.test(node.condition)) as arms:
                for arm, body in zip(arms, walk.blocks(node), strict=True):
                    with arm:
                        self.block(body)
        elif isinstance(node, nodes.For):
            self.loop(node)
        elif isinstance(node, nodes.Jump):
            b.branch(self.loops[-1][node.kind])
        elif isinstance(node, nodes.Return):
            results = self.results(None)
            for index, value in enumerate(node.values):
                results = b.insert_value(results, self.value(value), index)
            b.ret(results)
        elif isinstance(node, nodes.Count):
            self.add_to_tally(node.site, 0, word(1))
        elif isinstance(node, nodes.Observe):
            self.observe(node)

    def loop(self, node: nodes.For) -> None:
        b, counter = self.b, self.variables[node.counter]
        b.store(self.value(node.start), counter)
        stop = self.value(node.stop)
        test, body, advance, done = (b.append_basic_block() for _ in range(4))
        b.branch(test)
        b.position_at_end(test)
        order = self.order("<" if node.step > 0 else ">", b.load(counter), stop, node.start, node.stop)
        b.cbranch(order, body, done)
        b.position_at_end(body)
        self.loops.append({"break": done, "continue": advance})
        self.block(node.body)
        self.loops.pop()
        if not b.block.is_terminated:
            b.branch(advance)
        b.position_at_end(advance)
        b.store(b.add(b.load(counter), word(node.step)), counter)
        b.branch(test)
        b.position_at_end(done)

    def slot(self, site: Hashable, index: int) -> Any:
        number = self.owner.sites.setdefault(site, len(self.owner.sites))
        return self.b.gep(self.tally, [word(TALLY_SLOTS * number + index)])

    def add_to_tally(self, site: Hashable, index: int, amount: Any) -> None:
        slot = self.slot(site, index)
        self.b.store(self.b.add(self.b.load(slot), amount), slot)

    def observe(self, node: nodes.Observe) -> None:
        b = self.b
        self.add_to_tally(node.site, 1, self.value(node.underflow))
        self.add_to_tally(node.site, 2, word(1))
        seen = (b.uitofp if is_unsigned(node.value) else b.sitofp)(self.value(node.value), REAL)
        for index, op in ((3, "<"), (4, ">")):
            slot = self.slot(node.site, index)
            held = b.bitcast(b.load(slot), REAL)
            b.store(b.bitcast(b.select(b.fcmp_ordered(op, seen, held), seen, held), WORD), slot)

    def address(self, place: Place) -> Any:
        shape, offset = place.root.shape, word(0)
        for key in place.path:
            if isinstance(shape, Sequence):
                assert isinstance(key, Expr)
                shape = shape.element
                offset = self.b.add(offset, self.b.mul(self.value(key), word(leaf_count(shape))))
            else:
                assert isinstance(shape, Struct) and isinstance(key, str)
                offset, shape = self.b.add(offset, word(shape.leaves_before(key))), shape.shapes[key]
        base = self.owner.table(place.root) if place.root.kind == "constant" else self.storage[place.root]
        return self.b.gep(base, [offset], inbounds=True)

    def call(self, function: nodes.Function, arguments: tuple[Expr | Place, ...]) -> Any:
        given = [self.address(item) if isinstance(item, Place) else self.value(item) for item in arguments]
        return self.b.call(self.owner.functions[function], [*given, self.tally])

    def order(self, op: str, left: Any, right: Any, *intervals: Expr) -> Any:
        return (self.b.icmp_unsigned if is_unsigned(*intervals) else self.b.icmp_signed)(op, left, right)

    def test(self, node: Expr) -> Any:
        return self.b.icmp_signed("!=", self.value(node), word(0))

    def value(self, node: Expr) -> Any:
        b = self.b
        if isinstance(node, nodes.Const):
            return word(node.lo)
        if isinstance(node, nodes.Read):
            return b.load(self.variables[node.var])
        if isinstance(node, nodes.Load):
            return b.load(self.address(node.place))
        if isinstance(node, nodes.Call):
            return b.extract_value(self.call(node.function, node.arguments), 0)
        if isinstance(node, nodes.Compare):
            left, right = self.value(node.left), self.value(node.right)
            return b.zext(self.order(node.op, left, right, node.left, node.right), WORD)
        if isinstance(node, nodes.Wrap):
            spare = word(64 - node.bits)
            return (b.ashr if node.signed else b.lshr)(b.shl(self.value(node.operand), spare), spare)
        return getattr(self, "_" + type(node).__name__.lower())(node)

    def _binary(self, node: nodes.Binary) -> Any:
        b, left, right = self.b, self.value(node.left), self.value(node.right)
        if node.op == ">>":
            return (b.lshr if node.left.lo >= 0 else b.ashr)(left, right)
        if node.op in ("min", "max"):
            order = self.order("<" if node.op == "min" else ">", left, right, node.left, node.right)
            return b.select(order, left, right)
        return getattr(b, _ARITHMETIC[node.op])(left, right)

    def _unary(self, node: nodes.Unary) -> Any:
        b, operand = self.b, self.value(node.operand)
        if node.op == "-":
            return b.neg(operand)
        if node.op == "abs":
            return b.select(b.icmp_signed("<", operand, word(0)), b.neg(operand), operand)
        if node.op == "point":
            return operand
        if node.op == "align":
            return b.mul(operand, word(1 << (node.frac - node.operand.frac)))
        zeros = b.ctlz(operand, BIT(0))
        return b.sub(word(64), zeros) if node.op == "length" else b.lshr(b.shl(operand, zeros), word(32))

    def _ones(self, node: nodes.Ones) -> Any:
        return functools.reduce(self.b.add, (self.b.ctpop(self.value(each)) for each in node.words))

    def _dot(self, node: nodes.Dot) -> Any:
        b, count = self.b, word(items_of(node.left.shape).length)
        is_ring = isinstance(node.left.shape, Struct)
        head = b.load(self.address(node.left.part("head"))) if is_ring else word(0)
        left, right = self.address(node.left), self.address(node.right)  # a ring's items come first

        def item(base: Any, index: Any, part: str) -> Any:
            slot = b.add(b.mul(index, word(2)), word(part == "imag")) if part else index
            return b.load(b.gep(base, [slot], inbounds=True))

        before, body, done = b.block, b.append_basic_block(), b.append_basic_block()
        b.branch(body)
        b.position_at_end(body)
        index, total = b.phi(WORD), b.phi(WORD)
        position = b.add(head, index)
        position = b.select(b.icmp_signed("<", position, count), position, b.sub(position, count))
        term = b.mul(item(left, position, node.left_part), item(right, index, node.right_part))
        onward, added = b.add(index, word(1)), b.add(total, term)
        for phi, later in ((index, onward), (total, added)):
            phi.add_incoming(word(0), before)
            phi.add_incoming(later, body)
        b.cbranch(b.icmp_signed("<", onward, count), body, done)
        b.position_at_end(done)
        return added

    def _down(self, value: Any, places: int, interval: Expr) -> Any:
        if interval.lo >= 0:
            return self.b.lshr(value, word(places)) if places < 64 else word(0)
        return self.b.ashr(value, word(min(places, 63)))

    def _round(self, node: nodes.Round) -> Any:
        b, operand, places = self.b, self.value(node.operand), node.operand.frac - node.frac
        floor = self._down(operand, places, node.operand)
        if node.rounding == "floor":
            return floor
        up = b.and_(self._down(operand, places - 1, node.operand), word(1))
        if node.rounding == "half_even":
            beyond = b.icmp_signed("!=", b.and_(operand, word((1 << (places - 1)) - 1)), word(0))
            up = b.and_(up, b.or_(floor, b.zext(beyond, WORD)))
        return b.add(floor, up)

    def _saturate(self, node: nodes.Saturate) -> Any:
        b, operand = self.b, self.value(node.operand)
        if node.operand.hi < node.lo or node.operand.lo > node.hi:
            self.add_to_tally(node.site, 0, word(1))
            return word(node.lo)
        limited = operand
        for op, limit, passed in (
            ("<", node.lo, node.operand.lo < node.lo),
            (">", node.hi, node.operand.hi > node.hi),
        ):
            if passed:
                limited = b.select(self.order(op, operand, word(limit), node.operand), word(limit), limited)
        with b.if_then(b.icmp_signed("!=", limited, operand), likely=False):
            self.add_to_tally(node.site, 0, word(1))
        return limited

    def _divide(self, node: nodes.Divide) -> Any:
        b, top, bottom = self.b, self.value(node.numerator), self.value(node.denominator)
        negative, quotient, remainder = self.test(node.negative), b.udiv(top, bottom), b.urem(top, bottom)
        up = self._rounds_away(node.rounding, negative, quotient, remainder, b.sub(bottom, remainder))
        magnitude = b.add(quotient, b.zext(up, WORD))
        return b.select(negative, b.neg(magnitude), magnitude)

    def _rounds_away(self, rounding: Rounding, negative: Any, quotient: Any, below: Any, above: Any) -> Any:
        b = self.b
        if rounding == "floor":
            return b.and_(negative, b.icmp_unsigned("!=", below, word(0)))
        on_tie = b.not_(negative) if rounding == "half_up" else b.trunc(quotient, BIT)
        return b.select(b.icmp_unsigned("==", below, above), on_tie, b.icmp_unsigned(">", below, above))

    def _select(self, node: nodes.Select) -> Any:
        b, incoming = self.b, []
        with b.if_else(self.test(node.condition)) as arms:
            for arm, value in zip(arms, (node.chosen, node.otherwise), strict=True):
                with arm:
                    incoming.append((self.value(value), b.block))
        result = b.phi(WORD)
        for pair in incoming:
            result.add_incoming(*pair)
        return result


class Module:
    """The functions of a program, and `run(state, params, inputs, outputs, tally, count)`.

    A count of -1 runs `init`; any other runs `step` on that many rows.
    """

    function_code = FunctionCode

    def __init__(self, program: nodes.Program) -> None:
        self.module = ir.Module("tracker")
        self.sites: dict[Any, int] = {}  # each row of the tally: a Site, or a subclass's own key
        self.functions: dict[nodes.Function, ir.Function] = {}
        self._tables: dict[nodes.Root, ir.GlobalVariable] = {}
        for function in program.functions:
            self.functions[function] = self.function_code(self, function).llvm
        self.run = self._entry(program)

    def table(self, root: nodes.Root) -> ir.Constant:
        if root not in self._tables:
            assert root.constant is not None
            kind = ir.ArrayType(WORD, len(root.constant.raws))
            table = self._tables[root] = ir.GlobalVariable(self.module, kind, f"table{len(self._tables)}")
            table.initializer = kind([word(raw) for raw in root.constant.raws])
            table.linkage, table.global_constant = "internal", True
        return self._tables[root].gep([word(0), word(0)])

    def _entry(self, program: nodes.Program) -> ir.Function:
        run = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [SLOTS] * 5 + [WORD]), "run")
        state, params, inputs, outputs, tally, count = run.args
        for argument in run.args[:5]:
            argument.add_attribute("noalias")
        entry, init, test, step, done = (run.append_basic_block() for _ in range(5))
        b = ir.IRBuilder(entry)
        b.cbranch(b.icmp_signed("<", count, word(0)), init, test)
        b.position_at_end(init)
        b.call(self.functions[program.init], [state, params, tally])
        b.branch(done)
        b.position_at_end(test)
        row = b.phi(WORD)
        b.cbranch(b.icmp_signed("<", row, count), step, done)
        b.position_at_end(step)
        sample = b.gep(inputs, [b.mul(row, word(leaf_count(program.input)))])
        given = [
            b.load(b.gep(sample, [word(k)])) if isinstance(parameter, nodes.Read) else sample
            for k, parameter in enumerate(program.step.parameters[2:-1])
        ]
        output = b.gep(outputs, [b.mul(row, word(leaf_count(program.output)))])
        b.call(self.functions[program.step], [state, params, *given, output, tally])
        row.add_incoming(word(0), entry)
        row.add_incoming(b.add(row, word(1)), step)
        b.branch(test)
        b.position_at_end(done)
        b.ret_void()
        return run
