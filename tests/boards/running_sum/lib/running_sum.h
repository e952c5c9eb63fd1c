/* A stand-in for a generated library, so that a board can be tested apart from the generator. */
#ifndef RUNNING_SUM_H
#define RUNNING_SUM_H

#include <stdint.h>

#ifndef HISTORY
#define HISTORY 4
#endif

typedef struct {
    uint32_t total;
    uint8_t history[HISTORY];
} running_sum_state;

uint32_t running_sum_step(running_sum_state *state, int32_t gain, int16_t sample);

#endif
