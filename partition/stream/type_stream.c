/* The stream type. It has only the large shape of collection.h. */
#include "partition/collection.h"
#include "partition/stream/entries.h"
#include "partition/types.h"

static struct stream_entries *entries_of(const struct entry *entry) {
    return collection_large(entry_bytes(entry));
}

static void write_chain(const struct stream_entries *entries, struct stream_id from, size_t count,
                        struct buf *out) {
    struct stream_reader reader;
    entries_seek(entries, from, false, &reader);
    struct stream_entry previous = {0};
    for (struct stream_entry entry; count > 0 && stream_read(&reader, &entry); count--) {
        stream_entry_write(out, &entry, &previous);
        previous = entry;
    }
}

static struct slice stream_encode(const struct entry *entry, struct buf *scratch) {
    const struct stream_entries *entries = entries_of(entry);
    buf_reserve(scratch, STREAM_HEAD_BYTES + entries->deque.bytes);
    stream_head_write(scratch, &entries->head);
    write_chain(entries, STREAM_ID_MIN, SIZE_MAX, scratch);
    return buf_slice(scratch);
}

static struct entry *stream_decode(struct slice name, const struct value *encoded,
                                   const struct hash_secret *secret) {
    (void)secret;
    struct unpacker in = unpacker_of(encoded->bytes);
    struct stream_head head = stream_head_read(&in);
    struct chain_summary chain;
    if (in.failed || !stream_chain_check(in.rest, &chain) || stream_id_before(head.last_id, chain.last)) {
        return NULL;
    }
    struct stream_entries *entries = NEW(struct stream_entries);
    deque_init(&entries->deque);
    entries_insert(entries, in.rest);
    entries->head = head;
    return collection_new_large(name, encoded, entries);
}

static size_t stream_weight(struct slice bytes) {
    const struct stream_entries *entries = collection_large(bytes);
    return STREAM_HEAD_BYTES + (entries != NULL ? entries->weight : 0);
}

static size_t stream_dismantle(struct entry *entry, size_t budget) {
    return deque_dismantle(&entries_of(entry)->deque, budget);
}

/* Whether the stream has an entry from `low` to `high`. */
static bool has_between(const struct stream_entries *entries, struct stream_id low, struct stream_id high) {
    if (stream_id_before(entries->head.last_id, low)) return false;
    struct stream_reader reader;
    struct stream_entry entry;
    entries_seek(entries, low, false, &reader);
    return stream_read(&reader, &entry) && !stream_id_before(high, entry.id);
}

/* How many entries lie above `id`, or `most` + 1 if there are more. */
static size_t count_above(const struct stream_entries *entries, struct stream_id id, size_t most) {
    if (!stream_id_before(id, entries->head.last_id)) return 0;
    struct stream_reader reader;
    entries_seek(entries, id, true, &reader);
    size_t count = 0;
    for (struct stream_entry entry; count <= most && stream_read(&reader, &entry);) count++;
    return count;
}

static bool insertion_fits(const struct stream_entries *entries, struct slice added,
                           struct stream_id last_id) {
    struct chain_summary chain;
    return stream_chain_check(added, &chain) && !stream_id_before(last_id, chain.last) &&
           (chain.count == 0 || !has_between(entries, chain.first, chain.last)) &&
           count_above(entries, last_id, 0) == 0;
}

static bool removal_fits(const struct stream_entries *entries, const struct value_edit *edit,
                         struct stream_id last_id) {
    struct unpacker in = unpacker_of(edit->bytes[1]);
    struct stream_id first = unpack_stream_id(&in);
    if (!unpack_done(&in) || edit->numbers[0] <= 0) return false;
    struct stream_reader reader;
    entries_seek(entries, first, false, &reader);
    size_t above = 0;
    for (int64_t i = 0; i < edit->numbers[0]; i++) {
        struct stream_entry entry;
        if (!stream_read(&reader, &entry) || (i == 0 && !stream_id_equal(entry.id, first))) return false;
        above += stream_id_before(last_id, entry.id);
    }
    return count_above(entries, last_id, above) == above;
}

static bool stream_fits(const struct entry *entry, const struct value_edit *edit) {
    struct unpacker in = unpacker_of(edit->bytes[0]);
    struct stream_id last_id = stream_head_read(&in).last_id;
    if (!unpack_done(&in)) return false;
    if (edit->verb == STREAM_INSERT) return insertion_fits(entries_of(entry), edit->bytes[1], last_id);
    return edit->verb == STREAM_REMOVE && removal_fits(entries_of(entry), edit, last_id);
}

static struct value_edit stream_invert(const struct entry *entry, const struct value_edit *edit,
                                       struct buf *scratch) {
    stream_head_write(scratch, &entries_of(entry)->head);
    size_t head_bytes = scratch->len;
    struct chain_summary added = {0};
    if (edit->verb == STREAM_REMOVE) {
        struct unpacker in = unpacker_of(edit->bytes[1]);
        write_chain(entries_of(entry), unpack_stream_id(&in), (size_t)edit->numbers[0], scratch);
    } else if (stream_chain_check(edit->bytes[1], &added) && added.count > 0) {
        pack_stream_id(scratch, added.first);
    }
    struct slice head = {scratch->data, head_bytes};
    struct slice rest = slice_skip(buf_slice(scratch), head_bytes);
    return added.count > 0 ? stream_remove(head, rest, added.count) : stream_insert(head, rest);
}

static struct entry *stream_apply(struct entry *entry, const struct value_edit *edit,
                                  const struct hash_secret *secret) {
    (void)secret;
    struct stream_entries *entries = entries_of(entry);
    if (edit->verb == STREAM_INSERT) {
        entries_insert(entries, edit->bytes[1]);
    } else {
        struct unpacker first = unpacker_of(edit->bytes[1]);
        entries_remove(entries, unpack_stream_id(&first), (size_t)edit->numbers[0]);
    }
    struct unpacker head = unpacker_of(edit->bytes[0]);
    entries->head = stream_head_read(&head);
    return entry;
}

const struct type_row stream_type = {
    .name = "stream",
    .encode = stream_encode,
    .decode = stream_decode,
    .weight = stream_weight,
    .dismantle = stream_dismantle,
    .fits = stream_fits,
    .invert = stream_invert,
    .apply = stream_apply,
};
