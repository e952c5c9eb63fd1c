/* What a board's C file may use of any 32-bit RISC-V core in machine mode. */
#ifndef BITTRUE_CORE_H
#define BITTRUE_CORE_H

#include <stdint.h>

#define BT_CORE_SLEEPS
#define BT_REGISTER(address) (*(volatile uint32_t *)(address))

#define BT_CSR_READ(name, variable) __asm__ volatile("csrr %0, " #name : "=r"(variable))
#define BT_CSR_WRITE(name, value) __asm__ volatile("csrw " #name ", %0" : : "r"(value) : "memory")

/* Every interrupt comes here. A board that enables one defines it. */
void bt_board_interrupt(void);

static inline void bt_interrupts_off(void) { __asm__ volatile("csrci mstatus, 8" ::: "memory"); }

static inline void bt_interrupts_on(void) { __asm__ volatile("csrsi mstatus, 8" ::: "memory"); }

/* Call with interrupts off: one that is pending wakes the core, so none can be slept through. */
static inline void bt_sleep(void) { __asm__ volatile("wfi" ::: "memory"); }

#endif
