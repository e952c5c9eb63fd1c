import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import unicorn

import hil
from hil.porting.cost import counting, tracing
from hil.porting.cost.firmware import Firmware
from hil.porting.cost.thumb_timings import TIMINGS

# Assembly, its halfwords, and its cycles on the Cortex-M3 and M4 by Arm's tables, without a refill.
THUMB = [
    ("adds r0, r1, r2", [0x1888], (1, 1), (1, 1)),
    ("ldr r0, [r1]", [0x6808], (1, 2), (1, 2)),
    ("push {r4-r7, lr}", [0xB5F0], (6, 6), (6, 6)),
    ("pop.w {r4-r11, pc}", [0xE8BD, 0x8FF0], (10, 10), (10, 10)),
    ("ldrd r0, r1, [r2]", [0xE9D2, 0x0100], (3, 3), (3, 3)),
    ("tbb [pc, r0]", [0xE8DF, 0xF000], (2, 2), (2, 2)),
    ("mul r0, r1, r2", [0xFB01, 0xF002], (1, 1), (1, 1)),
    ("mla r0, r1, r2, r3", [0xFB01, 0x3002], (2, 2), (1, 1)),
    ("smull r0, r1, r2, r3", [0xFB82, 0x0103], (3, 5), (1, 1)),
    ("umlal r0, r1, r2, r3", [0xFBE2, 0x0103], (4, 7), (1, 1)),
    ("udiv r0, r1, r2", [0xFBB1, 0xF0F2], (2, 12), (2, 12)),
    ("vdiv.f32 s0, s0, s1", [0xEE80, 0x0A20], (1, 15), (1, 15)),
]


@pytest.mark.parametrize(("text", "words", "m3", "m4"), THUMB)
def test_thumb_instructions(text, words, m3, m4):
    spans = [tuple(TIMINGS[core].table(np.array(words))[0]) for core in ("m3", "m4")]
    assert spans == [m3, m4]


def test_the_hook_agrees_with_single_steps_and_the_rate_goes_by_the_upper_end(monkeypatch):
    job, timing, stepped = hil.Job("jump", samples=120), TIMINGS["m0"], np.zeros(2, int)

    class Stepping(counting.Machine):
        def call(self, function, *arguments):
            ran = []
            hook = self.cpu.hook_add(unicorn.UC_HOOK_CODE, lambda _, at, size, __: ran.append((at, size)))
            result = super().call(function, *arguments)
            self.cpu.hook_del(hook)
            inside = False
            for (at, size), (following, _) in zip(ran, ran[1:], strict=False):
                name = self.function_at(at).name
                inside = name == "bt_app_step" or (inside and name != "bt_cost_run")
                if inside and name != "bt_app_step":
                    stepped[:] += timing.instruction(*np.frombuffer(self.read(at, 4), "<u2").tolist())
                    stepped[:] += 2 * (following != at + size)
            self.cpu.ctl_flush_tb()
            return result

    cost = hil.measure_cost(job, "cortex-m0")
    monkeypatch.setattr(counting, "Machine", Stepping)
    hil.measure_cost(job, "cortex-m0")
    assert cost.cycles_range == pytest.approx(stepped / 120) and cost.cycles_range[0] > cost.instructions_mean
    limit = cost.clock_hz / cost.worst_call_cycles
    assert cost.load(0.99 * limit).fits and not cost.load(1.01 * limit).fits


# The same call is timed on the library and on a function that only returns, which takes 5 cycles.
TIMED = """
#include <avr/io.h>
static void nothing(void) {}
static void put(char letter) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = letter; }
__attribute__((noinline, noclone)) static uint16_t timed(void (*function)(void))
{
    TCCR1B = 1;
    TCNT1 = 0;
    function();
    return TCNT1;
}
static void report(void)
{
    const uint16_t cycles = timed(bt_app_step) - timed(nothing) + 5u;
    UCSR0B = _BV(TXEN0);
    put('=');
    for (uint16_t place = 10000; place; place /= 10) put('0' + cycles / place % 10);
    put('\\n');
}
int main(void)"""


def simavr_cycles(job, folder, monkeypatch):
    """Our cost, and what simavr's timer counts in each step, with the adapter's call to the library."""
    build, built = Firmware.build, []
    monkeypatch.setattr(Firmware, "build", lambda *given: built.append(given) or build(*given))
    cost = hil.measure_cost(job, "arduino-mega")
    harness = Path(tracing.__file__).with_name("traced.c").read_text().replace("bt_app_step();", "report();")
    harness = harness.replace("int main(void)", TIMED).replace(
        "for (;;) {", 'for (;;) { __asm__("cli\\nsleep");'
    )
    (folder / "timed.c").write_text(harness)
    firmware, _, samples = built[0]
    (folder / "timed.hex").write_text(build(firmware, str(folder / "timed.c"), samples)[0].intel_hex())
    command = ["simavr", "-m", "atmega2560", "-f", "16000000", folder / "timed.hex"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    return cost, np.array(re.findall(r"=(\d{5})", done.stdout + done.stderr), int)


def test_avr_cycles_are_simavrs(need, tmp_path, monkeypatch):
    for program in ("avr-gcc", "qemu-system-avr", "simavr"):
        need(program)
    cost, counted = simavr_cycles(hil.Job("jump", samples=120), tmp_path, monkeypatch)
    assert len(counted) == 120 and len(set(counted)) > 10
    for ours in cost.call_cycles.T:
        (adapter,) = set(counted - ours)
        assert 0 < adapter < 40
