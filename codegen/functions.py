"""IR functions as C definitions."""

import textwrap
from collections.abc import Iterable

from codegen.declarations import copier
from codegen.expressions import COUNTER, Expressions
from codegen.text import comment, origin, wrapped
from fixedpoint.ir import build, nodes, walk
from fixedpoint.ir.nodes import Block, Function, Place, Root, Stmt, Var
from fixedpoint.language.formats import Format
from fixedpoint.language.shapes import Sequence

_FEWEST_TRIPS_APART, _LEAST_WORK_APART = 16, 700  # the work is in IR nodes
_ROLLED_WORK = range(90, 300)  # a compiler leaves longer trips alone


def _is_nested_array(root: Root) -> bool:
    return isinstance(root.shape, Sequence) and isinstance(root.shape.element, Sequence)


def mutable_roots(function: Function) -> set[Root]:
    """The storage that cannot be const. C99 adds no const to an array of arrays when it is passed."""
    found = {
        p for p in function.parameters if isinstance(p, Root) and _is_nested_array(p) and not p.read_only
    }
    for node in walk.nodes(function.body):
        if isinstance(node, nodes.Store | nodes.Copy):
            found.add(node.place.root)
        elif isinstance(node, nodes.Call | nodes.Invoke) and any(
            isinstance(a, Place) for a in node.arguments
        ):
            inner = mutable_roots(node.function)
            pairs = zip(node.arguments, node.function.parameters, strict=True)
            found |= {given.root for given, taken in pairs if isinstance(given, Place) and taken in inner}
    return found


def _mentions(statement: Stmt) -> set[Var | Root]:
    """The variables and local storage in a statement, not counting its blocks."""
    inner = list(walk.descendants(statement))
    found: set[Var | Root] = {node.var for node in inner if isinstance(node, nodes.Read)}
    found |= {node.root for node in inner if isinstance(node, Place) and node.root.kind == "local"}
    return found | set(walk.assigned(statement))


def _exposed(block: Block) -> set[Var]:
    """The variables that `block` may read before it sets them."""
    needed: set[Var] = set()
    known: set[Var] = set()
    for statement in block:
        needed |= set(walk.reads(statement)).union(*map(_exposed, walk.blocks(statement))) - known
        known |= _surely_set(statement)
    return needed


def _surely_set(statement: Stmt) -> set[Var]:
    if not isinstance(statement, nodes.If):
        return set(walk.assigned(statement))
    arms = [set().union(*map(_surely_set, arm)) for arm in walk.blocks(statement)]
    return arms[0] & arms[1]


