"""Compilers, the cache, the generated build files, and firmware that does not fit."""

import dataclasses
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import boards
from boards import programs
from boards.building.cache import cache_root
from boards.building.sharing import files_read_for
from boards.cores import cores


@pytest.fixture
def quick(installed):
    """A board and a compiler that need no warm zig cache, for tests with a cache of their own."""
    return installed("cortex-m3", "arm-none-eabi-gcc"), "arm-none-eabi-gcc"


def test_build_is_cached_by_content(quick, project, tmp_path, monkeypatch):
    board, compiler = quick
    folder = project(board)
    before = sorted(folder.rglob("*"))
    first = boards.build(folder, board, compiler)
    assert sorted(folder.rglob("*")) == before
    with monkeypatch.context() as patch:
        patch.setattr(programs, "run", None)
        assert boards.build(shutil.copytree(folder, tmp_path / "it's elsewhere"), board, compiler) == first
    header = folder / "lib" / "running_sum.h"
    header.write_text(header.read_text().replace("HISTORY 4", "HISTORY 104"))
    assert boards.build(folder, board, compiler).ram_bytes == first.ram_bytes + 100


def test_cache_mends_itself_and_drops_only_its_own_old_entries(quick, project, tmp_path, monkeypatch):
    board, compiler = quick
    monkeypatch.setenv("BITTRUE_CACHE", str(tmp_path))
    image = boards.build(project(board), board, compiler)
    binary = image.binary()
    old, foreign = tmp_path / "firmware" / ("0" * 32), tmp_path / "firmware" / "mine"
    for folder in (old, foreign):
        folder.mkdir()
        os.utime(folder, (0, 0))
    image.elf.write_bytes(b"")
    assert boards.build(project(board), board, compiler).binary() == binary
    assert (old.exists(), foreign.exists()) == (False, True)


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """The sources that are compiled from here on, with an empty cache."""
    sources, run = [], programs.run

    def noting(command, *rest):
        sources.extend(word for word in command if word.endswith(".c"))
        return run(command, *rest)

    monkeypatch.setenv("BITTRUE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(programs, "run", noting)
    return sources


@pytest.mark.parametrize(
    ("edited", "again"),
    [
        ("lib/running_sum.h", {"bittrue_app"}),
        ("firmware/bittrue_app.h", {"bittrue_app", "bittrue_link"}),
        ("firmware/bittrue_frame.h", {"bittrue_frame", "bittrue_link"}),
        ("firmware/bittrue_blocks.h", {"virtual_uart"}),
    ],
)
def test_firmware_is_compiled_again_only_where_an_edit_reaches(edited, again, quick, project, compiled):
    board, compiler = quick
    folder = project(board)
    with (folder / "firmware" / "main.c").open("a") as main:
        main.write("static int spare;\n")
    first = boards.build(folder, board, compiler)
    compiled.clear()
    with (folder / edited).open("a") as header:
        header.write("/* edited */\n")
    second = boards.build(folder, board, compiler)
    assert {Path(source).stem for source in compiled if source.startswith("firmware")} == again
    assert (second.binary(), second.stack_bytes) == (first.binary(), first.stack_bytes)
    assert second.warnings == first.warnings and "spare" in second.warnings


def test_a_damaged_object_is_compiled_again(quick, project, compiled):
    board, compiler = quick
    binary = boards.build(project(board), board, compiler).binary()
    shutil.rmtree(cache_root() / "firmware")
    (kept,) = cache_root().glob("objects/*/main.o")
    kept.write_bytes(kept.read_bytes()[:100])
    compiled.clear()
    assert boards.build(project(board), board, compiler).binary() == binary
    assert [source for source in compiled if source.startswith("firmware")] == ["firmware/main.c"]


@pytest.mark.parametrize(
    ("text", "flags", "read"),
    [
        ("/* See a.h. */", [], ""),
        ('#if __has_include("c.h")', [], "c"),
        ('#include "../lib/A.H"', [], "a b"),
        ("", ["-include", "b.h"], "b"),
        ("#  include NAME(c)", [], "a b c"),
        ('#include "vendor/clocks.inc"', [], "a b c"),
        ("#include <stdint.h>", [], ""),
    ],
)
def test_every_way_to_include_a_file_is_followed(text, flags, read):
    files = {"main.c": text.encode(), "lib/a.h": b"#include <b.h>", "lib/b.h": b"", "lib/c.h": b""}
    assert files_read_for("main.c", files, flags) == {"main.c", *(f"lib/{name}.h" for name in read.split())}


def test_warning_in_a_hand_edit_is_not_fatal_and_an_error_is_quoted(project):
    board = boards.load("cortex-m4")
    source = project(board) / "lib" / "running_sum.c"
    source.write_text(source.read_text() + "static int spare;\n")
    assert "spare" in boards.build(source.parents[1], board).warnings
    source.write_text(source.read_text() + "int broken = missing;\n")
    with pytest.raises(boards.BoardError, match=r"(?s)does not compile.*running_sum.c:\d+.*missing"):
        boards.build(source.parents[1], board)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compiler": "avr-gcc"}, "cannot build for microbit. Choose from: zig, arm-none-eabi-gcc, clang"),
        ({"compiler": "cc"}, "Or give --board host"),
        ({"optimise": "fast"}, "must be one of 0, 1, 2, 3, s"),
        ({"baud": 12345}, "cannot run at 12345 baud. Choose from: 9600"),
    ],
)
def test_bad_option_is_refused(options, message, project):
    board = boards.load("microbit")
    with pytest.raises(boards.BoardUsageError, match=message):
        boards.build(project(board), board, **options)


