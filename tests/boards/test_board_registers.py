"""What QEMU forgives: start-up runs against registers that insist on order, as silicon does.

Clock and line rate are then worked out from the registers' fields. Offsets, reset values and limits are
the vendors'.
"""

from collections import defaultdict

import pytest

import boards
from boards.emulation.machine import Machine
from hil.link import connect


def field(value, lowest, bits=1):
    return value >> lowest & (1 << bits) - 1


class Chip:
    """Registers that keep what is written, with `before_write` and `status` for a chip's own rules."""

    pages = ()
    reset = {}

    def __init__(self, board, image):
        self.values = defaultdict(int, self.reset)
        machine = Machine(board, image.elf)
        for page in self.pages:
            machine.cpu.mmio_map(page, 0x1000, self._read, page, self._write, page)
        machine.run_to_main()
        machine.call("bt_board_init")
        self.machine = machine

    def _read(self, _cpu, offset, _size, page):
        return self.status(page + offset, self.values[page + offset])

    def _write(self, _cpu, offset, _size, value, page):
        self.before_write(page + offset, value)
        self.values[page + offset] = value


class Stm32(Chip):
    CR, PLLCFGR, CFGR, AHB1ENR, APB1ENR = (0x40023800 + offset for offset in (0, 4, 8, 0x30, 0x40))
    ACR, PWR_CR, PWR_CSR, GPIOA, USART2 = 0x40023C00, 0x40007000, 0x40007004, 0x40020000, 0x40004400
    pages = (0x40004000, 0x40007000, 0x40020000, 0x40023000, 0xE0001000, 0xE0042000)
    reset = {CR: 0x83, PLLCFGR: 0x24003010, PWR_CR: 0xC000, GPIOA: 0xA8000000, GPIOA + 12: 0x64000000}

    def status(self, address, value):
        ready = {
            self.CR: field(value, 24) << 25,
            self.CFGR: field(value, 0, 2) << 2,
            self.PWR_CSR: self.values[self.PWR_CR] & 3 << 16,
        }
        return value | ready.get(address, 0)

    def before_write(self, address, value):
        gates = {
            self.PWR_CR: (self.APB1ENR, 28),
            self.GPIOA: (self.AHB1ENR, 0),
            self.USART2: (self.APB1ENR, 17),
        }
        if gate := gates.get(address & ~0x3FF):
            assert field(self.values[gate[0]], gate[1]), "the peripheral has no clock"
        if address == self.PLLCFGR:
            assert not field(self.values[self.CR], 24), "the PLL is running"
        if address == self.CFGR and field(value, 0, 2) == 2:
            hz = self.pll_hz()
            assert field(self.values[self.ACR], 0, 4) >= (hz - 1) // 30e6, "too few wait states"
            assert hz <= 168e6 or field(self.values[self.PWR_CR], 14, 4) == 15, "no over-drive"
            assert self.bus_hz(10) <= 45e6 and self.bus_hz(13) <= 90e6

    def pll_hz(self):
        value = self.values[self.PLLCFGR]
        reference = 16e6 / field(value, 0, 6)
        oscillator = reference * field(value, 6, 9)
        assert field(self.values[self.CR], 24) and not field(value, 22)
        assert 1e6 <= reference <= 2e6 and 100e6 <= oscillator <= 432e6
        assert field(value, 24, 4) >= 2 and field(value, 28, 3) >= 2
        return oscillator / (2 * field(value, 16, 2) + 2)

    def bus_hz(self, lowest):
        return self.pll_hz() / 2 ** max(0, field(self.values[self.CFGR], lowest, 3) - 3)

    def clock_and_baud(self):
        assert field(self.values[self.CFGR], 0, 8) & ~12 == 2
        assert self.values[self.GPIOA] == 0xA80000A0 and self.values[self.GPIOA + 0x20] == 0x7700
        assert self.values[self.GPIOA + 12] == 0x64000040
        assert self.values[0xE0001000] & 1 and field(self.machine.read(0xE000EDFF, 1)[0], 0)
        assert self.values[self.USART2 + 8] < 1 << 16
        return self.pll_hz(), self.bus_hz(10) / self.values[self.USART2 + 8]


class Nrf51(Chip):
    UART, ENABLE, TIMER = 0x40002000, 0x40002500, 0x40008000
    pages = (0x40000000, UART, TIMER, 0x50000000)
    BAUDRATES = {
        0x00275000: 9600,
        0x004EA000: 19200,
        0x009D5000: 38400,
        0x00EBF000: 57600,
        0x01D7E000: 115200,
        0x04000000: 250000,
    }

    def status(self, address, value):
        return self.values[0x40000000] if address == 0x40000100 else value

    def before_write(self, address, value):
        if self.UART + 0x508 <= address <= self.UART + 0x514:
            assert not self.values[self.ENABLE], "pins are chosen while the UART is disabled"
        if address == self.ENABLE:
            assert self.values[0x40000000], "the crystal is not running"

    def clock_and_baud(self):
        assert (self.values[self.UART + 0x50C], self.values[self.UART + 0x514]) == (24, 25)
        assert field(self.values[0x50000700 + 4 * 24], 0) and field(self.values[0x50000508], 24)
        assert field(self.values[0x50000700 + 4 * 25], 0, 2) == 0
        assert self.values[0x40000524] & 3 == 3 and self.values[self.TIMER + 0x508] == 3
        return 16e6 / 2 ** self.values[self.TIMER + 0x510], self.BAUDRATES[self.values[self.UART + 0x524]]


