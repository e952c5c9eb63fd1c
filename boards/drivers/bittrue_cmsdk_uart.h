/* Arm's CMSDK UART, as on the MPS2 and MPS3. Define UART_BASE and UART_RX_LINE, then include this once. */
#include "bittrue_ring.h"

#define UART_DATA BT_REGISTER(UART_BASE + 0x00u)
#define UART_STATE BT_REGISTER(UART_BASE + 0x04u)
#define UART_CTRL BT_REGISTER(UART_BASE + 0x08u)
#define UART_INTCLEAR BT_REGISTER(UART_BASE + 0x0Cu)
#define UART_BAUDDIV BT_REGISTER(UART_BASE + 0x10u)

enum { TX = 1u << 0, RX = 1u << 1, RX_INTERRUPT = 1u << 3 };

void bt_board_init(void)
{
    UART_BAUDDIV = BT_CLOCK_HZ / BT_BAUD;
    UART_CTRL = TX | RX | RX_INTERRUPT;
    (void)UART_DATA; /* drops any stale byte */
    bt_interrupt_enable(UART_RX_LINE);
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
