/* The FEED request: samples and rows as streams of bytes, cut anywhere. Only bittrue_link.c includes this.
 *
 * The bytes go straight into and out of the adapter's arrays, and are unpacked and packed in place. That
 * relies on the input and output structs declaring their numbers in packed order.
 */
#ifndef BITTRUE_FEED_H
#define BITTRUE_FEED_H

#define FEED_HEADER_BYTES 7u /* flags, samples in a call, room for rows */

enum { FEED_FLUSH = 1, FEED_CHECK = 2, FEED_IDLE_ROWS = 4 };

static struct {
    size_t filled;        /* packed bytes of the next call's samples */
    size_t sent, made;    /* packed bytes of the last call's rows */
    uint32_t rows, tally; /* since the last check; the tally sums `rows` after each call */
    uint32_t cycles;
} feed;

static void forget_feed(void)
{
    feed.filled = feed.sent = feed.made = 0u;
    feed.rows = feed.tally = feed.cycles = 0u;
}

/* A field may overlap its own packed bytes. */
static void unpack_in_place(void *field, uint8_t bytes)
{
    uint8_t held[8];
    for (uint8_t index = 0u; index < bytes; index++) {
        held[index] = *cursor.at++;
    }
    for (uint8_t index = 0u; index < bytes; index++) {
        *field_byte(field, bytes, index) = held[index];
    }
}

static void pack_in_place(void *field, uint8_t bytes)
{
    uint8_t held[8];
    for (uint8_t index = 0u; index < bytes; index++) {
        held[index] = *field_byte(field, bytes, index);
    }
    for (uint8_t index = 0u; index < bytes; index++) {
        *cursor.at++ = held[index];
    }
}

static int is_packed(const bt_app_buffer *buffer, size_t packed_bytes)
{
    const uint16_t one = 1u;
    return buffer->item_bytes == packed_bytes && *(const uint8_t *)&one;
}

/* Packed samples wait at the end of their array, so that unpacking never overtakes them. */
static uint8_t *packed_samples(const bt_app_buffer *samples)
{
    return samples->bytes + (samples->item_bytes - INPUT_BYTES) * samples->items;
}

static void call_library(const bt_app_buffer *samples, const bt_app_buffer *rows, size_t count, int as_buffer,
                         int with_idle_rows)
{
    size_t made = 0u;

    if (!is_packed(samples, INPUT_BYTES)) {
        cursor.at = packed_samples(samples);
        for (size_t index = 0u; index < count; index++) {
            bt_app_visit_sample(index, unpack_in_place);
        }
    }
    const uint32_t before = CYCLES_NOW();
    if (as_buffer) {
#if BT_APP_BLOCK > 0
        made = bt_app_process(count);
#endif
    } else {
        bt_app_step();
        made = with_idle_rows || bt_app_is_ready();
    }
    feed.cycles = add_cycles(feed.cycles, before);
    feed.rows += (uint32_t)made;
    feed.tally += feed.rows;
    made = made < rows->items ? made : rows->items;
    if (!is_packed(rows, OUTPUT_BYTES)) {
        cursor.at = rows->bytes;
        for (size_t index = 0u; index < made; index++) {
            bt_app_visit_row(index, pack_in_place);
        }
    }
    feed.filled = feed.sent = 0u;
    feed.made = made * OUTPUT_BYTES;
}

/* Moves as much as both `count` and `most` allow, and returns how much that is. */
static size_t move_bytes(uint8_t *to, const uint8_t *from, size_t count, size_t most)
{
    count = count < most ? count : most;
    for (size_t index = 0u; index < count; index++) {
        to[index] = from[index];
    }
    return count;
}

static uint8_t *serve_feed(const uint8_t *body, size_t length, uint8_t *out)
{
    if (length < FEED_HEADER_BYTES) {
        return NULL;
    }
    const uint8_t flags = body[0];
    const uint32_t block = bt_get(body + 1, 4u);
    size_t room = (size_t)bt_get(body + 5, 2u);
    const size_t call_bytes = (block > 0u ? (size_t)block : 1u) * INPUT_BYTES;
    if (block > (uint32_t)BT_APP_BLOCK || room > REPLY_PAYLOAD || feed.filled >= call_bytes) {
        return NULL;
    }
    body += FEED_HEADER_BYTES;
    length -= FEED_HEADER_BYTES;

    const bt_app_buffer samples = bt_app_samples(), rows = bt_app_rows();
    for (;;) {
        const size_t sent = move_bytes(out, rows.bytes + feed.sent, feed.made - feed.sent, room);
        feed.sent += sent;
        out += sent;
        room -= sent;

        const size_t taken =
            move_bytes(packed_samples(&samples) + feed.filled, body, length, call_bytes - feed.filled);
        feed.filled += taken;
        body += taken;
        length -= taken;

        if (feed.filled == call_bytes) {
            call_library(&samples, &rows, block > 0u ? (size_t)block : 1u, block > 0u, flags & FEED_IDLE_ROWS);
        } else if ((flags & FEED_FLUSH) && feed.filled >= INPUT_BYTES) {
            call_library(&samples, &rows, feed.filled / INPUT_BYTES, 1, 0);
        } else {
            break;
        }
    }
    if (flags & FEED_CHECK) {
        out = put_trailer(bt_put(bt_put(out, feed.rows, 4u), feed.tally, 4u), feed.cycles);
        forget_feed();
    }
    return out;
}

#endif
