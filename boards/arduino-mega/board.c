/* Arduino Mega 2560: USART0, which the board's USB chip is wired to. Fuses select the 16 MHz clock.
 * Registers come from avr-libc. */
#include "bittrue_ring.h"

#define DIVISOR ((BT_CLOCK_HZ + 4UL * BT_BAUD) / (8UL * BT_BAUD) - 1u) /* at double speed */

static volatile uint16_t timer_overflows;

void bt_board_init(void)
{
    /* The boot loader has used the USART, so every setting is written. Enabling it takes the pins. */
    UBRR0H = (uint8_t)(DIVISOR >> 8);
    UBRR0L = (uint8_t)DIVISOR;
    UCSR0A = _BV(U2X0);
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);

    /* The core counts no cycles, but this timer runs on its clock. */
    TCCR1A = 0u;
    TIMSK1 = _BV(TOIE1);
    TCCR1B = _BV(CS10);
    bt_interrupts_on();
}

ISR(USART0_RX_vect) { ring_put(UDR0); }

ISR(TIMER1_OVF_vect) { timer_overflows++; }

void bt_board_write(const uint8_t *bytes, size_t count)
{
    while (count-- > 0u) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *bytes++;
    }
}

uint32_t bt_board_cycles(void)
{
    uint16_t high, low;

    do {
        high = timer_overflows;
        low = TCNT1;
    } while (high != timer_overflows);
    return (uint32_t)high << 16 | low;
}
