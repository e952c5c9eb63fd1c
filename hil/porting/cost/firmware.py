"""Builds a library, in fixed point or float32, with a harness in place of the serial protocol."""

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
from reference import Columns

_FLOAT_FLAGS = ["-fno-math-errno", "-ffp-contract=fast"]


def _float32_record(layout: Layout) -> np.dtype:
    kinds = (
        "<f4" if leaf.format.frac > 0 else f"<{'ui'[leaf.format.signed]}{leaf.size}" for leaf in layout.leaves
    )
    return np.dtype([(leaf.name, kind) for leaf, kind in zip(layout.leaves, kinds, strict=True)])


@dataclass(frozen=True)
class Firmware:
    design: fixedpoint.Design
    board: boards.Board
    floating: bool
    compiler: str | None
    optimise: str | int
    block: int | None = None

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
        library, adapter = (
            codegen.float32_files(design)
            if self.floating
            else (codegen.library(design), codegen.adapter(design))
        )
        del library[f"{codegen.c_name(design)}_defaults.c"]
        files = {f"lib/{name}": text for name, text in library.items()}
        files |= {f"firmware/{name}": text for name, text in adapter.items()}
        files |= boards.firmware_files(self.board, library, None)
        files["firmware/main.c"] = resources.files("hil.porting.cost").joinpath(harness).read_text()
        files["firmware/bittrue_packed.h"] = "".join(f"{byte},\n" for byte in built_in)
        flags = ["-g", "-gdwarf-4", f"-DBT_APP_BLOCK={self.block or 0}", *_FLOAT_FLAGS * self.floating]
        flags.append(f"-DBT_COST_CHECKS={int(not self.floating)}")
        libraries = ["-lm", "-lc", "-lgcc"] if self.floating and "gcc" in (self.compiler or "") else []
        if self.floating and not libraries:
            files["lib/bittrue_atan2f.c"] = (
                resources.files("hil.porting.cost").joinpath("atan2f.c").read_text()
            )
        with tempfile.TemporaryDirectory(prefix="bittrue-") as folder:
            write_project(Path(folder), files)
            image = boards.build(
                folder, self.board, self.compiler, self.optimise, flags=flags, libraries=libraries
            )
        return image, {Path(name).name for name in files if name.startswith("firmware/")}
