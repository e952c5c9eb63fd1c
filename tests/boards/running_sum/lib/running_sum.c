#include "running_sum.h"

/* Not constant, so that it is right only if the start-up code has copied the data section. */
volatile uint32_t running_sum_offset = 1000u;

uint32_t running_sum_step(running_sum_state *state, int32_t gain, int16_t sample)
{
    /* The 64-bit quotient needs the compiler's run-time library on every small core. */
    state->total += (uint32_t)((int64_t)gain * sample / (gain % 7 + 8)) + running_sum_offset;
    state->history[state->total % HISTORY]++;
    return state->total;
}
