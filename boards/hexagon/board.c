/* A Hexagon DSP under Linux or qemu-hexagon: standard input and output are the serial line. */
#include "bittrue_blocks.h"

enum { SYSTEM_READ = 63, SYSTEM_WRITE = 64, SYSTEM_EXIT = 93 };

static int32_t system_call(int32_t number, int32_t first, const void *bytes, size_t count)
{
    register int32_t r6 __asm__("r6") = number;
    register int32_t r0 __asm__("r0") = first;
    register const void *r1 __asm__("r1") = bytes;
    register size_t r2 __asm__("r2") = count;

    __asm__ volatile("trap0(#1)" : "+r"(r0) : "r"(r6), "r"(r1), "r"(r2) : "memory");
    return r0;
}

/* The program ends with its line. */
static size_t moved_or_exit(int32_t moved)
{
    if (moved <= 0) {
        system_call(SYSTEM_EXIT, moved < 0, NULL, 0);
    }
    return (size_t)moved;
}

void bt_board_init(void) {}

static size_t receive_block(uint8_t *bytes, size_t capacity)
{
    return moved_or_exit(system_call(SYSTEM_READ, 0, bytes, capacity));
}

static size_t send_block(const uint8_t *bytes, size_t count)
{
    return moved_or_exit(system_call(SYSTEM_WRITE, 1, bytes, count));
}
