/* Nucleo-F446RE: 180 MHz from the internal oscillator, and USART2, which the ST-LINK brings to USB.
 * Registers are named as in ST's STM32F446 SVD. */
#include "bittrue_ring.h"

#define RCC_CR BT_REGISTER(0x40023800u)
#define RCC_PLLCFGR BT_REGISTER(0x40023804u)
#define RCC_CFGR BT_REGISTER(0x40023808u)
#define RCC_AHB1ENR BT_REGISTER(0x40023830u)
#define RCC_APB1ENR BT_REGISTER(0x40023840u)
#define PWR_CR BT_REGISTER(0x40007000u)
#define PWR_CSR BT_REGISTER(0x40007004u)
#define FLASH_ACR BT_REGISTER(0x40023C00u)
#define GPIOA_MODER BT_REGISTER(0x40020000u)
#define GPIOA_PUPDR BT_REGISTER(0x4002000Cu)
#define GPIOA_AFRL BT_REGISTER(0x40020020u)
#define USART2_SR BT_REGISTER(0x40004400u)
#define USART2_DR BT_REGISTER(0x40004404u)
#define USART2_BRR BT_REGISTER(0x40004408u)
#define USART2_CR1 BT_REGISTER(0x4000440Cu)
#define DWT_CTRL BT_REGISTER(0xE0001000u)
#define DEMCR BT_REGISTER(0xE000EDFCu)
#define DBGMCU_CR BT_REGISTER(0xE0042004u)

#define CR_PLLON (1u << 24)
#define CR_PLLRDY (1u << 25)
#define CFGR_SW_PLL 2u
#define CFGR_SWS (3u << 2)
#define CFGR_SWS_PLL (2u << 2)
#define CFGR_PPRE1_BY_4 (5u << 10) /* APB1 at its limit of 45 MHz */
#define CFGR_PPRE2_BY_2 (4u << 13) /* APB2 at its limit of 90 MHz */
#define AHB1ENR_GPIOAEN (1u << 0)
#define APB1ENR_USART2EN (1u << 17)
#define APB1ENR_PWREN (1u << 28)
#define CR_VOS_SCALE_1 (3u << 14)
#define CR_ODEN (1u << 16)
#define CR_ODSWEN (1u << 17)
#define CSR_ODRDY (1u << 16)
#define CSR_ODSWRDY (1u << 17)
#define ACR_LATENCY 15u
#define ACR_PRFTEN_ICEN_DCEN (7u << 8)
#define SR_ORE (1u << 3)
#define SR_RXNE (1u << 5)
#define SR_TXE (1u << 7)
#define CR1_RE (1u << 2)
#define CR1_TE (1u << 3)
#define CR1_RXNEIE (1u << 5)
#define CR1_UE (1u << 13)
#define CTRL_CYCCNTENA (1u << 0)
#define DEMCR_TRCENA (1u << 24)
#define CR_DBG_SLEEP (1u << 0)

#define HSI_HZ 16000000u
/* 16 MHz / M * N / P, with M = 8, N = 180 and P = 2 (coded 0). Q = 8 and R = 2 are legal and unused. */
#define PLL_FACTORS (8u | 180u << 6 | 0u << 16 | 8u << 24 | 2u << 28)
#define WAIT_STATES 5u /* one for each 30 MHz after the first, at 3.3 V */
#define USART2_LINE 38u
#define TX_PIN 2u
#define RX_PIN 3u
#define MODE_ALTERNATE 2u
#define PULL_UP 1u
#define FUNCTION_USART2 7u

/* Gives up after some tens of milliseconds, which is what happens in QEMU: it has no clock tree. */
static int becomes(const volatile uint32_t *status, uint32_t mask, uint32_t wanted)
{
    for (uint32_t tries = 0u; tries < 50000u; tries++) {
        if ((*status & mask) == wanted) {
            return 1;
        }
    }
    return 0;
}

/* Reading the register back gives the peripheral the cycles it needs before its first access. */
static void enable_clock(volatile uint32_t *enables, uint32_t peripheral)
{
    *enables |= peripheral;
    (void)*enables;
}

