/* Runs a library on the host, in a process of its own.
 *
 * A request is a kind, a 32-bit little-endian number and packed records: 'I', the fill bytes and the
 * coefficients; 'S' or 'P', a count and samples, for steps or for buffers. The reply is a 0 and the rows.
 */
#include <stdio.h>
#include <stdlib.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#define NOWHERE "NUL"
#define alarm(seconds) ((void)0)
#else
#include <unistd.h>
#define NOWHERE "/dev/null"
#endif

#include "bittrue_app.h"

#define ORPHAN_SECONDS 120u /* ends code that hangs after bittrue itself was killed */

unsigned char bt_desk_fill[2];
static uint8_t *next;

#ifdef BT_DESK_HANDLERS
typedef struct {
    const char *file;
    uint32_t line, column;
} place;

#define HANDLER(check, what)                                                                \
    void __ubsan_handle_##check(place *at)                                                  \
    {                                                                                       \
        if (at->line != 0u) {                                                               \
            fprintf(stderr, "%s:%u:1: runtime error: " what "\n", at->file, (unsigned)at->line); \
            at->line = 0u; /* once is enough */                                             \
        }                                                                                   \
    }
HANDLER(add_overflow, "signed integer overflow")
HANDLER(sub_overflow, "signed integer overflow")
HANDLER(mul_overflow, "signed integer overflow")
HANDLER(negate_overflow, "signed integer overflow")
HANDLER(divrem_overflow, "division by zero, or of the least value by -1")
HANDLER(shift_out_of_bounds, "a shift count out of range")
HANDLER(out_of_bounds, "an index out of bounds")
#endif

static uint8_t *field_byte(void *field, uint8_t bytes, uint8_t index)
{
    const uint16_t one = 1u;
    return (uint8_t *)field + (*(const uint8_t *)&one ? index : bytes - 1 - index);
}

static void load_field(void *field, uint8_t bytes)
{
    for (uint8_t index = 0u; index < bytes; index++) {
        *field_byte(field, bytes, index) = *next++;
    }
}

static void save_field(void *field, uint8_t bytes)
{
    for (uint8_t index = 0u; index < bytes; index++) {
        *next++ = *field_byte(field, bytes, index);
    }
}

static uint8_t *run(int as_buffers, uint8_t *samples, size_t count, uint8_t *rows)
{
    for (size_t taken; count > 0u; count -= taken) {
        taken = !as_buffers ? 1u : count < BT_APP_BLOCK ? count : BT_APP_BLOCK;
        next = samples;
        for (size_t index = 0u; index < taken; index++) {
            bt_app_visit_sample(index, load_field);
        }
        samples = next;
        if (as_buffers) {
            bt_app_process(taken);
        } else {
            bt_app_step();
        }
        next = rows;
        for (size_t index = 0u; index < taken; index++) {
            bt_app_visit_row(index, save_field);
        }
        rows = next;
    }
    return rows;
}

int main(void)
{
    /* The code under test may print and read. */
    FILE *const requests = fdopen(dup(0), "rb"), *const replies = fdopen(dup(1), "wb");
    if (!requests || !replies || !freopen(NOWHERE, "r", stdin) || !freopen(NOWHERE, "w", stdout)) {
        return EXIT_FAILURE;
    }
#ifdef _WIN32
    _setmode(_fileno(requests), _O_BINARY);
    _setmode(_fileno(replies), _O_BINARY);
#endif
    for (uint8_t head[5]; fread(head, sizeof head, 1u, requests) == 1u;) {
        const size_t number = head[1] | (size_t)head[2] << 8 | (size_t)head[3] << 16 | (size_t)head[4] << 24;
        const size_t count = head[0] == 'I' ? 0u : number;
        const size_t size = head[0] == 'I' ? BT_APP_PARAMS_BYTES : count * BT_APP_INPUT_BYTES;
        uint8_t *const given = malloc(size + 1u), *const reply = calloc(count * BT_APP_OUTPUT_BYTES + 1u, 1u);
        if (!given || !reply || fread(given, 1u, size, requests) != size) {
            return EXIT_FAILURE;
        }
        alarm(ORPHAN_SECONDS);
        if (head[0] == 'I') {
            bt_desk_fill[0] = head[1];
            bt_desk_fill[1] = head[2];
            next = given;
            bt_app_visit_params(load_field);
            bt_app_init();
        }
        const uint8_t *const end = run(head[0] == 'P', given, count, reply + 1);
        alarm(0u);
        fwrite(reply, 1u, (size_t)(end - reply), replies);
        fflush(replies);
        free(given);
        free(reply);
    }
    return EXIT_SUCCESS;
}
