/* entries.h: a stream in memory. Private to partition/stream/.
 *
 * A block starts with its *model*: an entry without values. Each of its entries is written as if it followed
 * the model, so names and the high bits of IDs are stored once, and entries come and go without a change to
 * their neighbours. A block has at least one entry, and either exactly one or no more than fit. */
#pragma once

#include "partition/blocks.h"
#include "partition/stream/codec.h"

struct stream_entries {
    struct deque deque; /* First, for deque_dismantle(). */
    struct stream_head head;
    size_t weight; /* Of the entries. */
};

/* Gives the block's model, and returns the bytes of its entries. */
static inline struct unpacker block_open(const struct block *block, struct stream_entry *model) {
    struct unpacker in = unpacker_of(block_items(block));
    *model = stream_entry_read(&in, &(struct stream_entry){0});
    return in;
}

/* A reader's position is also a place between two entries: a block and an offset in it. This opens it before
 * the first entry that is not below `id`, or with `beyond` the first that is above it. */
void entries_seek(const struct stream_entries *entries, struct stream_id id, bool beyond,
                  struct stream_reader *reader);

/* As stream_insert() and stream_remove() describe, for edits that fit. They leave the head alone. */
void entries_insert(struct stream_entries *entries, struct slice chain);
void entries_remove(struct stream_entries *entries, struct stream_id first, size_t count);
