/* micro:bit v1: the 16 MHz crystal, and UART0, which the interface chip brings to USB.
 * Registers are named as in Nordic's nRF51 SVD. */
#include "bittrue_ring.h"

#define CLOCK_TASKS_HFCLKSTART BT_REGISTER(0x40000000u)
#define CLOCK_EVENTS_HFCLKSTARTED BT_REGISTER(0x40000100u)
#define POWER_RAMON BT_REGISTER(0x40000524u)
#define UART0_TASKS_STARTRX BT_REGISTER(0x40002000u)
#define UART0_TASKS_STARTTX BT_REGISTER(0x40002008u)
#define UART0_EVENTS_RXDRDY BT_REGISTER(0x40002108u)
#define UART0_EVENTS_TXDRDY BT_REGISTER(0x4000211Cu)
#define UART0_INTENSET BT_REGISTER(0x40002304u)
#define UART0_ENABLE BT_REGISTER(0x40002500u)
#define UART0_PSELTXD BT_REGISTER(0x4000250Cu)
#define UART0_PSELRXD BT_REGISTER(0x40002514u)
#define UART0_RXD BT_REGISTER(0x40002518u)
#define UART0_TXD BT_REGISTER(0x4000251Cu)
#define UART0_BAUDRATE BT_REGISTER(0x40002524u)
#define TIMER0_TASKS_START BT_REGISTER(0x40008000u)
#define TIMER0_TASKS_CAPTURE0 BT_REGISTER(0x40008040u)
#define TIMER0_BITMODE BT_REGISTER(0x40008508u)
#define TIMER0_PRESCALER BT_REGISTER(0x40008510u)
#define TIMER0_CC0 BT_REGISTER(0x40008540u)
#define GPIO_OUTSET BT_REGISTER(0x50000508u)
#define GPIO_PIN_CNF(pin) BT_REGISTER(0x50000700u + 4u * (pin))

#define RAMON_BOTH_BLOCKS 3u
#define INTENSET_RXDRDY (1u << 2)
#define ENABLE_ENABLED 4u
#define BITMODE_32 3u
#define PIN_CNF_OUTPUT 1u
#define PIN_CNF_INPUT_PULLED_UP (3u << 2)

#define UART0_LINE 2u
#define TX_PIN 24u
#define RX_PIN 25u
/* The rate as a 32-bit fraction of the clock, rounded to the 20 bits that the UART uses. */
#define BAUD_FRACTION ((uint32_t)(((uint64_t)BT_BAUD << 32) / BT_CLOCK_HZ + 0x800u) & 0xFFFFF000u)

/* Some revisions of the chip come out of reset with a block of RAM switched off. */
void bt_board_power_on(void) { POWER_RAMON = RAMON_BOTH_BLOCKS; }

void bt_board_init(void)
{
    /* The RC oscillator that runs after reset is too inexact for a UART. */
    CLOCK_EVENTS_HFCLKSTARTED = 0u;
    CLOCK_TASKS_HFCLKSTART = 1u;
    while (!CLOCK_EVENTS_HFCLKSTARTED) {
    }

    GPIO_OUTSET = 1u << TX_PIN;
    GPIO_PIN_CNF(TX_PIN) = PIN_CNF_OUTPUT;
    GPIO_PIN_CNF(RX_PIN) = PIN_CNF_INPUT_PULLED_UP;
    UART0_PSELTXD = TX_PIN; /* pins may be chosen only while the UART is disabled */
    UART0_PSELRXD = RX_PIN;
    UART0_BAUDRATE = BAUD_FRACTION;
    UART0_ENABLE = ENABLE_ENABLED;
    UART0_EVENTS_RXDRDY = 0u;
    UART0_INTENSET = INTENSET_RXDRDY;
    UART0_TASKS_STARTTX = 1u;
    UART0_TASKS_STARTRX = 1u;
    bt_interrupt_enable(UART0_LINE);

    /* The core counts no cycles, but this timer runs on its clock. */
    TIMER0_BITMODE = BITMODE_32;
    TIMER0_PRESCALER = 0u;
    TIMER0_TASKS_START = 1u;
}

void bt_board_interrupt(void)
{
    while (UART0_EVENTS_RXDRDY) {
        UART0_EVENTS_RXDRDY = 0u; /* first: reading RXD raises it again if another byte waits */
        ring_put((uint8_t)UART0_RXD);
    }
}

void bt_board_write(const uint8_t *bytes, size_t count)
{
    while (count-- > 0u) {
        UART0_EVENTS_TXDRDY = 0u;
        UART0_TXD = *bytes++;
        while (!UART0_EVENTS_TXDRDY) {
        }
    }
}

uint32_t bt_board_cycles(void)
{
    TIMER0_TASKS_CAPTURE0 = 1u;
    return TIMER0_CC0;
}
