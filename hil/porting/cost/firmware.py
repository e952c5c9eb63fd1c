"""Builds a library, in fixed point or float32, with a harness in place of the serial protocol."""

import re
import tempfile
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np

import boards
import codegen
import fixedpoint
from fixedpoint.layout import Layout
from hil.bench.generation import write_project
from hil.errors import UsageError
from hil.foreign import build_options, c_files, without_defaults
from hil.foreign.gathering import read_c
from hil.outputs import PathName
from reference import Columns

_FLOAT_FLAGS = ["-fno-math-errno", "-ffp-contract=fast"]
_INTERFACE = re.compile(r"#define BT_APP_(?:NAME|(?:INPUT|OUTPUT|PARAMS)_BYTES) .*")
_C_SUFFIXES = (".c", ".h", ".inc", ".inl", ".def")
# For a folder of wire protocol 1, whose adapter holds one sample and one row.
_ONE_SAMPLE_ADAPTER = """
#define bt_app_visit_sample(index, visit) bt_app_visit_input(visit)
#define bt_app_visit_row(index, visit) bt_app_visit_output(visit)
#define bt_app_is_ready() 1
"""


def _float32_record(layout: Layout) -> np.dtype:
    kinds = (
        "<f4" if leaf.format.frac > 0 else f"<{'ui'[leaf.format.signed]}{leaf.size}" for leaf in layout.leaves
    )
    return np.dtype([(leaf.name, kind) for leaf, kind in zip(layout.leaves, kinds, strict=True)])


def _read_folder(folder: Path, fresh: dict[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """A generated folder's library and adapter, if they are for the design that `fresh` is the adapter of."""
    if not all((folder / "firmware" / name).is_file() for name in fresh):
        raise UsageError(
            f"{folder} has no firmware/bittrue_app.c. Give a folder that `bittrue generate` wrote."
        )
    adapter = {name: read_c(folder / "firmware" / name) for name in fresh}
    theirs, ours = (_INTERFACE.findall(each["bittrue_app.h"]) for each in (adapter, fresh))
    if theirs != ours:
        raise UsageError(
            f"{folder} is for another tracker, or other sizes or formats. Give the -p and --config options "
            "that it was generated with."
        )
    if "bt_app_visit_sample" not in adapter["bittrue_app.h"]:
        adapter["bittrue_app.h"] += _ONE_SAMPLE_ADAPTER
    paths = sorted(path for path in (folder / "lib").rglob("[!.]*") if path.suffix in _C_SUFFIXES)
    return {path.relative_to(folder / "lib").as_posix(): read_c(path) for path in paths}, adapter


@dataclass(frozen=True)
class Firmware:
    design: fixedpoint.Design
    board: boards.Board
    floating: bool
    compiler: str | None
    optimise: str | int
    block: int | None = None
    source: PathName | None = None  # a generated folder, whose library is built as it stands

    @property
    def entry(self) -> str:
        """The adapter's function whose callees are counted."""
        return "bt_app_process" if self.block else "bt_app_step"

    def differs(self, samples: int) -> boards.BoardError:
        block = f" --block {self.block}" if self.block else ""
        return boards.BoardError(
            f"Within {samples:,} samples, the outputs on {self.board.name} differ from the model's, so their "
            f"cost means nothing. `bittrue verify{block}` on this board finds the first wrong bit."
        )

    @property
    def params(self) -> bytes:
        layout = self.design.params
        return self.packed(layout, layout.unpack(self.design.coefficients))

    def size_of(self, layout: Layout) -> int:
        return _float32_record(layout).itemsize if self.floating else layout.size

    def packed(self, layout: Layout, raw: np.ndarray) -> bytes:
        """Raw rows as the firmware takes them."""
        if not (self.floating and layout.leaves):
            return layout.pack(raw)
        records, values = np.empty(len(raw), _float32_record(layout)), layout.values(raw)
        for index, leaf in enumerate(layout.leaves):
            records[leaf.name] = (values if leaf.format.frac > 0 else raw)[:, index]
        return records.tobytes()

    def rows(self, outputs: bytes) -> Columns:
        layout = self.design.output
        if not self.floating:
            return self.design.decode(layout.unpack(outputs))
        records = np.frombuffer(outputs, _float32_record(layout))
        return {
            leaf.name: records[leaf.name] * np.float64(2) ** -min(leaf.format.frac, 0)
            for leaf in layout.leaves
        }

    def build(self, harness: str, built_in: bytes = b"") -> tuple[boards.Image, set[str]]:
        """The image, and the names of its source files that are not the library's."""
        design = self.design
        library, adapter = codegen.float32_files(design) if self.floating else c_files(design)
        if self.source is not None:
            library, adapter = _read_folder(Path(self.source), adapter)
        files = {f"lib/{name}": text for name, text in without_defaults(library).items()}
        files |= {f"firmware/{name}": text for name, text in adapter.items()}
        files |= boards.firmware_files(self.board, [name for name in library if "/" not in name], None)
        files["firmware/main.c"] = resources.files("hil.porting.cost").joinpath(harness).read_text()
        files["firmware/bittrue_packed.h"] = "".join(f"{byte},\n" for byte in built_in)
        flags = ["-g", "-gdwarf-4", f"-DBT_APP_BLOCK={self.block or 0}", *_FLOAT_FLAGS * self.floating]
        flags.append(f"-DBT_COST_CHECKS={int(not self.floating)}")
        libraries = ["-lm", "-lc", "-lgcc"] if self.floating and "gcc" in (self.compiler or "") else []
        if self.floating and not libraries:
            files["lib/bittrue_atan2f.c"] = (
                resources.files("hil.porting.cost").joinpath("atan2f.c").read_text()
            )
        more_flags, more_libraries = build_options(design, self.board, self.compiler)
        flags, libraries = flags + more_flags, libraries + more_libraries
        with tempfile.TemporaryDirectory(prefix="bittrue-") as folder:
            write_project(Path(folder), files)
            image = boards.build(
                folder, self.board, self.compiler, self.optimise, flags=flags, libraries=libraries
            )
        return image, {Path(name).name for name in files if name.startswith("firmware/")}
