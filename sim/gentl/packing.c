#include "camera.h"

enum { MONO10_PACKED = 0x010C0004, MONO12_PACKED = 0x010C0006 };

size_t pixel_bits(uint32_t format) { return format >> 16 & 0xFF; }

/* `row` starts out as zeros. */
void put_pixel(uint8_t *row, size_t position, uint32_t format, uint32_t value) {
    size_t bits = pixel_bits(format);
    if (format == MONO10_PACKED || format == MONO12_PACKED) {
        uint8_t *three = row + position / 2 * 3;
        int low_bits = format == MONO10_PACKED ? 2 : 4, second = position % 2;
        three[2 * second] = value >> low_bits;
        three[1] |= (value & ((1 << low_bits) - 1)) << 4 * second;
    } else if (bits >= 24) { /* grey in three colours, and opaque */
        for (size_t k = 0; k < bits / 8; k++) row[position * bits / 8 + k] = k < 3 ? value : 255;
    } else if (bits == 16) {
        row[2 * position] = value;
        row[2 * position + 1] = value >> 8;
    } else {
        for (size_t k = 0, at = position * bits; k < bits; k++, at++) row[at / 8] |= (value >> k & 1) << at % 8;
    }
}
