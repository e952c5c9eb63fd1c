/* Frames on the line: a message and its CRC-32, COBS-encoded, between two zero bytes. */
#ifndef BITTRUE_FRAME_H
#define BITTRUE_FRAME_H

#include <stddef.h>
#include <stdint.h>

#define BT_CRC_BYTES 4u
#define BT_CRC_START UINT32_C(0xFFFFFFFF)

/* A frame is encoded in place, so a message of up to n bytes is written BT_FRAME_LEAD(n) bytes into
 * a buffer of BT_FRAME_BYTES(n). Ahead go the opening zero and COBS's growth; behind go the CRC,
 * the closing zero and perhaps one byte of padding. */
#define BT_FRAME_LEAD(n) (2u + ((n) + BT_CRC_BYTES) / 254u)
#define BT_FRAME_BYTES(n) (BT_FRAME_LEAD(n) + (n) + BT_CRC_BYTES + 2u)

typedef enum {
    BT_FRAME_PENDING, /* no frame has ended */
    BT_FRAME_MESSAGE, /* a message with a good CRC */
    BT_FRAME_PROBE,   /* a frame of one byte, which has no CRC */
    BT_FRAME_DAMAGED
} bt_frame_event;

/* All zeros is a decoder between frames. */
typedef struct {
    size_t length;     /* bytes decoded so far */
    uint8_t remaining; /* bytes left in this COBS block */
    uint8_t code;      /* the byte that began this block; 0 before the first */
    uint8_t overflowed;
} bt_frame_decoder;

/* Adds a byte to a CRC-32 as zlib computes it: begin with BT_CRC_START and complement the result. */
uint32_t bt_crc_add(uint32_t crc, uint8_t byte);

/* Little-endian integers of 1 to 4 bytes. bt_put returns the position after the one it wrote. */
uint32_t bt_get(const uint8_t *at, uint8_t bytes);
uint8_t *bt_put(uint8_t *at, uint32_t value, uint8_t bytes);

/* Takes one byte from the line. After BT_FRAME_MESSAGE the buffer holds *length bytes of message;
 * after BT_FRAME_PROBE it holds the probe's tag. */
bt_frame_event bt_frame_decode(bt_frame_decoder *decoder, uint8_t byte, uint8_t *buffer,
                               size_t capacity, size_t *length);

/* Decodes what `read` gives for as long as that is plain data, which costs far less than a call of
 * bt_frame_decode for each byte. Returns the first result of `read` that it did not take. */
int bt_frame_take_data(bt_frame_decoder *decoder, int (*read)(void), uint8_t *buffer, size_t capacity);

/* Turns the message at buffer + lead into a frame at buffer, and returns the frame's length. */
size_t bt_frame_encode(uint8_t *buffer, size_t lead, size_t length);

#endif
