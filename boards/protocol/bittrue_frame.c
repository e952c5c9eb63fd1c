#include "bittrue_frame.h"

#define FULL_BLOCK 0xFFu /* the COBS code of 254 bytes with no zero after them */
#define USB_PACKET_BYTES 64u

uint32_t bt_crc_add(uint32_t crc, uint8_t byte)
{
    /* Four bits at a time: the usual table of 1 KB would sit in an AVR's RAM. */
    static const uint32_t table[16] = {
        0x00000000UL, 0x1DB71064UL, 0x3B6E20C8UL, 0x26D930ACUL,
        0x76DC4190UL, 0x6B6B51F4UL, 0x4DB26158UL, 0x5005713CUL,
        0xEDB88320UL, 0xF00F9344UL, 0xD6D6A3E8UL, 0xCB61B38CUL,
        0x9B64C2B0UL, 0x86D3D2D4UL, 0xA00AE278UL, 0xBDBDF21CUL,
    };
    crc ^= byte;
    crc = (crc >> 4) ^ table[crc & 15u];
    return (crc >> 4) ^ table[crc & 15u];
}

static uint32_t crc_of(const uint8_t *bytes, size_t count)
{
    uint32_t crc = BT_CRC_START;
    while (count-- > 0u) {
        crc = bt_crc_add(crc, *bytes++);
    }
    return ~crc;
}

uint32_t bt_get(const uint8_t *at, uint8_t bytes)
{
    uint32_t value = 0u;
    while (bytes-- > 0u) {
        value = (value << 8) | at[bytes];
    }
    return value;
}

uint8_t *bt_put(uint8_t *at, uint32_t value, uint8_t bytes)
{
    while (bytes-- > 0u) {
        *at++ = (uint8_t)value;
        value >>= 8;
    }
    return at;
}

static bt_frame_event classify(const bt_frame_decoder *decoder, const uint8_t *buffer, size_t *length)
{
    if (decoder->code == 0u) {
        return BT_FRAME_PENDING;
    }
    if (decoder->overflowed || decoder->remaining != 0u) {
        return BT_FRAME_DAMAGED;
    }
    if (decoder->length == 1u) {
        return BT_FRAME_PROBE;
    }
    if (decoder->length <= BT_CRC_BYTES) {
        return BT_FRAME_DAMAGED;
    }
    *length = decoder->length - BT_CRC_BYTES;
    return crc_of(buffer, *length) == bt_get(buffer + *length, BT_CRC_BYTES) ? BT_FRAME_MESSAGE
                                                                             : BT_FRAME_DAMAGED;
}

bt_frame_event bt_frame_decode(bt_frame_decoder *decoder, uint8_t byte, uint8_t *buffer,
                               size_t capacity, size_t *length)
{
    if (byte == 0u) {
        const bt_frame_event event = classify(decoder, buffer, length);
        decoder->length = 0u;
        decoder->remaining = 0u;
        decoder->code = 0u;
        decoder->overflowed = 0u;
        return event;
    }
    if (decoder->remaining > 0u) {
        decoder->remaining--;
    } else {
        /* A code byte stands for the zero that ended the block before it, if one did. */
        const uint8_t previous = decoder->code;
        decoder->code = byte;
        decoder->remaining = (uint8_t)(byte - 1u);
        if (previous == 0u || previous == FULL_BLOCK) {
            return BT_FRAME_PENDING;
        }
        byte = 0u;
    }
    if (decoder->length < capacity) {
        buffer[decoder->length++] = byte;
    } else {
        decoder->overflowed = 1u;
    }
    return BT_FRAME_PENDING;
}

int bt_frame_take_data(bt_frame_decoder *decoder, int (*read)(void), uint8_t *buffer, size_t capacity)
{
    const size_t room = capacity - decoder->length;
    uint8_t *const first = buffer + decoder->length;
    uint8_t *const end = first + (decoder->remaining < room ? decoder->remaining : room);
    uint8_t *at = first;
    int byte;

    while ((byte = read()) > 0 && at < end) {
        *at++ = (uint8_t)byte;
    }
    decoder->length += (size_t)(at - first);
    decoder->remaining = (uint8_t)(decoder->remaining - (at - first));
    return byte;
}

size_t bt_frame_encode(uint8_t *buffer, size_t lead, size_t length)
{
    const uint8_t *from = buffer + lead;
    const uint8_t *const end = bt_put(buffer + lead + length, crc_of(from, length), BT_CRC_BYTES);
    size_t code = 1u; /* where this block's code byte goes */
    size_t size = 2u;

    buffer[0] = 0u;
    while (from < end) {
        const uint8_t byte = *from++;
        if (byte != 0u) {
            buffer[size++] = byte;
        }
        if (byte == 0u || size - code == FULL_BLOCK) {
            buffer[code] = (uint8_t)(size - code);
            code = size++;
        }
    }
    buffer[code] = (uint8_t)(size - code);
    buffer[size++] = 0u;
    /* A USB serial device may hold a transfer of whole packets until a short one follows. */
    if (size % USB_PACKET_BYTES == 0u) {
        buffer[size++] = 0u;
    }
    return size;
}
