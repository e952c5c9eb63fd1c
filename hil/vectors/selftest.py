"""Vectors as a C program that checks a generated folder with no Python."""

import zlib
from pathlib import Path

from boards.templating import templates_in
from hil import defaults
from hil.bench.generation import generate
from hil.errors import UsageError
from hil.foreign.gathering import FOLDER
from hil.listener import Listener
from hil.outputs import PathName, write_text
from hil.vectors.beyond import runs_beyond_limits
from hil.vectors.replaying import check_design
from hil.vectors.vectors import Vectors

# As C source this is six times larger, and a compiler takes a gigabyte for it.
MOST_SELFTEST_BYTES = 8 << 20
_BYTES_A_LINE = 16
_BUFFER, _LONGEST_BUFFER = 601, 8200  # samples


def write_selftest(
    vectors: Vectors, folder: PathName, *, tracker: PathName | None = None, listener: Listener | None = None
) -> Path:
    """Write `selftest/` into a generated folder and return its path; `make -C` there runs the test.

    A `lib/` that is there is left as it stands, so that hand edits are tested. If there is none, the
    folder is generated first.
    """
    folder = Path(folder)
    size = selftest_bytes(vectors)
    if size > MOST_SELFTEST_BYTES:
        raise UsageError(
            f"These vectors hold {size / 2**20:.1f} MiB, and a self-test at most "
            f"{MOST_SELFTEST_BYTES >> 20}. Save shorter ones with --samples."
        )
    block = _longest_buffer(vectors)
    if not any((folder / "lib").glob("*.c")):
        job = vectors.job(tracker, listener)
        check_design(vectors, job.design)
        generate(job, folder, board=defaults.NATIVE_BOARD, block=block)
    elif not (folder / "firmware" / "bittrue_app.c").is_file():
        raise UsageError(
            f"{folder} has a lib/ but no firmware/bittrue_app.c. Give a folder that `bittrue generate` "
            "wrote, or a new one."
        )
    templates = templates_in(Path(__file__).parent / "templates")
    templates.filters |= {"c_bytes": _c_bytes, "c_string": _c_string}
    # Only covering vectors hold a library to its guards, and hand-written C has none.
    has_guards = vectors.origin.endswith("--cover") and not (folder / "lib" / FOLDER).is_dir()
    runs = [*vectors.runs, *(runs_beyond_limits(vectors) if has_guards else ())]
    target = folder / "selftest"
    target.mkdir(exist_ok=True)
    for name in ("selftest.c", "selftest.h", "Makefile"):
        text = templates.get_template(f"{name}.j2").render(
            vectors=vectors,
            runs=runs,
            block=block,
            crc_tables={"low": map(_crc_entry, range(16)), "high": map(_crc_entry, range(0, 256, 16))},
            ready=vectors.layouts.output.ready_bytes,
            library=_library_name(folder),
        )
        write_text(target / name, text)
    return target


def selftest_bytes(vectors: Vectors) -> int:
    tables = (
        (run.coefficients, run.inputs, run.outputs, run.checks, run.start_state or b"")
        for run in vectors.runs
    )
    return sum(len(table) for each in tables for table in each)


def _longest_buffer(vectors: Vectors) -> int:
    """An odd length, of several frames if the rows that are ready lie far apart."""
    run = vectors.runs[0]
    rows = len(vectors.layouts.output.ready_rows(run.outputs)[0])
    return min(max(_BUFFER, 9 * run.samples // max(rows, 1)), _LONGEST_BUFFER) | 1


def _library_name(folder: Path) -> str | None:
    """The prefix of the library's public names, if it has its header and its default coefficients."""
    names = [path.name.removesuffix("_defaults.c") for path in sorted((folder / "lib").glob("*_defaults.c"))]
    usable = (name for name in names if name.isidentifier() and (folder / "lib" / f"{name}.h").is_file())
    return next(usable, None)


def _crc_entry(byte: int) -> int:
    return zlib.crc32(bytes([byte])) ^ zlib.crc32(b"\0")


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
