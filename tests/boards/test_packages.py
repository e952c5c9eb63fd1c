"""`generate --package`, built by the frameworks' own tools outside the checkout."""

import json
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

import boards
import hil
from boards.building.avr import suit_qemu
from hil.cli.app import app

ARDUINO = Path("/usr/share/arduino/hardware")
OWN_C = str(Path(__file__).parents[2] / "examples" / "smooth.py")

MAIN = """
#include <unistd.h>
#include "bittrue_board.h"
#include "bittrue_link.h"

int bt_board_read(void) { uint8_t byte; if (read(0, &byte, 1) != 1) _exit(0); return byte; }
void bt_board_write(const uint8_t *bytes, size_t count) { if (write(1, bytes, count) < 0) _exit(1); }
int main(void) { for (;;) bt_link_poll(); }
"""
PROJECT = """
cmake_minimum_required(VERSION 3.16)
project(mine C)
add_subdirectory("../a package" tracker)
add_executable(app main.c)
target_compile_definitions(app PRIVATE BT_RX_BUFFER=1024)
target_link_libraries(app PRIVATE jump_pulse_protocol)
"""


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def start(board, elf):
    """Someone else's build in the board's emulator, which needs nothing of an image but its file."""
    return boards.start(board, boards.Image(elf, 0, 0, 0, board.baud))


@pytest.fixture
def build_sketch(need, tmp_path):
    builder = need("arduino-builder")
    if not (ARDUINO / "arduino" / "avr").exists():
        pytest.skip("arduino-core-avr is not installed")

    def build(library, sketch):
        folder = tmp_path / "build"
        folder.mkdir(exist_ok=True)
        said = run(
            *(builder, "-compile", "-warnings", "all", "-fqbn", "arduino:avr:mega:cpu=atmega2560"),
            *("-hardware", ARDUINO, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"),
            # Debian's core uses this macro, which Debian's avr-gcc 5 defines for C alone.
            "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",
            *("-libraries", library.parent, "-build-path", folder),
            library / "examples" / sketch / f"{sketch}.ino",
        )
        assert str(library) not in said and "WARNING" not in said
        return folder / f"{sketch}.ino.elf"

    return build


def test_arduino_builds_both_sketches_and_one_passes_verify(build_sketch, installed, tmp_path):
    board, library = installed("arduino-mega"), tmp_path / "libraries" / "Jump"
    job = hil.Job("hop", samples=20)  # whose coefficients take several requests, back to back
    hil.generate(job, library, package="arduino")
    assert json.loads((library / "library.json").read_text())["headers"] == "hop_bank.h"
    assert b"hop_bank_default_params" in build_sketch(library, "Track").read_bytes()
    suit_qemu(elf := build_sketch(library, "Verify"))
    with start(board, elf) as running:
        result = hil.verify(job, port=running.port)
    assert result.passed and result.samples == 20


def test_arduino_compiles_own_c_once(tmp_path):
    hil.generate(OWN_C, tmp_path, package="arduino")
    source = tmp_path / "src"
    assert list(source.rglob("*.c")) == list(source.glob("*.c"))
    (unit,) = source.glob("*0_smooth_c.c")
    assert (source / unit.read_text().split('"')[-2]).is_file()


def test_cmake_package_serves_a_project_of_the_users(need, tmp_path):
    cmake, mine = need("cmake"), tmp_path / "mine"
    need("cc"), need("make")
    hil.generate("jump", tmp_path / "a package", package="cmake", block=16)
    mine.mkdir()
    (mine / "main.c").write_text(MAIN)
    (mine / "CMakeLists.txt").write_text(PROJECT)
    assert "Warning" not in run(cmake, "-S", mine, "-B", mine / "build")
    run(cmake, "--build", mine / "build")
    with start(boards.load("host"), mine / "build" / "app") as running:
        assert hil.verify("jump", port=running.port, block=16).passed


def test_command_names_the_packages_and_replaces_one_by_another(tmp_path):
    def generate(package):
        return CliRunner().invoke(app, ["generate", "jump", "-o", str(tmp_path), "--package", package])

    refused = generate("zephyr")
    assert refused.exit_code == 2 and "arduino or cmake" in refused.output and not list(tmp_path.iterdir())
    assert "examples/Verify/" in generate("Arduino").output
    assert "add_subdirectory" in generate("cmake").output
    assert not list(tmp_path.rglob("*.ino")) and not list(tmp_path.rglob("main.c"))
