/* Vector table, reset and fault handling for any Cortex-M core. */
#include "bittrue_core.h"
#include "bittrue_link.h"
#include "bittrue_memory.h"

#define SCB_CPACR BT_REGISTER(0xE000ED88u)
#define CPACR_FPU_FULL_ACCESS (0xFu << 20)
#define SYSTEM_VECTORS 16

int main(void);
void bt_reset(void);

/* Tells the host the exception's number: 3 is a hard fault, 16 and up an interrupt nobody handles. */
static void unexpected_exception(void)
{
    uint32_t exception;

    __asm__ volatile("mrs %0, ipsr" : "=r"(exception));
    bt_link_fault(exception);
    for (;;) {
        bt_sleep();
    }
}

__attribute__((weak)) void bt_board_interrupt(void) { unexpected_exception(); }

__attribute__((weak)) void bt_board_power_on(void) {}

void bt_reset(void)
{
    bt_board_power_on();
#if defined(__ARM_FP) || defined(__ARM_FEATURE_MVE)
    SCB_CPACR |= CPACR_FPU_FULL_ACCESS;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
#endif
    bt_memory_init();
    main();
    unexpected_exception();
}

typedef union {
    void (*handler)(void);
    uint32_t *stack;
} vector;

__extension__ __attribute__((section(".boot"), used))
static const vector vectors[SYSTEM_VECTORS + BT_INTERRUPTS] = {
    {.stack = bt_stack_top},
    {bt_reset},
    [2 ... SYSTEM_VECTORS - 1] = {unexpected_exception},
#if BT_INTERRUPTS > 0
    [SYSTEM_VECTORS ... SYSTEM_VECTORS + BT_INTERRUPTS - 1] = {bt_board_interrupt},
#endif
};
