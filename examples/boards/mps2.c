/* UART0 of the Arm MPS2. bittrue_ring.h supplies bt_board_read. */
#include "bittrue_ring.h"

#define UART_DATA BT_REGISTER(0x40004000u)
#define UART_STATE BT_REGISTER(0x40004004u)
#define UART_CTRL BT_REGISTER(0x40004008u)
#define UART_INTCLEAR BT_REGISTER(0x4000400Cu)
#define UART_BAUDDIV BT_REGISTER(0x40004010u)

enum { TX = 1u << 0, RX = 1u << 1, RX_INTERRUPT = 1u << 3, RX_LINE = 0 };

void bt_board_init(void)
{
    UART_BAUDDIV = BT_CLOCK_HZ / BT_BAUD;
    UART_CTRL = TX | RX | RX_INTERRUPT;
    (void)UART_DATA; /* drops any stale byte */
    bt_interrupt_enable(RX_LINE);
}

void bt_board_interrupt(void)
{
    UART_INTCLEAR = RX;
    if (UART_STATE & RX) {
        ring_put((uint8_t)UART_DATA);
    }
}

void bt_board_write(const uint8_t *bytes, size_t count)
{
    while (count-- > 0u) {
        while (UART_STATE & TX) {
        }
        UART_DATA = *bytes++;
    }
}
