"""Has numba compile a program, and keeps the machine code on disk."""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, Literal

from fixedpoint.ir.nodes import Program

# numba caches a function beside the file that defines it, so each program gets a small file of its own.
_STUB = '''"""Written by bittrue so that numba can cache one program. It is safe to delete."""

from numba import njit

from fixedpoint.execution.native import entry_point

_entry = entry_point(__name__)


@njit("void(i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8)", cache=True, nogil=True)
def run(state, params, inputs, outputs, tally, count):
    _entry(state, params, inputs, outputs, tally, count)
'''

# Stub's name -> its LLVM module, while the stub is imported.
_pending: dict[str, Any] = {}


@cache
def _folder() -> Path:
    try:
        home = (
            os.environ.get("BITTRUE_CACHE")
            or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bittrue"
        )
        folder = Path(home) / "models"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        folder = Path(tempfile.mkdtemp(prefix="bittrue-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def entry_point(name: str) -> Any:
    """A numba intrinsic that calls the `run` of the module that is being loaded as `name`."""
    from llvmlite import binding, ir
    from numba import types
    from numba.extending import intrinsic

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = _pending[name]
        module = binding.parse_assembly(str(source.module))
        module.triple, module.data_layout = builder.module.triple, builder.module.data_layout
        # All of numba's code shares one table of symbols.
        module.get_function(source.run.name).name = name
        context.active_code_library.add_llvm_module(module)
        run = ir.Function(builder.module, source.run.function_type, name)
        arrays = zip(signature.args[:-1], arguments[:-1], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        builder.call(run, [*pointers, arguments[-1]])
        return context.get_dummy_value()

    def entry(typing: Any, state: Any, params: Any, inputs: Any, outputs: Any, tally: Any, count: Any) -> Any:
        return types.void(state, params, inputs, outputs, tally, count), generate

    return intrinsic(entry)


class NativeCode:
    """`run(state, params, inputs, outputs, tally, count)` on flat int64 arrays, and the tally's sites."""

    def __init__(self, program: Program, kind: Literal["plain", "counting", "gauging"] = "plain") -> None:
        from fixedpoint.execution.branches import CountingModule, GaugingModule
        from fixedpoint.execution.llvm import TALLY_SLOTS, Module

        module = {"plain": Module, "counting": CountingModule, "gauging": GaugingModule}[kind](program)
        self.program, self.sites, self.tally_slots = program, list(module.sites), TALLY_SLOTS
        name = "bittrue_model_" + hashlib.sha256(f"{_STUB}{module.module}".encode()).hexdigest()[:24]
        if name not in sys.modules:
            _pending[name] = module
            try:
                _import_stub(name)
            finally:
                del _pending[name]
        self.run = sys.modules[name].run


def _import_stub(name: str) -> None:
    path = _folder() / f"{name}.py"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_text(_STUB)
        try:
            draft.replace(path)
        except PermissionError:  # Another process wrote the same and has it open, which stops Windows.
            draft.unlink()
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    sys.modules[name] = stub = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(stub)
    except BaseException:
        del sys.modules[name]
        raise
