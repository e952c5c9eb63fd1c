/* What a board's C file may use of any AVR core. An idle board polls its ring and never sleeps. */
#ifndef BITTRUE_CORE_H
#define BITTRUE_CORE_H

#include <avr/interrupt.h>
#include <avr/io.h>

static inline void bt_interrupts_off(void) { cli(); }

static inline void bt_interrupts_on(void) { sei(); }

#endif