def test_folder_remembers_its_board_and_rate(project):
    board = boards.load("microbit")
    folder = project(board, 9600)
    assert boards.build(folder, board).baud == 9600
    with pytest.raises(boards.BoardUsageError, match="generated for microbit, not cortex-m0"):
        boards.build(folder, boards.load("cortex-m0"))


def test_version_1_target_file_is_read(tmp_path):
    (tmp_path / "firmware").mkdir()
    (tmp_path / "firmware" / "target.toml").write_text('version = 1\nboard = "rv32"\nbaud = 9600\n')
    assert dataclasses.astuple(boards.generated_for(tmp_path)) == ("rv32", 9600)


def test_missing_compiler_names_its_package(project, monkeypatch):
    board = boards.load("arduino-mega")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(boards.BoardError, match="sudo apt install gcc-avr avr-libc"):
        boards.build(project(board), board)


def test_ram_limit_is_exact_and_counts_the_stack(project, check_image, installed):
    board = installed("microbit")
    folder = project(board)
    small = boards.build(folder, board, flags=["-DHISTORY=4096"])
    spare = board.ram_bytes - small.ram_bytes - small.stack_bytes
    check_image(board, boards.build(folder, board, flags=[f"-DHISTORY={4096 + spare - 64}"]))
    with pytest.raises(boards.DoesNotFit, match="for the stack.*16384 are available") as caught:
        boards.build(folder, board, flags=[f"-DHISTORY={4096 + spare + 64}"])
    assert 0 < caught.value.needed - caught.value.available < 128


@pytest.mark.parametrize(
    ("name", "flag", "memory", "least"),
    [
        ("microbit", "-DHISTORY=20000", "RAM", 20000),
        ("hifive1", "-DHISTORY=20000", "RAM", 20000),
        ("arduino-mega", "-DHISTORY=9000", "RAM", 9000),
        ("arduino-mega", "-DON_STEP=volatile char frame[8000]; frame[0] = 1", "RAM", 8000),
        ("microbit", "-DON_STEP=static const char big[300000] = {1, 2}; gain = big[input]", "flash", 300000),
        (
            "arduino-mega",
            "-DON_STEP=static const char __attribute__((progmem)) a[30000] = {1}, b[30000] = {2}, "
            "c[30000] = {3}; gain = (int)a + (int)b + (int)c",
            "flash",
            90000,
        ),
    ],
)
def test_firmware_that_does_not_fit_is_refused(name, flag, memory, least, installed, project):
    board = installed(name)
    with pytest.raises(boards.DoesNotFit) as caught:
        boards.build(project(board), board, flags=[flag])
    assert caught.value.memory == memory
    assert least <= caught.value.needed < least + 8000


@pytest.mark.parametrize("core", ["cortex-m0plus", "cortex-m7f", "cortex-m33"])
def test_core_that_no_shipped_board_has(core, quick, project, check_image):
    board = dataclasses.replace(quick[0], core=cores()[core])
    check_image(board, boards.build(project(board), board, quick[1]))


@pytest.mark.parametrize("tool", ["make", "cmake"])
@pytest.mark.parametrize("name", ["host", "nucleo-f446re", "arduino-mega", "rv32"])
def test_build_files_need_no_python(name, tool, installed, need, project, tmp_path, check_image):
    compiler = {"host": "cc", "nucleo-f446re": "arm-none-eabi-gcc"}.get(name)
    board = installed(name, compiler)
    need("make")
    folder = project(board)
    shadows = tmp_path / "bin"
    shadows.mkdir()
    for python in ("python", "python3"):
        (shadows / python).symlink_to(shutil.which("false"))
    environment = os.environ | {
        "PATH": os.pathsep.join([str(shadows), os.environ["PATH"], str(Path(programs.find("zig")).parent)]),
        "ZIG_GLOBAL_CACHE_DIR": str(cache_root() / "zig"),
    }
    steps = [[]] if tool == "make" else [["-S", ".", "-B", "build"], ["--build", "build"]]
    for arguments in steps:
        done = subprocess.run(
            [need(tool), *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
    assert list((folder / "build").glob("lib*.a"))
    check_image(board, boards.Image(folder / "build" / "firmware.elf", 0, 0, 0, board.baud))