class Definition:
    """One function. Each local is declared in the innermost block that its value lives in."""

    def __init__(self, code: Expressions) -> None:
        self.code, self.function = code, code.function
        everything = list(walk.nodes(self.function.body))
        self._read = {node.var for node in everything if isinstance(node, nodes.Read)}
        self._mutable = mutable_roots(self.function)
        self._declared: set[Var | Root] = {node.counter for node in everything if isinstance(node, nodes.For)}
        self._declared |= {p.var if isinstance(p, nodes.Read) else p for p in self.function.parameters}
        self._roots = [node.root for node in everything if isinstance(node, Place)]
        self._stored = [node.place.root for node in everything if isinstance(node, nodes.Store | nodes.Copy)]
        self._changed = {var for node in everything if isinstance(node, Stmt) for var in walk.assigned(node)}
        self._left_open: Stmt | None = None
        self._order = {thing: k for k, thing in enumerate([*code.ranges, *dict.fromkeys(self._roots)])}

    def heading_comment(self) -> list[str]:
        return [*comment(self.function.doc), *comment(origin(self.function.line))]

    def parts(self, is_inlined: bool, tables: Iterable[str]) -> tuple[str, list[str]]:
        """The signature without a name, and the body. `tables` are those that only it reads."""
        function, code = self.function, self.code
        parameters = [self._parameter(parameter) for parameter in function.parameters]
        single = len(function.results) == 1
        for index, result in enumerate([] if single else function.results):
            parameters.append(f"{code.result_type(result)} *{self._result_name(index)}")
        parameters += [f"uint32_t *restrict {COUNTER}"] * function.counts
        returns = code.result_type(function.results[0]) if single else "void"
        linkage = "BT_INLINE" if is_inlined else "BT_APART" if _is_long(function) else "static"
        lines = ["{"]
        lines += [textwrap.indent(table, "    ") for table in tables]
        for parameter in function.parameters:
            if isinstance(parameter, Root) and parameter not in self._roots:
                lines.append(f"    (void){code.storage(parameter)};")
            elif isinstance(parameter, nodes.Read) and parameter.var not in _exposed(function.body):
                lines.append(f"    (void){self._given_name(parameter.var)};")
                self._declared.discard(parameter.var)
            elif isinstance(parameter, nodes.Read) and parameter.var in self._changed:
                var = parameter.var
                lines.append(f"    {code.variable_type(var)} {code.variable(var)} = {self._given_name(var)};")
        body = self._block(function.body, 1)
        lines += body[:-1] if body[-1:] == ["    return;"] else body
        if single and not _always_returns(function.body):
            result = function.results[0]
            lines.append(
                f"    return {code.as_result(build.const(0, result.frac), result)}; /* not reached */"
            )
        return f"{linkage} {returns}({', '.join(parameters) or 'void'})", [*lines, "}"]

    def lines(self, block: Block, depth: int, leave_open: bool = False) -> list[str]:
        """Some of the function's statements. With `leave_open` the caller writes the last `if`'s body."""
        self._left_open = block[-1] if leave_open else None
        return self._statements(block, depth)

    def declared(self) -> set[Var | Root]:
        return set(self._declared)

    def forget_all_but(self, declared: set[Var | Root]) -> None:
        """For statements that are written a second time, in another scope."""
        self._declared = declared

    def _result_name(self, index: int) -> str:
        return self.code.names(index, f"{self.function.result_names[index]}_out")

    def _given_name(self, var: Var) -> str:
        """A parameter is never changed: a copy of it is."""
        return (
            self.code.names((var, "given"), f"given_{var.name}")
            if var in self._changed
            else self.code.variable(var)
        )

    def _parameter(self, parameter: nodes.Read | Root) -> str:
        code = self.code
        if isinstance(parameter, nodes.Read):
            return f"{code.variable_type(parameter.var)} {self._given_name(parameter.var)}"
        name = code.storage(parameter)
        if not isinstance(parameter.shape, Sequence):
            name = f"*restrict {name}" if parameter.read_only or parameter.kind == "result" else f"*{name}"
        return "const " * (parameter not in self._mutable) + code.types.declaration(parameter.shape, name)

    def _block(self, block: Block, depth: int) -> list[str]:
        outer = self.declared()
        lines = self._statements(block, depth)
        self.forget_all_but(outer)
        return lines

    def _statements(self, block: Block, depth: int) -> list[str]:
        indent, lines, seconds = "    " * depth, [], self.code.packing.seconds
        everywhere = [set().union(*map(_mentions, walk.statements([each]))) for each in block]
        for position, statement in enumerate(block):
            if position and seconds.get(block[position - 1]) is statement:
                continue
            second, rest = seconds.get(statement), block[position + 1 :]
            needed = _mentions(statement) | (_mentions(second) if second else set())
            if walk.blocks(statement):
                roots = {
                    each for later in everywhere[position + 1 :] for each in later if isinstance(each, Root)
                }
                needed |= everywhere[position] & (roots | _exposed(rest))
            for real, imag in self.code.packing.partner.items():
                needed |= {real, imag} if needed & {real, imag} else set()
            fresh = sorted(needed - self._declared, key=self._order.__getitem__)
            self._declared.update(fresh)
            assigned = walk.assigned(statement)
            declares = (
                len(assigned) == 1
                and assigned[0] in fresh
                and (assigned[0] in self._read or second is not None)
            )
            for thing in fresh:
                if not (declares and thing == assigned[0]):
                    lines += [indent + line for line in self._declaration(thing, statement)]
            if second is None:
                lines += self._statement(statement, depth, declares)
            else:
                lines += wrapped(self._both_parts(statement, second, declares), indent)
        return lines

    def _both_parts(self, first: Stmt, second: nodes.Assign | nodes.Store, declares: bool) -> str:
        code = self.code
        assert isinstance(first, nodes.Assign | nodes.Store)
        value = code.pair(code.packing.of(first.value, second.value))
        if isinstance(first, nodes.Store):
            return f"bt_pair_put(&{code.place(Place(first.place.root, first.place.path[:-1]))}, {value});"
        return "bt_pair " * declares + f"{code.pair_variable(first.var)} = {value};"

    def _declaration(self, thing: Var | Root, before: Stmt) -> list[str]:
        code = self.code
        if isinstance(thing, Root):
            name = code.storage(thing)
            only_written = self._roots.count(thing) == self._stored.count(thing)
            return [f"{code.types.declaration(thing.shape, name)};"] + [f"(void){name};"] * only_written
        # A compiler may not see that some path sets it, and would warn.
        is_set = thing in _surely_set(before)
        if thing in code.packing.owner:
            start = "" if is_set else " = bt_pair_of(0, 0)"
            return [f"bt_pair {code.pair_variable(thing)}{start};"] if thing in code.packing.partner else []
        if thing not in self._read and len(walk.assigned(before)) < 2:
            return []
        start = "" if is_set else f" = {code.as_variable(build.const(0, thing.frac), thing)}"
        return [f"{code.variable_type(thing)} {code.variable(thing)}{start};"]

    def _statement(self, node: Stmt, depth: int, declares: bool) -> list[str]:
        code, indent = self.code, "    " * depth
        if isinstance(node, nodes.Comment):
            return comment(node.text, indent)
        if isinstance(node, nodes.If):
            return self._if(node, depth, "if")
        if isinstance(node, nodes.For):
            name, (lo, hi) = code.variable(node.counter), code.ranges[node.counter]
            more = nodes.Compare(
                0, 0, 1, "<" if node.step > 0 else ">", nodes.Read(0, lo, hi, node.counter), node.stop
            )
            stride = code.as_variable(build.const(abs(node.step)), node.counter)
            step = {1: f"++{name}", -1: f"--{name}"}.get(node.step, f"{name} {'+-'[node.step < 0]}= {stride}")
            start = (
                f"{code.variable_type(node.counter)} {name} = {code.as_variable(node.start, node.counter)}"
            )
            header = wrapped(
                f"{_unrolling(node)}for ({start}; {code.condition(more).text}; {step}) {{", indent
            )
            return [*header, *self._block(node.body, depth + 1), f"{indent}}}"]
        return [line for text in self._simple(node, declares) for line in wrapped(text, indent)]

    def _if(self, node: nodes.If, depth: int, opening: str) -> list[str]:
        indent, condition, then, otherwise = "    " * depth, node.condition, node.then, node.otherwise
        if not then and node is not self._left_open:
            condition, then, otherwise = build.logical_not(condition), otherwise, []
        lines = wrapped(f"{opening} ({self.code.condition(condition).text}) {{", indent)
        if node is self._left_open:
            return lines
        lines += self._block(then, depth + 1)
        if (
            opening == "if"
            and isinstance(then[-1], nodes.Return)
            and otherwise
            and _always_returns(otherwise)
        ):
            return [*lines, f"{indent}}}", *self._statements(otherwise, depth)]
        if len(otherwise) == 1 and isinstance(chained := otherwise[0], nodes.If):
            return lines + self._if(chained, depth, "} else if")
        if otherwise:
            lines += [f"{indent}}} else {{", *self._block(otherwise, depth + 1)]
        elif opening != "if":
            lines += [f"{indent}}} else {{", f"{indent}    /* Nothing changes. */"]
        return [*lines, f"{indent}}}"]

    def _assignment(self, var: Var, value: str, declares: bool) -> str:
        if var not in self._read:
            return f"(void)({value});"
        return f"{self.code.variable_type(var)} " * declares + f"{self.code.variable(var)} = {value};"

    def _simple(self, node: Stmt, declares: bool) -> list[str]:
        code = self.code
        if isinstance(node, nodes.Assign):
            return [self._assignment(node.var, code.as_variable(node.value, node.var), declares)]
        if isinstance(node, nodes.Store):
            form = node.place.shape
            assert isinstance(form, Format)
            return [f"{code.place(node.place)} = {code.as_stored(node.value, form)};"]
        if isinstance(node, nodes.Copy):
            target, source = code.place(node.place), code.place(node.source)
            if isinstance(node.place.shape, Sequence):
                return [f"{copier(node.place.shape)}({target}, {source}, sizeof {source});"]
            return [
                f"{target} = {source};"
                if node.source.root.constant is None
                else f"BT_COPY({target}, {source});"
            ]
        if isinstance(node, nodes.Invoke):
            if len(node.results) == 1:
                return [self._assignment(node.results[0], code.call(node.function, node.arguments), declares)]
            return [
                code.call(node.function, node.arguments, *(f"&{code.variable(v)}" for v in node.results))
                + ";"
            ]
        if isinstance(node, nodes.Return):
            values = [code.as_result(*pair) for pair in zip(node.values, self.function.results, strict=True)]
            if len(values) == 1:
                return [f"return {values[0]};"]
            return [*(f"*{self._result_name(k)} = {value};" for k, value in enumerate(values)), "return;"]
        if isinstance(node, nodes.Jump):
            return [f"{node.kind};"]
        assert isinstance(node, nodes.Count)
        return [f"bt_count({COUNTER});"]


