/* This computer as a board: standard input and output are the serial line. */
#include <stdlib.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#else
#include <unistd.h>
#endif

#include "bittrue_blocks.h"

void bt_board_init(void)
{
#ifdef _WIN32
    _setmode(0, _O_BINARY);
    _setmode(1, _O_BINARY);
#endif
}

/* The program ends with its line. */
static size_t moved_or_exit(long moved)
{
    if (moved <= 0) {
        exit(moved == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    return (size_t)moved;
}

static size_t receive_block(uint8_t *bytes, size_t capacity)
{
    return moved_or_exit(read(0, bytes, (unsigned)capacity));
}

static size_t send_block(const uint8_t *bytes, size_t count)
{
    return moved_or_exit(write(1, bytes, (unsigned)count));
}
