#include "partition/stream/codec.h"

#include "base/limits.h"

void pack_stream_id(struct buf *out, struct stream_id id) {
    pack_uint(out, id.ms);
    pack_uint(out, id.sequence);
}

struct stream_id unpack_stream_id(struct unpacker *in) {
    uint64_t ms = unpack_uint(in);
    return (struct stream_id){ms, unpack_uint(in)};
}

void stream_head_write(struct buf *out, const struct stream_head *head) {
    pack_stream_id(out, head->last_id);
    pack_stream_id(out, head->max_deleted_id);
    pack_uint(out, head->entries_added);
}

struct stream_head stream_head_read(struct unpacker *in) {
    struct stream_head head;
    head.last_id = unpack_stream_id(in);
    head.max_deleted_id = unpack_stream_id(in);
    head.entries_added = unpack_uint(in);
    return head;
}

void stream_entry_write(struct buf *out, const struct stream_entry *entry,
                        const struct stream_entry *previous) {
    struct slice names = slice_equal(entry->names, previous->names) ? SLICE("") : entry->names;
    pack_int(out, (int64_t)(entry->id.ms - previous->id.ms));
    pack_uint(out, entry->id.sequence);
    pack_uint(out, names.len);
    pack_uint(out, entry->values.len);
    buf_add_slice(out, names);
    buf_add_slice(out, entry->values);
}

static struct slice take_bytes(struct unpacker *in, uint64_t len) {
    if (len > in->rest.len) {
        unpack_fail(in);
        return SLICE("");
    }
    struct slice bytes = {in->rest.data, len};
    in->rest = slice_skip(in->rest, len);
    return bytes;
}

struct stream_entry stream_entry_read(struct unpacker *in, const struct stream_entry *previous) {
    struct stream_entry entry;
    entry.id.ms = previous->id.ms + (uint64_t)unpack_int(in);
    entry.id.sequence = unpack_uint(in);
    uint64_t names_len = unpack_uint(in);
    uint64_t values_len = unpack_uint(in);
    entry.names = names_len > 0 ? take_bytes(in, names_len) : previous->names;
    entry.values = take_bytes(in, values_len);
    return entry;
}

bool stream_chain_check(struct slice chain, struct chain_summary *summary) {
    *summary = (struct chain_summary){0};
    struct stream_entry previous = {0};
    size_t names = 0;
    size_t weight = 0;
    for (struct unpacker in = unpacker_of(chain); unpack_more(&in);) {
        struct stream_entry entry = stream_entry_read(&in, &previous);
        size_t values = 0;
        if (in.failed || !stream_id_before(previous.id, entry.id)) return false;
        if (entry.names.data != previous.names.data && !packed_check(entry.names, &names)) return false;
        if (!packed_check(entry.values, &values) || values == 0 || values != names) return false;
        /* Names that are left out cost memory all the same, so a short chain can stand for a large stream. */
        weight += items_weight(values, entry.names.len + entry.values.len);
        if (weight > LIMIT_COLLECTION_BYTES) return false;
        if (summary->count++ == 0) summary->first = entry.id;
        summary->last = entry.id;
        previous = entry;
    }
    return true;
}
