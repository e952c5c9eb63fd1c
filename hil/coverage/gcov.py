"""What runs reach of hand-written C on this computer, by gcc's counters."""

import gzip
import json
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import boards
from boards import programs
from fixedpoint.language.source import Line
from hil.coverage.reach import Reach
from hil.foreign import CDesign, building
from hil.foreign.desk import DeskModel

_SECONDS = 120


def reach_of(design: CDesign, runs: Iterable[tuple[CDesign, Iterable[np.ndarray]]]) -> Reach:
    """`runs` are designs with their chunks of raw samples. Raises BoardError without gcc and gcov."""
    gcc, gcov = (programs.require(name, "count the branches of C") for name in ("gcc", "gcov"))
    built = building.build(design.desk_files(), [gcc, "--coverage"])
    originals = design.foreign.gathered.originals
    with tempfile.TemporaryDirectory(prefix="bittrue-") as name:
        folder, variables = Path(name), {"GCOV_PREFIX": name, "GCOV_PREFIX_STRIP": "99"}
        for each, chunks in runs:
            model = DeskModel(each, built / building.PROGRAM, originals, design.desk_block, 0, variables)
            for raw in chunks:
                model.run(raw)
            model.close()  # which writes the counts
        notes = [shutil.copy(path, folder) for path in sorted(built.glob("*.gcno"))]
        succeeded, output = programs.run([gcov, "-b", "--json-format", *map(str, notes)], folder, _SECONDS)
        if not succeeded:
            raise boards.BoardError(f"gcov failed: {output.strip()[-300:]}")
        units = [json.loads(gzip.decompress(path.read_bytes())) for path in sorted(folder.glob("*.json.gz"))]
    reach = Reach()
    for file in (file for unit in units for file in unit["files"] if file["file"] in originals):
        path = str(originals[file["file"]])
        reach.files[path] = None
        for entry in file["lines"]:
            line = Line(path, entry["line_number"])
            reach.lines[line] = reach.lines.get(line, False) or entry["count"] > 0
            for ordinal, branch in enumerate(entry["branches"]):
                reach.arms[line, ordinal, ""] = (
                    reach.arms.get((line, ordinal, ""), False) or branch["count"] > 0
                )
    return reach
