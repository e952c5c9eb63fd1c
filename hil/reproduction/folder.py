"""The folder that `reproduce` writes: a page that shows everything, and a file for each table and plot."""

from __future__ import annotations

import os
from pathlib import Path

from hil.errors import UsageError
from hil.listener import Listener
from hil.outputs import check_outputs, replacing
from hil.reproduction import figures, tables
from hil.reproduction.result import Reproduction

PAGE = "results.md"


def check(folder: Path) -> None:
    """Refuse, before the experiments run, a folder that could not be made or written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise UsageError(f"Cannot write into {folder}: {existing} is not a folder. Give -o another name.")
    if not os.access(existing, os.W_OK):
        raise UsageError(f"Cannot write into {folder}: permission denied. Choose another place.")


def write(folder: Path, reproduction: Reproduction, listener: Listener) -> None:
    """Everything is drawn before anything is written, so a failure leaves earlier results as they were."""
    files = {f"{table.name}.csv": tables.table_csv(table).encode() for table in reproduction.tables}
    for done, plot in enumerate(reproduction.plots):
        listener.progress("drawing", done, len(reproduction.plots))
        files[f"{plot.name}.png"] = figures.png(plot)
        files[f"{plot.name}.curves.csv"] = tables.plot_csv(plot).encode()
    files[PAGE] = _page(reproduction).encode()
    folder.mkdir(parents=True, exist_ok=True)
    check_outputs(folder / name for name in files)
    for name, content in files.items():
        with replacing(folder / name) as file:
            file.write(content)


def _page(reproduction: Reproduction) -> str:
    parts = [f"# {reproduction.title}", f"Written by `{reproduction.command()}`. {tables.NOTATION}"]
    for table in reproduction.tables:
        parts += [f"## {table.title}", tables.markdown(table), table.note]
    for plot in reproduction.plots:
        parts += [f"## {plot.title}", f"![{plot.name}]({plot.name}.png)"]
    return "\n\n".join(filter(None, parts)) + "\n"
