"""Image files, programmers and `doctor`. No test here can reach a board that is plugged in."""

import dataclasses
import json
import os
import subprocess
import threading
import time
from functools import reduce
from operator import xor

import pytest
import serial.tools.list_ports
from serial.tools.list_ports_common import ListPortInfo
from typer.testing import CliRunner

import boards
import hil
from boards import programs
from boards.emulation.ports import Terminal
from boards.probes import probe_arguments
from hil.cli.app import app
from hil.link import fake


@pytest.fixture(autouse=True)
def plugged_in(monkeypatch):
    """Call it with a device and its USB id to put it on the list of ports, which starts empty."""
    ports = []
    monkeypatch.setattr(serial.tools.list_ports, "comports", lambda: ports)

    def plug(device, vendor, product, serial_number=None):
        ports.append(ListPortInfo(str(device)))
        ports[-1].vid, ports[-1].pid, ports[-1].serial_number = vendor, product, serial_number

    return plug


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """Call it to install a stand-in for a programmer, which logs its arguments. Real ones are hidden."""
    find = programs.find
    fakes = {}
    hidden = ("pyocd", "openocd", "avrdude")
    monkeypatch.setattr(programs, "find", lambda name: fakes.get(name) if name in hidden else find(name))

    def install(name, complaint=""):
        script, log = tmp_path / name, tmp_path / f"{name}.log"
        script.write_text(
            f"#!/bin/sh\nprintf '%s\\n' \"$@\" > '{log}'\ncp firmware.hex '{log}.hex'\n"
            f"echo '{complaint}'\nexit {int(bool(complaint))}\n"
        )
        script.chmod(0o755)
        fakes[name] = str(script)
        return log

    return install


@pytest.fixture
def built(project):
    def build(board):
        board = boards.load(board)
        return board, boards.build(project(board), board)

    return build


@pytest.mark.parametrize("name", ["nucleo-f446re", "microbit", "hifive1", "arduino-mega"])
def test_hex_and_bin_hold_what_objcopy_finds(name, installed, project, need, tmp_path):
    board = installed(name)
    table = "-DON_STEP=static const char big[70000] = {1, 2}; gain = big[input]"  # crosses a 64 KB line
    image = boards.build(project(board), board, flags=[] if name == "arduino-mega" else [table])
    objcopy = need("arm-none-eabi-objcopy")
    (tmp_path / "image.hex").write_text(image.intel_hex())
    for kind, source in (("elf32-little", image.elf), ("ihex", tmp_path / "image.hex")):
        subprocess.run(
            [objcopy, "-I", kind, "-O", "binary", "--gap-fill=0xff", source, tmp_path / "out"], check=True
        )
        assert image.binary() == (board.flash.origin, (tmp_path / "out").read_bytes())


@pytest.mark.parametrize("name", ["microbit", "arduino-mega"])
def test_bin_alone_runs_the_board(name, installed, built, tmp_path, check_image):
    board, image = built(installed(name))
    (tmp_path / "image.bin").write_bytes(image.binary()[1])
    check_image(board, dataclasses.replace(image, elf=tmp_path / "image.bin"))


def test_first_installed_programmer_is_driven(built, tools):
    board, image = built("microbit")
    with pytest.raises(boards.BoardError, match="pip install pyocd"):
        boards.flash(board, image)
    log = tools("openocd")
    assert boards.flash(board, image) == "openocd"
    assert log.read_text().endswith("target/nrf51.cfg\n-c\nprogram firmware.hex verify reset exit\n")
    assert log.with_suffix(".log.hex").read_text() == image.intel_hex()
    log = tools("pyocd")
    assert boards.flash(board, image) == "pyocd"
    assert log.read_text().split() == ["load", "--no-wait", "--target", "nrf51", "firmware.hex"]
    assert boards.flash(board, image, programmer="OpenOCD") == "openocd"
    with pytest.raises(boards.BoardUsageError, match="Choose from: pyocd, openocd"):
        boards.flash(board, image, programmer="avrdude")