/* Returns APB1's frequency. If a step fails, the core stays at 16 MHz and the line still works. */
static uint32_t start_clocks(void)
{
    enable_clock(&RCC_APB1ENR, APB1ENR_PWREN);
    PWR_CR |= CR_VOS_SCALE_1;
    RCC_PLLCFGR = PLL_FACTORS;
    RCC_CR |= CR_PLLON;
    if (!becomes(&RCC_CR, CR_PLLRDY, CR_PLLRDY)) {
        return HSI_HZ;
    }
    /* Above 168 MHz the regulator must be in over-drive. */
    PWR_CR |= CR_ODEN;
    if (!becomes(&PWR_CSR, CSR_ODRDY, CSR_ODRDY)) {
        return HSI_HZ;
    }
    PWR_CR |= CR_ODSWEN;
    FLASH_ACR = WAIT_STATES | ACR_PRFTEN_ICEN_DCEN;
    if (!becomes(&PWR_CSR, CSR_ODSWRDY, CSR_ODSWRDY) || !becomes(&FLASH_ACR, ACR_LATENCY, WAIT_STATES)) {
        return HSI_HZ;
    }
    RCC_CFGR = CFGR_PPRE1_BY_4 | CFGR_PPRE2_BY_2;
    /* New dividers take up to 16 bus cycles to apply; these reads take longer. */
    for (uint32_t reads = 0u; reads < 16u; reads++) {
        (void)RCC_CFGR;
    }
    RCC_CFGR |= CFGR_SW_PLL;
    return (becomes(&RCC_CFGR, CFGR_SWS, CFGR_SWS_PLL) ? BT_CLOCK_HZ : HSI_HZ) / 4u;
}

/* Port A also holds the debug pins, whose settings must stay. */
static void set_pin_field(volatile uint32_t *fields, uint32_t pin, uint32_t bits, uint32_t value)
{
    *fields = (*fields & ~(((1u << bits) - 1u) << pin * bits)) | value << pin * bits;
}

void bt_board_init(void)
{
    const uint32_t bus_hz = start_clocks();

    DBGMCU_CR |= CR_DBG_SLEEP; /* so that a probe can attach while the core sleeps */
    bt_cycle_counter_start();

    enable_clock(&RCC_AHB1ENR, AHB1ENR_GPIOAEN);
    set_pin_field(&GPIOA_PUPDR, RX_PIN, 2u, PULL_UP);
    for (uint32_t pin = TX_PIN; pin <= RX_PIN; pin++) {
        set_pin_field(&GPIOA_AFRL, pin, 4u, FUNCTION_USART2);
        set_pin_field(&GPIOA_MODER, pin, 2u, MODE_ALTERNATE);
    }

    enable_clock(&RCC_APB1ENR, APB1ENR_USART2EN);
    USART2_BRR = (bus_hz + BT_BAUD / 2u) / BT_BAUD;
    USART2_CR1 = CR1_UE | CR1_TE | CR1_RE | CR1_RXNEIE;
    bt_interrupt_enable(USART2_LINE);
}

/* Reading the status and then the data also clears an overrun, which would otherwise interrupt for ever. */
void bt_board_interrupt(void)
{
    if (USART2_SR & (SR_RXNE | SR_ORE)) {
        ring_put((uint8_t)USART2_DR);
    }
}

void bt_board_write(const uint8_t *bytes, size_t count)
{
    while (count-- > 0u) {
        while (!(USART2_SR & SR_TXE)) {
        }
        USART2_DR = *bytes++;
    }
}

/* Starting the counter at reset is not enough: pyOCD stops it when it disconnects, by clearing DEMCR. */
uint32_t bt_board_cycles(void)
{
    if (!(DEMCR & DEMCR_TRCENA) || !(DWT_CTRL & CTRL_CYCCNTENA)) {
        bt_cycle_counter_start();
    }
    return BT_DWT_CYCCNT;
}
