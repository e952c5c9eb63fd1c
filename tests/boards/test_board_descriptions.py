"""Boards of a user's own, and the protocol in a user's own project."""

import codecs
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import boards
from boards.project import protocol_files
from hil.link import LinkError

ROOT = Path(__file__).parents[2]
POLLED = """
#include "bittrue_board.h"
#define UART ((volatile uint32_t *)0x40004000u)
void bt_board_init(void) { UART[4] = BT_CLOCK_HZ / BT_BAUD; UART[2] = 3u; (void)UART[0]; }
int bt_board_read(void) { return UART[1] & 2u ? (int)UART[0] : -1; }
void bt_board_write(const uint8_t *bytes, size_t count) { while (count--) UART[0] = *bytes++; }
"""


@pytest.fixture
def description(tmp_path):
    """A copy of the example board, which is in version 1 of the format, in an awkward place."""
    return shutil.copytree(ROOT / "examples" / "boards", tmp_path / "my bøards $HOME") / "mps2.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path


@pytest.mark.parametrize("polled", [False, True])
def test_own_board_runs(polled, description, installed, project, check_image):
    if polled:
        description.with_suffix(".c").write_text(POLLED)
    board = installed(description)
    assert board.name == "mps2"
    assert check_image(board, boards.build(project(board), board)).hello.buffer_bytes == 1024


def test_emulator_that_refuses_to_start_is_quoted(description, installed, project, check_image):
    board = installed(edit(description, "mps2-an385", "no-such-machine"))
    with pytest.raises(LinkError, match="unsupported machine"):
        check_image(board, boards.build(project(board), board))


def test_board_without_emulator_points_to_port(description, project):
    description.write_text(description.read_text().partition("[emulator]")[0])
    board = boards.load(description)
    with pytest.raises(boards.BoardUsageError, match="flash the board and pass --port"):
        boards.start(board, boards.build(project(board), board))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: f"# 25 µs\n{text}".encode("cp1252"),
        lambda text: text.replace("25_000_000", "25e6").replace("cortex-m3", "Cortex-M3").encode(),
    ],
)
def test_description_reads_as_editors_save_it(save, description):
    clean = boards.load(description)
    description.write_bytes(save(description.read_text()))
    assert boards.load(description) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "`version` is newer than 1"),
        ("clock_hz", "clock", "`clock` is not a setting. Did you mean clock_hz?"),
        ('"cortex-m3"', '"cortex-m5"', "`core` cannot be 'cortex-m5'"),
        ('core = "cortex-m3"', "", "`core` is missing"),
        ("= 1024", "= 16", "`receive_buffer` must be a whole number from 64"),
        ("= 1024", '= "1k"', "`receive_buffer` must be a whole number"),
        ("= 1024", "= = 1024", "is not valid TOML"),
        ("mps2.c", "absent.c", "absent.c, which does not exist"),
        ('["mps2.c"]', "[]", "must name the C file"),
        ("0x2000_0000", "0x1000", "`ram` overlaps `flash`"),
        ("0x2000_0000", "0xFFFF_0000", "`ram.bytes` must be a whole number from 1 to 65536"),
        ('"{elf}"', '"a.elf"', "`emulator.command` must hold {elf}"),
        ("version = 1", "bauds = [9600]", "`baud` is 115200, which `bauds` does not list"),
        ("version = 1", 'usb_ids = ["st-link"]', "`usb_ids` holds 'st-link'"),
        ("version = 1", "programmers.jlink = []", "`programmers.jlink` is not a setting"),
    ],
)
def test_mistake_names_file_key_and_remedy(old, new, message, description):
    with pytest.raises(boards.BoardUsageError, match=f"mps2.toml.*{re.escape(message)}"):
        boards.load(edit(description, old, new))


def test_value_in_a_legacy_code_page_is_refused(description):
    description.write_bytes(description.read_text().replace("Arm MPS2", "Carte d'été").encode("cp1252"))
    with pytest.raises(boards.BoardUsageError, match="`summary` holds bytes that are not UTF-8"):
        boards.load(description)


def test_unknown_board_gets_a_suggestion():
    with pytest.raises(boards.BoardUsageError, match="Did you mean microbit?"):
        boards.load("micro:bit")


def test_name_stays_text_in_the_build_files(description):
    board = boards.load(edit(description, "version = 1", r'name = "a\n$(shell x) */ \"b"'))
    files = boards.firmware_files(board, ["tracker.c"])
    assert board.name == "a-shell-x-b"
    assert not any("$(shell x)" in text for text in files.values())


def test_protocol_drops_into_a_cpp_project(need, project, tmp_path, check_image):
    """With a package's files, no definitions, and a main loop of the project's own."""
    board = boards.load("host")
    folder, own = project(board), tmp_path / "own"
    shutil.copytree(folder / "lib", own)
    for name in [*protocol_files(), "bittrue_app.c", "bittrue_app.h"]:
        shutil.copy(folder / "firmware" / name, own)
    (own / "main.cpp").write_text(
        '#include <unistd.h>\n#include "bittrue_board.h"\n#include "bittrue_link.h"\n'
        "int bt_board_read() { uint8_t byte; if (read(0, &byte, 1) != 1) _exit(0); return byte; }\n"
        "void bt_board_write(const uint8_t *bytes, size_t count) { write(1, bytes, count); }\n"
        "int main() { for (;;) bt_link_poll(); }\n"
    )
    subprocess.run([need("clang"), "-w", *own.glob("*.c*"), "-o", own / "program"], check=True)
    assert check_image(board, boards.Image(own / "program", 0, 0, 0, board.baud)).hello.buffer_bytes == 64
