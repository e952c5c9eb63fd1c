/* The firmware's end of the bittrue serial protocol. It needs no libc, heap, timer or interrupt.
 *
 * It reaches the line through bittrue_board.h and the tracker through the generated bittrue_app.h.
 */
#ifndef BITTRUE_LINK_H
#define BITTRUE_LINK_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Takes the bytes that have arrived and serves at most one request. Call it from the main loop. */
void bt_link_poll(void);

/* Tells the host that the firmware has crashed, then returns. Call it from a fault handler, where
 * bt_board_write must still work, with any code that helps: the exception number, say. */
void bt_link_fault(uint32_t code);

#ifdef __cplusplus
}
#endif

#endif
