/* The bundled emulator's serial port. It moves a block for each register access, as DMA would,
 * because every access leaves the emulator for Python. */
#include "bittrue_blocks.h"
#include "bittrue_core.h"

#define UART_ADDRESS BT_REGISTER(0x40000000u) /* write: where the block is */
#define UART_SEND BT_REGISTER(0x40000004u)    /* write: send this many bytes */
#define UART_RECEIVE BT_REGISTER(0x40000008u) /* write: wait for up to this many; read: how many came */

/* The compiler must know that the port reads and writes the block. */
#define MEMORY_BARRIER() __asm__ volatile("" ::: "memory")

void bt_board_init(void) {}

static size_t receive_block(uint8_t *bytes, size_t capacity)
{
    UART_ADDRESS = (uintptr_t)bytes;
    UART_RECEIVE = capacity;
    MEMORY_BARRIER();
    return UART_RECEIVE;
}

static size_t send_block(const uint8_t *bytes, size_t count)
{
    MEMORY_BARRIER();
    UART_ADDRESS = (uintptr_t)bytes;
    UART_SEND = count;
    MEMORY_BARRIER();
    return count;
}
