"""Generated trackers give the model's bits on every board, under every compiler.

benchmarks/board_table.py runs every method on every board.
"""

import json
import re

import pytest
from sampling import sampled
from typer.testing import CliRunner

import boards
import hil
from fixedpoint import Fixed, Record, Tracker, kernel
from hil.cli.app import app
from hil.verification import Exactness
from reference import Column, Parameters, Twin

BUNDLED = ["host", "cortex-m0", "cortex-m3", "cortex-m4"]
THIRTY_TWO_BIT = [name for name in boards.names() if name != "arduino-mega"]
SAMPLES = {"jump": 600, "hop": 60, "harmonic:rbpf": 25, "carrier:ekf": 200}


def assert_exact(tracker, **bench):
    job = hil.Job(tracker, samples=SAMPLES[tracker], seed=5)
    exactness = Exactness()
    with hil.Bench(**bench).attach(job.design) as attached:
        outputs = b"".join(exactness.compare(attached.link, job.first_trial))
    assert exactness.first is None
    assert len(outputs) == SAMPLES[tracker] * job.design.output.size
    assert attached.image.warnings == ""


@pytest.mark.parametrize(
    ("tracker", "name"),
    [
        *(("jump", name) for name in [*BUNDLED, "arduino-mega"]),
        *(("hop", name) for name in THIRTY_TWO_BIT),
        *sampled(
            [("harmonic:rbpf", name) for name in THIRTY_TWO_BIT],
            [("harmonic:rbpf", "cortex-m0")],
        ),
        ("carrier:ekf", "arduino-mega"),
    ],
)
def test_tracker_is_exact_on_board(tracker, name, installed):
    assert_exact(tracker, board=installed(name))


@pytest.mark.parametrize(
    ("name", "compiler", "tracker", "optimise"),
    [
        case
        for name, compiler, tracker, usual in [
            ("host", "cc", "harmonic:rbpf", "2"),
            ("host", "clang", "hop", "s"),
            ("cortex-m4", "arm-none-eabi-gcc", "harmonic:rbpf", "02"),
            ("cortex-m4", "clang", "harmonic:rbpf", "0s"),
            ("microbit", "arm-none-eabi-gcc", "hop", "0s"),
            ("cortex-m0", "zig", "carrier:ekf", "0"),
            ("hifive1", "clang", "carrier:ekf", "2"),
            ("arduino-mega", "avr-gcc", "carrier:ekf", "0s"),
        ]
        for case in sampled(
            [(name, compiler, tracker, level) for level in "02s"],
            [(name, compiler, tracker, level) for level in usual],
        )
    ],
)
def test_tracker_is_exact_under_compiler(name, compiler, tracker, optimise, installed):
    assert_exact(tracker, board=installed(name, compiler), compiler=compiler, optimise=optimise)


Byte = Fixed(8, 0, signed=False)
Half = Fixed(16, 0)
Whole = Fixed(32, 0)


class Gain(Record):
    gain: Half


class Widened(Record):
    by_8: Whole
    by_16: Whole
    square: Whole
    product: Whole
    difference: Whole


@kernel
def clear(state: Gain, params: Gain):
    state.gain = params.gain


@kernel
def widen(state: Gain, params: Gain, byte: Byte) -> Widened:
    return Widened(byte << 8, byte << 16, byte * byte, byte * state.gain, state.gain - byte)


def test_results_that_pass_a_16_bit_int_are_right_on_avr(installed):
    columns = tuple(Column(name, doc=name) for name in ("by_8", "by_16", "square", "product", "difference"))
    twin = Twin("widen", Parameters(), columns, None, None, "shifts and products", real_input=True)
    design = Tracker(twin, kernels=(clear, widen), coefficients=lambda _: {"gain": -32768}).configure()
    with hil.Bench(board=installed("arduino-mega")).attach(design) as attached:
        attached.link.start(design.coefficients)
        outputs = b"".join(reply.outputs for reply in attached.link.stream([bytes(range(256))]))
    rows = design.output.unpack(outputs).tolist()
    assert attached.link.hello.int_bits == 16
    assert (rows[128][0], rows[1][1]) == (32768, 65536)
    assert rows == [[n << 8, n << 16, n * n, n * -32768, -32768 - n] for n in range(256)]


def flash(*arguments):
    return CliRunner().invoke(app, ["flash", *map(str, arguments)])


def test_flashed_file_passes_verify_through_a_port(installed, tmp_path):
    board = installed("microbit")
    report = tmp_path / "flash.json"
    result = flash(
        "jump", "--board", "microbit", "--baud", 9600, "--files-only", "-o", tmp_path, "--json", report
    )
    assert result.exit_code == 0, result.output
    assert "--board microbit --baud 9600 --port PORT" in result.output
    files = json.loads(report.read_text())["files"]
    assert [name[-4:] for name in files] == [".elf", ".hex", ".bin"]
    with boards.start(board, boards.Image(files[0], 0, 0, 0, 9600)) as running:
        assert hil.verify(hil.Job("jump", samples=300), board="microbit", baud=9600, port=running.port).passed


def test_missing_programmer_leaves_the_files_and_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setattr(
        boards.programs, "find", lambda name, find=boards.programs.find: find(name) if name == "zig" else None
    )
    result = flash("jump", "--board", "nucleo-f446re", "-o", tmp_path)
    assert result.exit_code == 3
    assert "sudo apt install openocd" in result.output and "USB drive" in result.output
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".bin", ".elf", ".hex"]


@pytest.mark.parametrize(("name", "particles"), [("microbit", 2000), ("arduino-mega", 5000)])
def test_tracker_that_does_not_fit_is_refused_before_flashing(name, particles, installed, tmp_path):
    board = installed(name)
    result = flash(
        "harmonic:sir", "-p", f"particles={particles}", "--board", name, "--files-only", "-o", tmp_path
    )
    needed, available = map(
        int, re.search(r"needs (\d+) bytes of RAM.* (\d+) are available", result.output).groups()
    )
    assert result.exit_code == 3
    assert needed > available == board.ram_bytes
    assert f"Lower particles (now {particles})" in result.output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["cortex-m4", "host"])
def test_virtual_board_cannot_be_flashed(name, tmp_path):
    result = flash("jump", "--board", name, "-o", tmp_path)
    assert result.exit_code == 2 and "is a virtual board" in result.output


def test_bundled_board_holds_5000_particles():
    job = hil.Job("harmonic:rbpf", parameters={"particles": 5000}, samples=2)
    exactness = Exactness()
    with hil.Bench().attach(job.design) as attached:
        list(exactness.compare(attached.link, job.first_trial))
    assert exactness.passed and exactness.samples == 2
