#include "partition/packed.h"

#include "base/limits.h"

#define LENGTH_BYTES_MAX 4
_Static_assert(LIMIT_VALUE_BYTES + 1 < (size_t)1 << 7 * LENGTH_BYTES_MAX, "every length can be written");

char *packed_write(char *to, struct slice item) {
    size_t number = item.len + 1;
    for (; number >= PACKED_MORE; number >>= 7) *to++ = (char)(number | PACKED_MORE);
    *to++ = (char)number;
    if (item.len > 0) memcpy(to, item.data, item.len);
    return to + item.len;
}

void packed_add(struct buf *out, struct slice item) {
    size_t bytes = packed_item_bytes(item.len);
    packed_write(buf_reserve(out, bytes), item);
    out->len += bytes;
}

/* Refuses a length that could be written shorter, so that equal sequences have equal bytes. */
static bool skip_checked_item(struct slice *rest) {
    size_t number = 0;
    for (size_t at = 0; at < LENGTH_BYTES_MAX && at < rest->len; at++) {
        uint8_t byte = (uint8_t)rest->data[at];
        number |= (size_t)(byte & ~PACKED_MORE) << 7 * at;
        if ((byte & PACKED_MORE) != 0) continue;
        if (byte == 0 || number - 1 > LIMIT_VALUE_BYTES || at + number > rest->len) return false;
        *rest = slice_skip(*rest, at + number);
        return true;
    }
    return false;
}

bool packed_check(struct slice bytes, size_t *count) {
    for (*count = 0; bytes.len > 0; ++*count) {
        if (!skip_checked_item(&bytes)) return false;
    }
    return true;
}

size_t packed_count(struct slice packed) {
    size_t count = 0;
    for (struct slice item; packed_next(&packed, &item);) count++;
    return count;
}

struct slice packed_skip(struct slice packed, size_t items) {
    for (struct slice item; items > 0 && packed_next(&packed, &item);) items--;
    return packed;
}
