/* The symbols of link.ld, and the set-up of RAM that C expects before main. */
#ifndef BITTRUE_MEMORY_H
#define BITTRUE_MEMORY_H

#include <stdint.h>

extern const uint32_t bt_data_load[];
extern uint32_t bt_data_start[], bt_data_end[], bt_bss_start[], bt_bss_end[], bt_stack_top[];

static inline void bt_memory_init(void)
{
    const uint32_t *initial = bt_data_load;
    volatile uint32_t *word; /* volatile keeps the loops from becoming library calls */

    for (word = bt_data_start; (uintptr_t)word < (uintptr_t)bt_data_end; word++) {
        *word = *initial++;
    }
    for (word = bt_bss_start; (uintptr_t)word < (uintptr_t)bt_bss_end; word++) {
        *word = 0;
    }
}

#endif
