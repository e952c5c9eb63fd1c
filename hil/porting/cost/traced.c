/* Takes the place of main.c when QEMU's log is counted. It runs through the samples that are built into it. */
#include "bittrue_app.h"
#include "bittrue_frame.h"
#include "bittrue_primitives.h"

/* The packed coefficients, then for each call its packed samples and one byte: the lowest of the
 * CRC of all ready rows so far. */
static const uint8_t packed[] BT_ROM = {
#include "bittrue_packed.h"
};
static size_t next;
static uint32_t crc = BT_CRC_START;

static void load_field(void *field, uint8_t bytes)
{
    for (uint8_t k = 0; k < bytes; ++k, ++next) {
        ((uint8_t *)field)[k] = BT_LOOKUP(packed[next]);
    }
}

static void check_field(void *field, uint8_t bytes)
{
    for (uint8_t k = 0; k < bytes; ++k) {
        crc = bt_crc_add(crc, ((uint8_t *)field)[k]);
    }
}

/* In the log, a call to this ends a step or buffer. */
__attribute__((noinline)) void bt_cost_mark(void)
{
    __asm__ volatile("nop");
}

/* And a call to this says that the rows were the model's. */
__attribute__((noinline)) void bt_cost_agrees(void)
{
    __asm__ volatile("nop\n\tnop");
}

int main(void)
{
    bt_app_visit_params(load_field);
    bt_app_init();
    while (next < sizeof packed) {
#if BT_APP_BLOCK > 0
        for (size_t index = 0; index < BT_APP_BLOCK; ++index) {
            bt_app_visit_sample(index, load_field);
        }
        const size_t made = bt_app_process(BT_APP_BLOCK);
        bt_cost_mark();
#else
        bt_app_visit_sample(0, load_field);
        bt_app_step();
        bt_cost_mark();
        const size_t made = (size_t)bt_app_is_ready();
#endif
        for (size_t index = 0; index < made && BT_COST_CHECKS; ++index) {
            bt_app_visit_row(index, check_field);
        }
        if (BT_LOOKUP(packed[next]) != (uint8_t)~crc) {
            break;
        }
        ++next;
        bt_cost_agrees();
    }
    for (;;) {
        bt_cost_mark();
    }
}
