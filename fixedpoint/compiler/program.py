"""Compiles a tracker's `init` and `step` into one program."""

from fixedpoint.compiler import places
from fixedpoint.compiler.calls import any_value, declared_shape
from fixedpoint.compiler.frame import Unit
from fixedpoint.compiler.functions import FunctionCompiler
from fixedpoint.compiler.values import NONE, Value
from fixedpoint.ir import walk
from fixedpoint.ir.nodes import Function, Place, Program
from fixedpoint.language.formats import Format
from fixedpoint.language.kernels import Kernel
from fixedpoint.language.shapes import Shape, Struct, is_kind, leaf_count
from fixedpoint.language.source import KernelError

SIGNATURES = (
    "Write init(state: State, params: Params) and "
    "step(state: State, params: Params, sample: Sample) -> Output, "
    "with records for State, Params and Output."
)


def _parameter_shapes(kernel: Kernel, count: int) -> dict[str, Shape]:
    if not isinstance(kernel, Kernel):
        raise KernelError(f"{getattr(kernel, '__name__', kernel)} is not a kernel.", "Put @kernel on it.")
    declared = {name: declared_shape(kernel, name) for name in kernel.signature.parameters}
    shapes = {name: shape for name, shape in declared.items() if shape is not None}
    if not (
        len(declared) == len(shapes) == count and all(is_kind(s, "record") for s in [*shapes.values()][:2])
    ):
        raise KernelError(f"{kernel.name}() has the wrong parameters for a tracker.", SIGNATURES, kernel.line)
    return shapes


def result_shape(step: Kernel) -> Shape:
    """The record that a step with no annotated result returns."""
    shapes = {name: declared_shape(step, name) for name in step.signature.parameters}
    arguments = {name: any_value(shape, name) for name, shape in shapes.items() if shape is not None}
    function, returned = FunctionCompiler(Unit(), step, is_entry=True).compile(arguments)
    if function.failure is not None:
        raise function.failure
    if not isinstance(returned, Place):
        raise KernelError(
            f"{step.name}() does not say what it returns.", "Annotate it, as in -> Sample.", step.line
        )
    return returned.shape


def compile_program(init: Kernel, step: Kernel, probing: bool = False, floating: bool = False) -> Program:
    """The program of two kernels, under the overrides now in force."""
    init_shapes, step_shapes = _parameter_shapes(init, 2), _parameter_shapes(step, 3)
    state, params, sample = step_shapes.values()
    if [*init_shapes.values()] != [state, params]:
        raise KernelError(f"{init.name}() and {step.name}() take different records.", SIGNATURES, init.line)
    if not isinstance(sample, Format | Struct) or is_kind(sample, "ring") or not leaf_count(sample):
        raise KernelError(
            "A sample is a number, a complex value or a record.", "Wrap it in a Record.", step.line
        )
    unit = Unit(probing, floating)
    compiled: list[tuple[Function, Value]] = []
    for kernel, shapes in ((init, init_shapes), (step, step_shapes)):
        compiler = FunctionCompiler(unit, kernel, is_entry=True)
        arguments = {name: any_value(shape, name, k > 0) for k, (name, shape) in enumerate(shapes.items())}
        for shape in shapes.values():
            places.note_formats(compiler, shape)
        if not compiled:
            places.clear(compiler, next(iter(arguments.values())))
        function, returned = compiler.compile(arguments)
        if function.failure is not None:
            raise function.failure
        compiled.append((function, returned))
    (init_function, nothing), (step_function, output) = compiled
    if nothing != NONE:
        raise KernelError(f"{init.name}() must return nothing.", SIGNATURES, init.line)
    if not (isinstance(output, Place) and is_kind(output.shape, "record") and leaf_count(output.shape)):
        raise KernelError(
            f"{step.name}() must return a record, or a format that it is annotated with.",
            SIGNATURES,
            step.line,
        )
    assert isinstance(state, Struct) and isinstance(params, Struct) and isinstance(output.shape, Struct)
    functions = walk.reachable([init_function, step_function])
    return Program(
        init_function,
        step_function,
        functions,
        state,
        params,
        sample,
        output.shape,
        unit.formats,
        unit.tables,
    )