@pytest.mark.parametrize(
    ("tool", "complaint", "remedy"),
    [
        ("openocd", "Error: open failed", "No debug probe was found"),
        ("pyocd", "No connected debug probes", "No debug probe was found"),
        ("openocd", "Error: libusb_open() failed with LIBUSB_ERROR_ACCESS\nError: open failed", "plugdev"),
        ("pyocd", "Target type stm32f446retx not recognized.", "pyocd pack install stm32f446retx"),
        ("openocd", "** Verify Failed {0} **", r"(?s)ended with.*Verify Failed \{0\}"),
    ],
)
def test_failure_gets_its_remedy(tool, complaint, remedy, built, tools):
    tools(tool, complaint)
    with pytest.raises(boards.BoardError, match=remedy):
        boards.flash(*built("nucleo-f446re"))


def test_port_is_found_by_usb_id_and_checked(installed, built, tools, plugged_in, tmp_path, monkeypatch):
    board, image = built(installed("arduino-mega"))
    log = tools("avrdude")
    first = tmp_path / "ttyACM0"
    plugged_in(tmp_path / "modem", 0x1234, 0x0042)
    with pytest.raises(boards.BoardError, match="No arduino-mega is plugged in"):
        boards.flash(board, image)
    plugged_in(first, 0x2341, 0x0042)
    with pytest.raises(boards.BoardError, match="There is no port"):
        boards.flash(board, image)
    first.touch()
    boards.flash(board, image)
    assert f"-P\n{first}\n" in log.read_text()
    plugged_in(tmp_path / "ttyACM1", 0x2341, 0x0010)
    with pytest.raises(boards.BoardUsageError, match="Choose with --port"):
        boards.flash(board, image)
    monkeypatch.setattr(os, "access", lambda *_: False)  # Root, as in CI, may open anything.
    with pytest.raises(boards.BoardError, match="no permission to open .*ttyACM0. Run `sudo "):
        boards.flash(board, image, str(first))


def test_port_chooses_the_probe(built, tools, plugged_in, tmp_path):
    board, image = built("microbit")
    pyocd, openocd = tools("pyocd"), tools("openocd")
    with pytest.raises(boards.BoardError, match="There is no USB port COM9"):
        boards.flash(board, image, "COM9")
    plugged_in("COM3", 0x0D28, 0x0204, "9904AB")
    with pytest.raises(boards.BoardError, match="No microbit is plugged in.*another model"):
        boards.flash(board, image)
    with pytest.raises(boards.BoardUsageError, match="another model"):
        boards.flash(board, image, "COM3")
    assert not pyocd.exists() and hil.doctor("microbit")["ports"][0]["boards"] == []
    plugged_in("COM4", 0x0D28, 0x0204, "9900AB")
    boards.flash(board, image)
    assert "--uid\n9900AB\n" in pyocd.read_text()
    plugged_in(tmp_path / "ttyACM1", 0x0D28, 0x0204, "9901CD")
    with pytest.raises(boards.BoardUsageError, match="Choose with --port"):
        boards.flash(board, image)
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyACM1")
    boards.flash(board, image, str(tmp_path / "by-id"), "openocd")
    assert "-c\nadapter serial 9901cd\n-f\n" in openocd.read_text()
    plugged_in("COM5", 0x0D28, 0x0204, "9900; shutdown")
    with pytest.raises(boards.BoardUsageError, match="no usable serial number"):
        boards.flash(board, image, "com5")


def test_older_folder_with_a_rate_that_cannot_work_builds_and_is_not_flashed(project):
    board = boards.load("microbit")
    image = boards.build(project(dataclasses.replace(board, bauds=()), 1_000_000), board)
    with pytest.raises(boards.BoardUsageError, match="cannot run at 1000000 baud"):
        boards.flash(board, image)


def test_probe_of_a_board_with_two_ports_or_a_separate_adapter(plugged_in):
    hifive, own = boards.load("hifive1"), dataclasses.replace(boards.load("microbit"), usb_ids=())
    for port in ("COM1", "COM2"):
        plugged_in(port, 0x1366, 0x1051, "000979012345")
    plugged_in("COM3", 0x0403, 0x6001, "FTDI")
    assert probe_arguments(hifive, "openocd", [], None) == ["-c", "adapter serial 979012345"]
    assert probe_arguments(own, "pyocd", [], "COM3") == ["--uid", "979012345"]
    with pytest.raises(boards.BoardUsageError, match="not among hifive1's"):
        probe_arguments(hifive, "openocd", [], "COM3")
    plugged_in("COM4", 0x0483, 0x374B, "066D")
    with pytest.raises(boards.BoardUsageError, match="each of COM1, COM4"):
        probe_arguments(own, "pyocd", [], "COM3")
    assert probe_arguments(own, "openocd", ["-c", "adapter serial 066D"], "COM4") == []
    with pytest.raises(boards.BoardUsageError, match="name the probe 066D"):
        probe_arguments(own, "pyocd", ["--uid", "066D"], "COM1")


