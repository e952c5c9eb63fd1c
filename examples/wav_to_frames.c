/* Prints the AX.25 frames in a mono 16-bit WAV file on standard input, as hex. See docs/receivers.md. */
#include <stdio.h>
#include "receiver_bpsk.h"

int main(void)
{
    static receiver_bpsk_t receiver;
    static receiver_bpsk_output_t rows[RECEIVER_BPSK_MOST_ROWS(256)];
    static int16_t samples[256];
    static uint8_t frame[512];
    uint32_t line = 0, ones = 0, length = 0, crc = 0xFFFF, whole_crc = 0;
    receiver_bpsk_init(&receiver, &receiver_bpsk_default_params);
    for (size_t count = fread(samples, 2, 22, stdin); count && (count = fread(samples, 2, 256, stdin));) {
        for (size_t row = 0, made = receiver_bpsk_process(&receiver, samples, count, rows); row < made; ++row) {
            line = line << 1 | rows[row].bit;
            uint32_t bit = (line ^ line >> 12 ^ line >> 17) & 1; /* the G3RUH descrambler */
            if (!bit && ones == 6) { /* a flag, of which seven bits were taken as data */
                if (length % 8 == 7 && length > 8 * 18 && whole_crc == 0xF0B8)
                    for (uint32_t at = 0; at < length / 8; ++at) printf(at + 1 < length / 8 ? "%02x" : "%02x\n", frame[at]);
                length = 0, crc = 0xFFFF;
            } else if ((bit || ones != 5) && length < 8 * sizeof frame) { /* a 0 after five 1s is stuffing */
                frame[length / 8] = (uint8_t)(frame[length / 8] >> 1 | bit << 7);
                crc = crc >> 1 ^ ((crc ^ bit) & 1 ? 0x8408 : 0);
                if (++length % 8 == 0) whole_crc = crc;
            }
            ones = bit ? ones + 1 : 0;
        }
    }
    return 0;
}
