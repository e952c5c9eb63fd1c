/* avr-libc starts the program. Left alone, it would also restart it on an interrupt nobody handles. */
#include "bittrue_core.h"
#include "bittrue_link.h"

ISR(BADISR_vect)
{
    bt_link_fault(0u);
    for (;;) {
    }
}
