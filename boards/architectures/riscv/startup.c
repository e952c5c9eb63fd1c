/* Reset and trap handling for any 32-bit RISC-V core in machine mode. */
#include "bittrue_core.h"
#include "bittrue_link.h"
#include "bittrue_memory.h"

#define MCAUSE_INTERRUPT 0x80000000u

int main(void);
void bt_start(void);

/* Tells the host mcause: 2 is an illegal instruction, 4 to 7 a bad load or store. */
static void unexpected_trap(void)
{
    uint32_t cause;

    BT_CSR_READ(mcause, cause);
    bt_link_fault(cause);
    for (;;) {
        bt_sleep();
    }
}

__attribute__((weak)) void bt_board_interrupt(void) { unexpected_trap(); }

/* mtvec needs 4-byte alignment by the standard; some cores ask for 64. */
__attribute__((interrupt("machine"), aligned(64))) static void trap(void)
{
    uint32_t cause;

    BT_CSR_READ(mcause, cause);
    if (cause & MCAUSE_INTERRUPT) {
        bt_board_interrupt();
    } else {
        unexpected_trap();
    }
}

void bt_start(void)
{
    /* A boot loader may have left interrupts enabled. */
    bt_interrupts_off();
    BT_CSR_WRITE(mie, 0);
    BT_CSR_WRITE(mtvec, trap);
    bt_memory_init();
    main();
    unexpected_trap();
}

__attribute__((naked, section(".boot"))) void bt_reset(void)
{
    __asm__ volatile("la sp, bt_stack_top\n\ttail bt_start");
}
