/* HiFive1 Rev B: 256 MHz from the 16 MHz crystal, and UART0, which the J-Link brings to USB.
 * Registers are named as in SiFive's board support package. */
#include "bittrue_ring.h"

#define CLINT_MTIME BT_REGISTER(0x0200BFF8u)
#define PLIC_PRIORITY(source) BT_REGISTER(0x0C000000u + 4u * (source))
#define PLIC_ENABLE(word) BT_REGISTER(0x0C002000u + 4u * (word))
#define PLIC_THRESHOLD BT_REGISTER(0x0C200000u)
#define PLIC_CLAIM BT_REGISTER(0x0C200004u)
#define PRCI_HFROSCCFG BT_REGISTER(0x10008000u)
#define PRCI_HFXOSCCFG BT_REGISTER(0x10008004u)
#define PRCI_PLLCFG BT_REGISTER(0x10008008u)
#define PRCI_PLLOUTDIV BT_REGISTER(0x1000800Cu)
#define GPIO_IOF_EN BT_REGISTER(0x10012038u)
#define GPIO_IOF_SEL BT_REGISTER(0x1001203Cu)
#define UART0_TXDATA BT_REGISTER(0x10013000u)
#define UART0_RXDATA BT_REGISTER(0x10013004u)
#define UART0_TXCTRL BT_REGISTER(0x10013008u)
#define UART0_RXCTRL BT_REGISTER(0x1001300Cu)
#define UART0_IE BT_REGISTER(0x10013010u)
#define UART0_DIV BT_REGISTER(0x10013018u)
#define SPI0_SCKDIV BT_REGISTER(0x10014000u)

#define OSCILLATOR_ENABLE (1u << 30)
#define OSCILLATOR_READY (1u << 31)
#define PLLCFG_SEL (1u << 16)
#define PLLCFG_REFSEL (1u << 17)
#define PLLCFG_BYPASS (1u << 18)
#define PLLCFG_LOCK (1u << 31)
#define PLLOUTDIV_BY_1 (1u << 8)
#define TXDATA_FULL (1u << 31)
#define RXDATA_EMPTY (1u << 31)
#define TXCTRL_TXEN 1u
#define RXCTRL_RXEN 1u /* with a watermark of 0, so that one byte interrupts */
#define IE_RXWM (1u << 1)
#define MIE_EXTERNAL (1u << 11)

/* 16 MHz / R * F / Q, with R = 2, F = 64 and Q = 2, which are coded 1, 31 and 1. */
#define PLL_FACTORS (1u | 31u << 4 | 1u << 10)
#define PLL_SETTLING_TICKS 5u /* of 32768 Hz: the lock bit means nothing for the first 100 us */
#define FLASH_DIVIDER 8u      /* the flash's clock is the core's / (2 (divider + 1)) */
#define UART0_SOURCE 3u
#define UART0_PINS (3u << 16)

static void start_oscillator(volatile uint32_t *configuration)
{
    *configuration |= OSCILLATOR_ENABLE;
    while (!(*configuration & OSCILLATOR_READY)) {
    }
}

static void start_clocks(void)
{
    /* The boot loader may have left the core on the PLL, which must not change while it is in use. */
    start_oscillator(&PRCI_HFROSCCFG);
    PRCI_PLLCFG &= ~PLLCFG_SEL;
    start_oscillator(&PRCI_HFXOSCCFG);

    SPI0_SCKDIV = FLASH_DIVIDER; /* before the clock rises: this code runs from that flash */
    PRCI_PLLOUTDIV = PLLOUTDIV_BY_1;
    PRCI_PLLCFG = PLL_FACTORS | PLLCFG_REFSEL | PLLCFG_BYPASS;
    PRCI_PLLCFG = PLL_FACTORS | PLLCFG_REFSEL;
    const uint32_t started = CLINT_MTIME;
    while (CLINT_MTIME - started < PLL_SETTLING_TICKS || !(PRCI_PLLCFG & PLLCFG_LOCK)) {
    }
    PRCI_PLLCFG |= PLLCFG_SEL;
}

void bt_board_init(void)
{
    start_clocks();

    UART0_DIV = (BT_CLOCK_HZ + BT_BAUD / 2u) / BT_BAUD - 1u;
    UART0_TXCTRL = TXCTRL_TXEN;
    UART0_RXCTRL = RXCTRL_RXEN;
    GPIO_IOF_SEL &= ~UART0_PINS;
    GPIO_IOF_EN |= UART0_PINS;

    /* Reset leaves the interrupt controller's enables undefined. */
    PLIC_ENABLE(0u) = 1u << UART0_SOURCE;
    PLIC_ENABLE(1u) = 0u;
    PLIC_PRIORITY(UART0_SOURCE) = 1u;
    PLIC_THRESHOLD = 0u;
    UART0_IE = IE_RXWM;
    BT_CSR_WRITE(mie, MIE_EXTERNAL);
    bt_interrupts_on();
}

void bt_board_interrupt(void)
{
    const uint32_t source = PLIC_CLAIM;
    uint32_t received;

    while (!((received = UART0_RXDATA) & RXDATA_EMPTY)) {
        ring_put((uint8_t)received);
    }
    PLIC_CLAIM = source;
}

void bt_board_write(const uint8_t *bytes, size_t count)
{
    while (count-- > 0u) {
        while (UART0_TXDATA & TXDATA_FULL) {
        }
        UART0_TXDATA = *bytes++;
    }
}

uint32_t bt_board_cycles(void)
{
    uint32_t cycles;

    BT_CSR_READ(mcycle, cycles);
    return cycles;
}
