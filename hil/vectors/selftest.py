"""Vectors as a C program that checks a generated folder with no Python."""

from pathlib import Path

import jinja2

from hil import defaults
from hil.bench.generation import generate
from hil.errors import UsageError
from hil.listener import Listener
from hil.outputs import PathName, write_text
from hil.vectors.replaying import check_design
from hil.vectors.vectors import Vectors

# As C source this is six times larger, and a compiler takes a gigabyte for it.
MOST_SELFTEST_BYTES = 8 << 20
_BYTES_A_LINE = 16


def write_selftest(
    vectors: Vectors, folder: PathName, *, tracker: PathName | None = None, listener: Listener | None = None
) -> Path:
    """Write `selftest/` into a generated folder and return its path; `make -C` there runs the test.

    A `lib/` that is there is left as it stands, so that hand edits are tested. If there is none, the
    folder is generated first.
    """
    folder = Path(folder)
    size = sum(len(part) for run in vectors.runs for part in vars(run).values() if isinstance(part, bytes))
    if size > MOST_SELFTEST_BYTES:
        raise UsageError(
            f"These vectors hold {size / 2**20:.1f} MiB, and a self-test at most "
            f"{MOST_SELFTEST_BYTES >> 20}. Save shorter ones with --samples."
        )
    if not any((folder / "lib").glob("*.c")):
        job = vectors.job(tracker, listener)
        check_design(vectors, job.design)
        generate(job, folder, board=defaults.NATIVE_BOARD)
    elif not (folder / "firmware" / "bittrue_app.c").is_file():
        raise UsageError(
            f"{folder} has a lib/ but no firmware/bittrue_app.c. Give a folder that `bittrue generate` "
            "wrote, or a new one."
        )
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    templates.filters |= {"c_bytes": _c_bytes, "c_string": _c_string}
    target = folder / "selftest"
    target.mkdir(exist_ok=True)
    for name in ("selftest.c", "selftest.h", "Makefile"):
        text = templates.get_template(f"{name}.j2").render(vectors=vectors)
        write_text(target / name, text)
    return target


def _c_bytes(data: bytes) -> str:
    data = data or b"\0"  # C has no empty array
    lines = (data[at : at + _BYTES_A_LINE] for at in range(0, len(data), _BYTES_A_LINE))
    return "\n".join("    0x" + line.hex(" ").replace(" ", ", 0x") + "," for line in lines)


def _c_string(text: str) -> str:
    plain = (
        chr(byte) if chr(byte).isalnum() and byte < 128 or byte in b" _-.:[]" else f"\\{byte:03o}"
        for byte in text.encode()
    )
    return f'"{"".join(plain)}"'