def test_cycles_are_never_zero_and_come_with_the_boards_note(plugged_in):
    job, bench = hil.Job("jump"), hil.Bench(port="COM3")
    assert bench.counted_cycles(7, job) == 7 and not job.warnings
    assert bench.counted_cycles(0, job) is None and "is not running" in job.warnings[0]
    assert not bench.cycles_note
    plugged_in("COM3", 0x1366, 0x1051)
    assert "SPI flash" in bench.cycles_note


def serve_boot_loader(port, memory):
    """The part of STK500 version 2 that the Mega's boot loader speaks, until it is told to leave."""

    def take(count):
        data = b""
        while len(data) < count:
            data += port.receive(count - len(data))
        return data

    address = command = 0
    while command != 0x11:
        header = take(5)
        body = take(int.from_bytes(header[2:4], "big") + 1)[:-1]
        command, count, answer = body[0], int.from_bytes(body[1:3], "big"), b""
        if command == 0x01:
            answer = b"\x08AVRISP_2"
        elif command == 0x03:
            answer = b"\x02"
        elif command == 0x06:
            address = 2 * int.from_bytes(body[2:5], "big")
        elif command == 0x13:
            memory[address : address + count] = body[10:]
            address += count
        elif command == 0x14:
            answer = memory[address : address + count] + b"\0"
            address += count
        elif command == 0x1B:
            answer = bytes([b"\x1e\x98\x01"[body[4]], 0])
        reply = header[:2] + (len(answer) + 2).to_bytes(2, "big") + bytes([0x0E, command, 0]) + answer
        port.send(reply + bytes([reduce(xor, reply)]))


def test_real_avrdude_programs_a_mock_boot_loader(installed, built, need):
    need("avrdude")
    board, image = built(installed("arduino-mega"))
    port, memory = Terminal(), bytearray(b"\xff" * board.flash_bytes)
    threading.Thread(target=serve_boot_loader, args=(port, memory), daemon=True).start()
    assert boards.flash(board, image, port.name) == "avrdude"
    assert memory == image.binary()[1].ljust(board.flash_bytes, b"\xff")


class TalkedToBootLoader(fake.Mode):
    """The Mega's: a byte in its first second keeps it from ever starting the firmware."""

    def __init__(self):
        self.started, self.held = time.monotonic(), False

    def to_board(self, data, now):
        self.held |= bool(data) and time.monotonic() < self.started + 1
        return b"" if self.held else data


@pytest.mark.parametrize("named", [True, False], ids=["by --board", "by USB id"])
def test_host_keeps_quiet_while_the_megas_boot_loader_listens(named, built, plugged_in):
    with (
        boards.start(*built("cortex-m4")) as running,
        fake.FakeLine(running.port, TalkedToBootLoader()) as line,
    ):
        if not named:
            plugged_in(line.port, 0x2341, 0x0042)
        with hil.Bench(board="arduino-mega" if named else None, port=line.port).attach(None) as attached:
            assert attached.link.hello.name == "running_sum"


def test_doctor_says_what_is_missing_and_plugged_in(plugged_in, tools, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    (tmp_path / "ttyACM0").touch()
    plugged_in(tmp_path / "ttyACM0", 0x0D28, 0x0204)
    result = CliRunner().invoke(app, ["doctor", "--json", str(tmp_path / "doctor.json")])
    report = json.loads((tmp_path / "doctor.json").read_text())
    by_name = {board["name"]: board for board in report["boards"]}
    assert result.exit_code == 0
    assert "sudo apt install qemu-user" in result.output and "may be microbit" in result.output
    assert by_name["cortex-m4"]["build"]["ready"] and by_name["cortex-m4"]["emulate"]["ready"]
    assert by_name["microbit"]["flash"] == {"program": "pyocd", "ready": False}
    assert [board["name"] for board in hil.doctor("rv32")["boards"]] == ["rv32"]
