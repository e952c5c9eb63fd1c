/* Takes the place of main.c when QEMU's log is counted. It steps through the samples that are built into it. */
#include "bittrue_app.h"
#include "bittrue_primitives.h"

/* The packed coefficients, then the packed samples. */
static const uint8_t packed[] BT_ROM = {
#include "bittrue_packed.h"
};
static uint16_t next;

static void load_field(void *field, uint8_t bytes)
{
    for (uint8_t k = 0; k < bytes; ++k, ++next) {
        ((uint8_t *)field)[k] = BT_LOOKUP(packed[next]);
    }
}

/* In the log, a call to this ends a step. */
__attribute__((noinline)) void bt_cost_mark(void)
{
    __asm__ volatile("nop");
}

int main(void)
{
    bt_app_visit_params(load_field);
    bt_app_init();
    while (next < sizeof packed) {
        bt_app_visit_input(load_field);
        bt_app_step();
        bt_cost_mark();
    }
    for (;;) {
        __asm__ volatile("nop");
    }
}
