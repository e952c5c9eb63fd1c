/* bt_board_read for a UART that receives by interrupt. Include it in one C file, whose interrupt
 * handler gives each byte to ring_put. */
#ifndef BITTRUE_RING_H
#define BITTRUE_RING_H

#include "bittrue_board.h"
#include "bittrue_core.h"

#define RING_SLOTS (BT_RX_BUFFER + 1u) /* one stays free, so that full differs from empty */

static volatile uint8_t ring[RING_SLOTS];
static volatile size_t ring_head;

/* The host never overruns the ring. If noise does, a frame fails its CRC and is sent again. */
static inline void ring_put(uint8_t byte)
{
    const size_t head = ring_head;

    ring[head] = byte;
    ring_head = head + 1u == RING_SLOTS ? 0u : head + 1u;
}

int bt_board_read(void)
{
    static size_t tail;

    /* An 8-bit core may see ring_head half changed, but only when a byte has just come. */
    if (ring_head != tail) {
        const uint8_t byte = ring[tail];
        tail = tail + 1u == RING_SLOTS ? 0u : tail + 1u;
        return byte;
    }
#ifdef BT_CORE_SLEEPS
    bt_interrupts_off();
    if (ring_head == tail) {
        bt_sleep();
    }
    bt_interrupts_on();
#endif
    return -1;
}

#endif
