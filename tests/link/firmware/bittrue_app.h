/* A stand-in for a generated tracker, which misbehaves on request. link_bench.py holds its model. */
#ifndef BITTRUE_APP_H
#define BITTRUE_APP_H

#include <stdint.h>

#define BT_APP_NAME "stand-in"
#define BT_APP_HASH {1, 2, 3, 4, 5, 6, 7, 8}
#define BT_APP_INPUT_BYTES 2
#define BT_APP_OUTPUT_BYTES 1
#define BT_APP_PARAMS_BYTES 265
#define BT_APP_STATE_BYTES 308

typedef void (*bt_app_visitor)(void *field, uint8_t bytes);

void bt_app_visit_input(bt_app_visitor visit);
void bt_app_visit_output(bt_app_visitor visit);
void bt_app_visit_params(bt_app_visitor visit);
void bt_app_visit_state(bt_app_visitor visit);
void bt_app_init(void);
void bt_app_step(void);
uint32_t bt_app_saturations(void);

#endif
