"""Writes the C that gives the user's code the interface of a generated library."""

from dataclasses import dataclass
from pathlib import Path

from boards.templating import templates_in
from hil.foreign.gathering import FOLDER, Gathered, c_string

TEMPLATES = Path(__file__).parent / "templates"


@dataclass(frozen=True)
class Snippet:
    """C from the tracker's Python file, and where it stands there."""

    text: str
    file: str
    line: int

    def __str__(self) -> str:
        return f"#line {self.line} {c_string(self.file)}\n{self.text}"


@dataclass(frozen=True)
class Glue:
    """What a `CTracker` says of its C, for one set of sizes."""

    state: Snippet | None
    init: Snippet | None
    step: Snippet | None
    process: Snippet | None
    defines: tuple[tuple[str, str], ...]
    host_defines: tuple[tuple[str, str], ...]
    frame: int
    block: int | None

    def files(self, gathered: Gathered, name: str, has_ready: bool) -> dict[str, str]:
        """`NAME.c`, a unit for each source, and the copies, by their paths in `lib/`."""
        templates = templates_in(TEMPLATES)
        context = {"glue": self, "name": name, "folder": FOLDER, "has_ready": has_ready}
        # The digest makes a unit new for `make` whenever a copy has changed.
        prelude = templates.get_template("prelude.h.j2").render(context, digest=gathered.digest[:16])
        source = templates.get_template("glue.c.j2").render(context, headers=gathered.headers)
        standard = templates.get_template("standard.h.j2")
        return {
            f"{name}.c": prelude + source,
            **{
                f"{FOLDER}_{each.replace('.', '_')}.c": f'{prelude}#include "{FOLDER}/{each}"\n'
                for each in gathered.sources
            },
            **{f"{FOLDER}/{each}": text for each, text in gathered.files.items()},
            **{
                f"{FOLDER}/standard_{each}": standard.render(header=each)
                for each in sorted(gathered.standard)
            },
        }
