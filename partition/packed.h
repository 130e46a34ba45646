/* packed.h: a compact sequence of byte strings, for small collections, encoded values and edits.
 *
 * Each item is its length plus one, seven bits to a byte and lowest first, and then its bytes. So an item of
 * up to 126 bytes costs one more, no bytes at all are the empty sequence, two sequences join by
 * concatenation, and no sequence starts with a zero byte (collection.h relies on that). */
#pragma once

#include "base/buf.h"

#define PACKED_MORE 0x80U /* Set in every byte of a length but its last. */

/* What an item of `len` bytes takes. */
static inline size_t packed_item_bytes(size_t len) {
    size_t bytes = len + 1;
    for (size_t rest = len + 1; rest >= PACKED_MORE; rest >>= 7) bytes++;
    return bytes;
}

/* Writes packed_item_bytes() at `to`, and returns their end. */
char *packed_write(char *to, struct slice item);
void packed_add(struct buf *out, struct slice item);

/* Takes the first item off `*rest`; false if none is left. The sequence must be well formed: made by the
 * functions above, or passed by packed_check(). `*item` points into it. */
static inline bool packed_next(struct slice *rest, struct slice *item) {
    if (rest->len == 0) return false;
    size_t at = 0;
    size_t number = 0;
    uint8_t byte = 0;
    do {
        byte = (uint8_t)rest->data[at];
        number |= (size_t)(byte & ~PACKED_MORE) << 7 * at++;
    } while ((byte & PACKED_MORE) != 0);
    *item = (struct slice){rest->data + at, number - 1};
    *rest = slice_skip(*rest, at + item->len);
    return true;
}

/* Whether bytes from outside are a sequence, with no item above LIMIT_VALUE_BYTES. Counts its items. */
bool packed_check(struct slice bytes, size_t *count);
size_t packed_count(struct slice packed);
/* What follows the first `items` items, or nothing if there are fewer. */
struct slice packed_skip(struct slice packed, size_t items);