class Fe310(Chip):
    HFROSC, HFXOSC, PLL, PLLOUTDIV = range(0x10008000, 0x10008010, 4)
    MTIME, IOF_EN, IOF_SEL, UART, SCKDIV = 0x0200BFF8, 0x10012038, 0x1001203C, 0x10013000, 0x10014000
    pages = (0x0200B000, 0x0C000000, 0x0C002000, 0x0C200000, 0x10008000, 0x10012000, UART, SCKDIV)
    # As a boot loader may leave it: running on the bypassed PLL, with the other oscillator off.
    reset = {HFXOSC: 1 << 30, PLL: 7 << 16, IOF_SEL: 0xFFFFFFFF, 0x0C002004: 0xFFFFF}

    def status(self, address, value):
        if address == self.MTIME:
            self.values[address] += 1
        if address in (self.HFROSC, self.HFXOSC):
            return value | field(value, 30) << 31
        return value | 1 << 31 if address == self.PLL else value  # The lock bit lies while it settles.

    def before_write(self, address, value):
        if address != self.PLL:
            return
        old = self.values[address]
        if not field(value, 16):
            assert field(self.values[self.HFROSC], 30), "the core has no clock"
        if (value ^ old) & 0x60FFF:
            assert not field(old | value, 16), "the core runs on a PLL that is changing"
            self.changed_at = self.values[self.MTIME]
        elif field(value, 16):
            assert (self.values[self.MTIME] - self.changed_at - 1) / 32768 >= 100e-6, "it has not settled"
            assert self.pll_hz() / (2 * self.values[self.SCKDIV] + 2) <= 50e6, "the flash cannot follow"

    def pll_hz(self):
        value = self.values[self.PLL]
        reference = 16e6 / (field(value, 0, 3) + 1)
        oscillator = reference * 2 * (field(value, 4, 6) + 1)
        assert field(value, 17, 2) == 1 and field(self.values[self.PLLOUTDIV], 8)
        assert 6e6 <= reference <= 12e6 and 384e6 <= oscillator <= 768e6
        return oscillator / 2 ** field(value, 10, 2)

    def clock_and_baud(self):
        assert field(self.values[self.PLL], 16) and self.values[0x0C002004] == 0
        assert (field(self.values[self.IOF_EN], 16, 2), field(self.values[self.IOF_SEL], 16, 2)) == (3, 0)
        assert self.values[self.UART + 0x18] < 1 << 16
        return self.pll_hz(), self.pll_hz() / (self.values[self.UART + 0x18] + 1)


@pytest.mark.parametrize(
    ("name", "chip"), [("nucleo-f446re", Stm32), ("microbit", Nrf51), ("hifive1", Fe310)]
)
def test_start_up_gives_the_described_clock_and_rates(name, chip, project):
    board = boards.load(name)
    folder = project(board)
    (folder / "firmware" / "bittrue_link.c").write_text(  # It takes longest to compile, and plays no part.
        '#include "bittrue_link.h"\nvoid bt_link_poll(void) {}\nvoid bt_link_fault(uint32_t c) { (void)c; }\n'
    )
    # Rounding is worst at the highest rates, and the divider overflows first at the lowest.
    for baud in (board.bauds[0], board.baud, *board.bauds[-3:]):
        clock, made = chip(board, boards.build(folder, board, baud=baud)).clock_and_baud()
        assert clock == board.clock_hz
        assert made == pytest.approx(baud, rel=0.005)


def test_microbits_usb_bridge_makes_the_listed_rates():
    for baud in boards.load("microbit").bauds:
        assert 1.5e6 / (48_000_000 // (16 * baud) // 2) == pytest.approx(baud, rel=0.005)


def test_nucleo_restarts_the_cycle_counter_that_a_debugger_stopped(project):
    board, demcr = boards.load("nucleo-f446re"), 0xE000EDFC
    chip = Stm32(board, boards.build(project(board), board))
    for _ in range(2):
        chip.machine.write(demcr, bytes(4))
        chip.machine.call("bt_board_cycles")
        assert chip.machine.read(demcr, 4) == (1 << 24).to_bytes(4, "little")
        assert chip.values[0xE0001000] & 1


def test_mega_divides_its_clock_to_the_listed_rates(installed, project):
    board = installed("arduino-mega")
    folder = project(board)
    # QEMU keeps the registers, so the tracker can report UBRR0 and UCSR0A in place of its sum.
    report = "-DON_STEP=output = *(volatile uint8_t *)0xC4 | *(volatile uint8_t *)0xC5 << 8 | "
    report += "(uint32_t)*(volatile uint8_t *)0xC0 << 16; return"
    for baud in (board.bauds[0], board.baud, board.bauds[-1]):
        image = boards.build(folder, board, baud=baud, flags=[report])
        with boards.start(board, image) as running, connect(running.port, baud, running.failure) as link:
            link.start(bytes(4))
            registers = int.from_bytes(next(link.stream([bytes(2)])).outputs, "little")
        made = board.clock_hz / (8 if field(registers, 17) else 16) / (field(registers, 0, 12) + 1)
        assert made == pytest.approx(117647 if baud == 115200 else baud, rel=0.005)
