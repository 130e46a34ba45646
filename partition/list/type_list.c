/* The list type. A list is small until it no longer fits one block. */
#include "base/limits.h"
#include "base/pack.h"
#include "partition/collection.h"
#include "partition/list/deque.h"
#include "partition/types.h"

static struct deque *deque_of(const struct entry *entry) {
    return collection_large(entry_bytes(entry));
}

static size_t length_of(const struct entry *entry) {
    struct value list = entry_value(entry);
    return list_length(&list);
}

static struct slice packed_stretch(struct slice packed, size_t index, size_t count) {
    struct slice items = packed_skip(packed, index);
    items.len -= packed_skip(items, count).len;
    return items;
}

/* Borrowed from the entry or from `scratch`, which comes empty. */
static struct slice stretch_of(const struct entry *entry, size_t index, size_t count, struct buf *scratch) {
    if (deque_of(entry) == NULL) return packed_stretch(entry_bytes(entry), index, count);
    deque_copy(deque_of(entry), index, count, scratch);
    return buf_slice(scratch);
}

static struct slice list_encode(const struct entry *entry, struct buf *scratch) {
    const struct deque *deque = deque_of(entry);
    if (deque == NULL) return entry_bytes(entry);
    buf_reserve(scratch, deque->bytes);
    return stretch_of(entry, 0, deque->count, scratch);
}

static struct entry *list_decode(struct slice name, const struct value *encoded,
                                 const struct hash_secret *secret) {
    (void)secret;
    size_t count = 0;
    if (!packed_check(encoded->bytes, &count)) return NULL;
    if (fits_one_block(count, encoded->bytes.len)) return entry_new(name, encoded);
    return collection_new_large(name, encoded, deque_new(encoded->bytes));
}

/* Counts the items' bytes, and of their lengths all but the first byte. */
static size_t list_weight(struct slice bytes) {
    const struct deque *deque = collection_large(bytes);
    size_t count = deque != NULL ? deque->count : packed_count(bytes);
    return items_weight(count, (deque != NULL ? deque->bytes : bytes.len) - count);
}

static size_t list_dismantle(struct entry *entry, size_t budget) {
    return deque_of(entry) != NULL ? deque_dismantle(deque_of(entry), budget) : 0;
}

/* The stretch of the list that an edit of copies covers. */
struct copies {
    size_t count, others;
};

/* False if the gaps are malformed, or add up to more than `most`. */
static bool measure_copies(const struct value_edit *edit, size_t most, struct copies *copies) {
    *copies = (struct copies){.count = 1};
    struct unpacker gaps = unpacker_of(edit->bytes[1]);
    for (; unpack_more(&gaps); copies->count++) {
        uint64_t gap = unpack_uint(&gaps);
        if (gap > most - copies->others) return false;
        copies->others += gap;
    }
    return unpack_done(&gaps);
}

static bool copies_are_there(const struct entry *entry, const struct value_edit *edit) {
    struct value list = entry_value(entry);
    struct list_reader reader;
    list_reader_open(&reader, &list, (size_t)edit->numbers[0], false);
    struct unpacker gaps = unpacker_of(edit->bytes[1]);
    for (struct slice item; list_read(&reader, &item) && slice_equal(item, edit->bytes[0]);) {
        if (!unpack_more(&gaps)) return true;
        for (uint64_t gap = unpack_uint(&gaps); gap > 0; gap--) list_read(&reader, &item);
    }
    return false;
}

static bool list_fits(const struct entry *entry, const struct value_edit *edit) {
    size_t length = length_of(entry);
    if ((uint64_t)edit->numbers[0] > length) return false;
    size_t following = length - (size_t)edit->numbers[0];
    if (edit->verb == LIST_SPLICE) {
        size_t added = 0;
        return (uint64_t)edit->numbers[1] <= following && packed_check(edit->bytes[0], &added);
    }
    struct copies copies;
    if (edit->bytes[0].len > LIMIT_VALUE_BYTES || !measure_copies(edit, following, &copies)) return false;
    if (edit->verb == LIST_INSERT_COPIES) return copies.count * edit->bytes[0].len <= LIMIT_COLLECTION_BYTES;
    return edit->verb == LIST_REMOVE_COPIES && following > 0 && copies_are_there(entry, edit);
}

static struct value_edit list_invert(const struct entry *entry, const struct value_edit *edit,
                                     struct buf *scratch) {
    if (edit->verb == LIST_SPLICE) {
        size_t index = (size_t)edit->numbers[0];
        return list_splice(index, packed_count(edit->bytes[0]),
                           stretch_of(entry, index, (size_t)edit->numbers[1], scratch));
    }
    struct value_edit inverse = *edit;
    inverse.verb = edit->verb == LIST_REMOVE_COPIES ? LIST_INSERT_COPIES : LIST_REMOVE_COPIES;
    return inverse;
}

static struct entry *splice_items(struct entry *entry, size_t index, size_t removed, struct slice added) {
    if (deque_of(entry) == NULL) {
        struct slice all = entry_bytes(entry);
        struct slice gone = packed_stretch(all, index, removed);
        if (fits_one_block(packed_count(all) - removed + packed_count(added),
                           all.len - gone.len + added.len)) {
            return collection_splice(entry, (size_t)(gone.data - all.data), gone.len, added);
        }
        entry = collection_set_large(entry, deque_new(all));
    }
    deque_splice(deque_of(entry), index, removed, added);
    return entry;
}

static struct entry *apply_copies(struct entry *entry, const struct value_edit *edit) {
    bool removes = edit->verb == LIST_REMOVE_COPIES;
    struct copies copies;
    measure_copies(edit, SIZE_MAX, &copies);
    size_t index = (size_t)edit->numbers[0];
    size_t covered = copies.others + (removes ? copies.count : 0);
    struct buf scratch = {0};
    struct buf rewritten = {0};
    struct slice rest = stretch_of(entry, index, covered, &scratch);
    struct unpacker gaps = unpacker_of(edit->bytes[1]);
    for (size_t i = 0; i < copies.count; i++) {
        struct slice after = packed_skip(rest, i > 0 ? unpack_uint(&gaps) : 0);
        buf_add(&rewritten, rest.data, rest.len - after.len);
        rest = packed_skip(after, removes);
        if (!removes) packed_add(&rewritten, edit->bytes[0]);
    }
    buf_free(&scratch);
    entry = splice_items(entry, index, covered, buf_slice(&rewritten));
    buf_free(&rewritten);
    return entry;
}

static struct entry *list_apply(struct entry *entry, const struct value_edit *edit,
                                const struct hash_secret *secret) {
    (void)secret;
    if (edit->verb != LIST_SPLICE) return apply_copies(entry, edit);
    return splice_items(entry, (size_t)edit->numbers[0], (size_t)edit->numbers[1], edit->bytes[0]);
}

const struct type_row list_type = {
    .name = "list",
    .encode = list_encode,
    .decode = list_decode,
    .weight = list_weight,
    .dismantle = list_dismantle,
    .fits = list_fits,
    .invert = list_invert,
    .apply = list_apply,
};
