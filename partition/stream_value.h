/* stream_value.h: reads and changes streams: entries in the order of their IDs, each with some fields.
 *
 * A stream is encoded as its head, and then a *chain* of its entries. Unlike other collections it may be
 * empty, since its head must outlive its entries. Finding an ID costs O(log n). */
#pragma once

#include "base/pack.h"
#include "partition/packed.h"
#include "partition/value.h"

#define STREAM_BLOCK_ENTRIES 128

struct stream_id {
    uint64_t ms, sequence;
};

#define STREAM_ID_MIN ((struct stream_id){0, 0})
#define STREAM_ID_MAX ((struct stream_id){UINT64_MAX, UINT64_MAX})

static inline bool stream_id_before(struct stream_id a, struct stream_id b) {
    return a.ms != b.ms ? a.ms < b.ms : a.sequence < b.sequence;
}

static inline bool stream_id_equal(struct stream_id a, struct stream_id b) {
    return a.ms == b.ms && a.sequence == b.sequence;
}

void pack_stream_id(struct buf *out, struct stream_id id);
struct stream_id unpack_stream_id(struct unpacker *in);

/* What a stream remembers beside its entries. */
struct stream_head {
    struct stream_id last_id; /* No entry is above it, and the next one will be. */
    struct stream_id max_deleted_id;
    uint64_t entries_added;
};

struct stream_entry {
    struct stream_id id;
    struct slice names, values; /* Packed (packed.h): as many of one as of the other, and at least one. */
};

void stream_head_write(struct buf *out, const struct stream_head *head);
/* Appends what sets `entry` apart from `previous`. Before a chain's first entry, that is all zeroes. */
void stream_entry_write(struct buf *out, const struct stream_entry *entry,
                        const struct stream_entry *previous);

/* Each edit also replaces the head, with what stream_head_write() wrote. */
enum stream_verb {
    STREAM_INSERT,
    STREAM_REMOVE,
};

/* Adds a chain, perhaps an empty one. The stream has no ID from the chain's first to its last. */
static inline struct value_edit stream_insert(struct slice head, struct slice chain) {
    return (struct value_edit){STREAM_INSERT, {0, 0}, {head, chain}};
}

/* Removes `count` entries, at least one, starting with the one whose ID pack_stream_id() wrote. */
static inline struct value_edit stream_remove(struct slice head, struct slice first_id, size_t count) {
    return (struct value_edit){STREAM_REMOVE, {(int64_t)count, 0}, {head, first_id}};
}

struct stream_summary {
    struct stream_head head;
    size_t length, blocks;
};

/* These take a stream that step_get() gave. A value without bytes is an empty one with a head of zeroes. */
struct stream_summary stream_summary(const struct value *stream);

/* Good until the stream changes, and so are the entries that it gives. The fields are its own. */
struct stream_reader {
    const struct deque *deque;
    bool backwards;
    size_t block;
    struct stream_entry model;             /* The block's. */
    size_t at;                             /* The next entry of the block starts at this byte. */
    size_t start_count;                    /* How many entries of the block lie before that one, ... */
    uint32_t starts[STREAM_BLOCK_ENTRIES]; /* ... and where each starts. */
};

/* The first entry read is the one with that ID, or else the next in that direction. */
void stream_reader_open(struct stream_reader *reader, const struct value *stream, struct stream_id from,
                        bool backwards);
/* False past the end. */
bool stream_read(struct stream_reader *reader, struct stream_entry *entry);
