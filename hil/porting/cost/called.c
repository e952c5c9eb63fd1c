/* Takes the place of main.c in the bundled emulator, which calls these functions one by one. */
#include <stdint.h>

#include "bittrue_app.h"

static uint8_t *next;

static void load_field(void *field, uint8_t bytes)
{
    for (uint8_t k = 0; k < bytes; ++k) {
        ((volatile uint8_t *)field)[k] = *next++;
    }
}

static void save_field(void *field, uint8_t bytes)
{
    for (uint8_t k = 0; k < bytes; ++k) {
        *next++ = ((volatile uint8_t *)field)[k];
    }
}

void bt_cost_load_params(uint8_t *packed)
{
    next = packed;
    bt_app_visit_params(load_field);
}

/* Saves the last output to `packed`, then loads the input that follows it there. */
void bt_cost_exchange(uint8_t *packed)
{
    next = packed;
    bt_app_visit_output(save_field);
    bt_app_visit_input(load_field);
}

/* Never run. It keeps the linker from dropping what the emulator calls. */
int main(void)
{
    void (*volatile kept)(uint8_t *) = bt_cost_load_params;
    kept = bt_cost_exchange;
    kept(next);
    bt_app_init();
    bt_app_step();
    return 0;
}