def _always_returns(block: Block) -> bool:
    last = block[-1] if block else None
    return (
        all(map(_always_returns, walk.blocks(last)))
        if isinstance(last, nodes.If)
        else isinstance(last, nodes.Return)
    )


def _breaks(statement: Stmt) -> bool:
    return isinstance(statement, nodes.If) and any(
        isinstance(each, nodes.Jump) and each.kind == "break" for each in statement.then
    )


def _is_long(function: Function) -> bool:
    """Whether it is long, or has long loops. Those get better registers by themselves than inlined."""
    loops: Block = [
        each for each in function.body if isinstance(each, nodes.For) and each.trips >= _FEWEST_TRIPS_APART
    ]
    return (
        walk.work_of(loops) >= _LEAST_WORK_APART
        or sum(1 for _ in walk.nodes(function.body)) >= _LEAST_WORK_APART
    )


def _unrolling(loop: nodes.For) -> str:
    """Unrolling costs more than it saves if a loop may stop at once, or one trip fills the registers."""
    may_stop = any(map(_breaks, loop.body)) and not isinstance(loop.start, nodes.Const)
    is_busy = loop.trips >= _FEWEST_TRIPS_APART and walk.work_of(loop.body) in _ROLLED_WORK
    return "BT_ROLLED " * (may_stop or is_busy)
