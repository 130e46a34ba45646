#include "node/commands/bits/bitmap.h"

#include "base/limits.h"

#define SPAN_BYTES 9 /* At most. */

_Static_assert(LIMIT_VALUE_BYTES / MIB == 64, "OFFSET_DIFFERENCES states the limit");

bool bitmap_parse_offset(struct slice text, unsigned unit_bits, uint64_t *offset) {
    int64_t units = 0;
    if (!arg_int64(text, &units) || units < 0 || units > UINT32_MAX / unit_bits) return false;
    *offset = (uint64_t)units * unit_bits;
    return true;
}

uint64_t bitmap_read(struct slice bytes, struct bit_span span) {
    uint64_t bits = 0;
    for (uint64_t at = span.offset; at < span.offset + span.width; at++) {
        uint64_t byte = at / 8 < bytes.len ? (uint8_t)bytes.data[at / 8] : 0;
        bits = bits << 1 | (byte >> (7 - at % 8) & 1);
    }
    return bits;
}

bool step_widen_bitmap(struct step *step, size_t length) {
    struct value value;
    bool present = false;
    if (!step_get_string(step, &value, &present)) return false;
    if (length > LIMIT_VALUE_BYTES) {
        reply_error(step->result, "ERR string exceeds maximum allowed size (proto-max-bulk-len)");
        return false;
    }
    if (!present) step_put_string(step, SLICE(""), NO_DEADLINE);
    if (length > value.bytes.len) {
        struct value_edit edit = string_patch(length, length, SLICE(""));
        step_edit(step, &edit);
    }
    return true;
}

void step_write_bits(struct step *step, struct bit_span span, uint64_t bits) {
    struct value value = {0};
    bool present = step_get(step, &value);
    ASSERT(present && bit_span_end_bytes(span) <= value.bytes.len, "the string was widened");
    size_t first = span.offset / 8;
    struct slice old = {value.bytes.data + first, bit_span_end_bytes(span) - first};
    uint8_t bytes[SPAN_BYTES];
    memcpy(bytes, old.data, old.len);
    for (uint64_t at = span.offset % 8 + span.width; at-- > span.offset % 8; bits >>= 1) {
        unsigned mask = 0x80U >> at % 8;
        bytes[at / 8] = (uint8_t)((bits & 1) != 0 ? bytes[at / 8] | mask : bytes[at / 8] & ~mask);
    }
    struct slice written = {(const char *)bytes, old.len};
    if (slice_equal(written, old)) return;
    struct value_edit edit = string_patch(value.bytes.len, first, written);
    step_edit(step, &edit);
}
