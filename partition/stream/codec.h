/* codec.h: the bytes of a stream's head and entries. Private to partition/.
 *
 *   head    last ID, highest deleted ID, entries added
 *   ID      milliseconds, sequence
 *   entry   milliseconds less those of the entry before (signed, modulo 2^64), sequence, the length of the
 *           names (0: those of the entry before), that of the values; then the names and the values
 *
 * The numbers are MessagePack integers, and the names and values bare packed sequences. */
#pragma once

#include "partition/stream_value.h"

/* At most what a head takes. */
#define STREAM_HEAD_BYTES 48

struct stream_head stream_head_read(struct unpacker *in);
/* Borrows from the input and from `previous`. It checks the lengths, but not what they cover. */
struct stream_entry stream_entry_read(struct unpacker *in, const struct stream_entry *previous);

/* What an entry counts against the size limit: each field is an item. */
static inline size_t stream_entry_weight(const struct stream_entry *entry) {
    return items_weight(packed_count(entry->values), entry->names.len + entry->values.len);
}

struct chain_summary {
    size_t count;
    struct stream_id first, last; /* Zeroes for an empty chain. */
};

/* Whether bytes from outside are a chain of ascending entries, which weigh no more than a stream may. */
bool stream_chain_check(struct slice chain, struct chain_summary *summary);
