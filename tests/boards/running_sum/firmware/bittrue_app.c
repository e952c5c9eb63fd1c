#include "bittrue_app.h"

#include "running_sum.h"

static running_sum_state state;
static int32_t gain;
static int16_t input;
static uint32_t output;
static uint32_t never_written; /* 0 only if the start-up code has cleared RAM */

void bt_app_visit_params(bt_app_visitor visit) { visit(&gain, sizeof gain); }
void bt_app_visit_input(bt_app_visitor visit) { visit(&input, sizeof input); }
void bt_app_visit_output(bt_app_visitor visit) { visit(&output, sizeof output); }
void bt_app_visit_state(bt_app_visitor visit) { visit(&state.total, sizeof state.total); }
void bt_app_init(void) { state.total = 0u; }
uint32_t bt_app_saturations(void) { return *(volatile uint32_t *)&never_written; }

void bt_app_step(void)
{
#ifdef ON_STEP
    ON_STEP;
#endif
    output = running_sum_step(&state, gain, input);
}
