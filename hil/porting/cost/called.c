/* Takes the place of main.c in the bundled emulator, which calls these functions. */
#include "bittrue_app.h"

static uint8_t *next;

static void load_field(void *field, uint8_t bytes)
{
    for (uint8_t k = 0; k < bytes; ++k) {
        ((volatile uint8_t *)field)[k] = *next++;
    }
}

static void save_field(void *field, uint8_t bytes)
{
    for (uint8_t k = 0; k < bytes; ++k) {
        *next++ = ((volatile uint8_t *)field)[k];
    }
}

void bt_cost_load_params(uint8_t *packed)
{
    next = packed;
    bt_app_visit_params(load_field);
}

/* The counter takes a call to this for the end of a step or buffer. */
__attribute__((noinline)) void bt_cost_mark(void)
{
    __asm__ volatile("nop");
}

/* This function's own frame is no part of the library's stack. */
uintptr_t bt_cost_stack_pointer;

/* Makes `calls` steps or buffers of the packed `samples`, packs the rows, and returns where they end. */
uint8_t *bt_cost_run(uint8_t *samples, uint32_t calls, uint8_t *rows, int keeps_idle_rows)
{
#ifdef __riscv
    __asm__ volatile("mv %0, sp" : "=r"(bt_cost_stack_pointer) : : "memory");
#else
    __asm__ volatile("mov %0, sp" : "=r"(bt_cost_stack_pointer) : : "memory");
#endif
    while (calls-- > 0) {
        next = samples;
#if BT_APP_BLOCK > 0
        for (size_t index = 0; index < BT_APP_BLOCK; ++index) {
            bt_app_visit_sample(index, load_field);
        }
        const size_t made = bt_app_process(BT_APP_BLOCK);
        bt_cost_mark();
        (void)keeps_idle_rows;
#else
        bt_app_visit_sample(0, load_field);
        bt_app_step();
        bt_cost_mark();
        const size_t made = keeps_idle_rows || bt_app_is_ready();
#endif
        samples = next;
        next = rows;
        for (size_t index = 0; index < made; ++index) {
            bt_app_visit_row(index, save_field);
        }
        rows = next;
    }
    return rows;
}

/* Never run. It keeps the linker from dropping what the emulator calls. */
int main(void)
{
    void (*volatile load)(uint8_t *) = bt_cost_load_params;
    uint8_t *(*volatile run)(uint8_t *, uint32_t, uint8_t *, int) = bt_cost_run;
    load(next);
    bt_app_init();
    return run(next, 0, next, 0) == 0;
}
