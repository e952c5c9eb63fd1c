/* The test firmware's main loop. A project that has a main loop of its own leaves this file out. */
#include "bittrue_board.h"
#include "bittrue_link.h"

int main(void)
{
    bt_board_init();
    for (;;) {
        bt_link_poll();
    }
}
