/* Every output depends on every sample so far, so a sample stepped twice or never cannot go unseen.
 * Parameters and state each span several frames. */
#include "bittrue_app.h"

#include "bittrue_board.h"
#include "bittrue_link.h"

#if __STDC_HOSTED__
#include <poll.h>
#else
void bt_reset(void);
#endif

enum { NONE, RESET, CRASH, FAULT, HANG, SLOW, PRINT };

static struct {
    uint32_t seed, trouble_at;
    uint8_t trouble;
    uint8_t table[256];
} params;

static struct {
    uint32_t hash, steps;
    uint8_t history[300];
} state;

static uint16_t input;
static uint8_t output;
static uint32_t saturations;

void bt_app_visit_input(bt_app_visitor visit) { visit(&input, 2); }
void bt_app_visit_output(bt_app_visitor visit) { visit(&output, 1); }

void bt_app_visit_params(bt_app_visitor visit)
{
    visit(&params.seed, 4);
    visit(&params.trouble_at, 4);
    visit(&params.trouble, 1);
    for (size_t index = 0; index < sizeof params.table; index++) {
        visit(&params.table[index], 1);
    }
}

void bt_app_visit_state(bt_app_visitor visit)
{
    visit(&state.hash, 4);
    visit(&state.steps, 4);
    for (size_t index = 0; index < sizeof state.history; index++) {
        visit(&state.history[index], 1);
    }
}

void bt_app_init(void)
{
    state.hash = params.seed;
    state.steps = saturations = 0;
    for (size_t index = 0; index < sizeof state.history; index++) {
        state.history[index] = params.table[index % sizeof params.table];
    }
}

static void make_trouble(void)
{
    switch (params.trouble) {
#if __STDC_HOSTED__
    case SLOW:
        poll(NULL, 0, (int)params.seed);
        break;
#else
    case RESET:
        bt_reset();
        break;
    case CRASH:
        *(volatile uint32_t *)0x70000000u = 1;
        break;
    case FAULT: /* what a fault handler does */
        bt_link_fault(3);
        /* fall through */
    case HANG:
        for (;;) {
            bt_board_read();
        }
#endif
    case PRINT:
        bt_board_write((const uint8_t *)"x = 1\r\n", 7);
        break;
    }
}

void bt_app_step(void)
{
    if (state.steps >= params.trouble_at) {
        make_trouble();
    }
    state.hash = state.hash * 16777619u + input + 1u;
    output = params.table[state.hash >> 24];
    state.history[state.steps++ % sizeof state.history] = output;
    saturations += input == UINT16_MAX;
}

uint32_t bt_app_saturations(void) { return saturations; }

#ifdef BT_HAS_CYCLES
uint32_t bt_board_cycles(void) { return 0xFFFFFF00u + 7u * state.steps; }
#endif
