/* The board interface for a line that moves whole blocks: an emulator's or an operating system's.
 * Include it in one C file, which defines the two functions declared here. */
#ifndef BITTRUE_BLOCKS_H
#define BITTRUE_BLOCKS_H

#include "bittrue_board.h"

/* Both wait until at least one byte has moved, and return how many have. */
static size_t receive_block(uint8_t *bytes, size_t capacity);
static size_t send_block(const uint8_t *bytes, size_t count);

int bt_board_read(void)
{
    static uint8_t block[BT_RX_BUFFER];
    static size_t next, filled;

    if (next == filled) {
        filled = receive_block(block, sizeof block);
        next = 0;
    }
    return block[next++];
}

void bt_board_write(const uint8_t *bytes, size_t count)
{
    size_t sent = 0;

    while (sent < count) {
        sent += send_block(bytes + sent, count - sent);
    }
}

#endif
