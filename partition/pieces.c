#include "partition/pieces.h"

#include "base/check.h"
#include "partition/capture.h"
#include "partition/fields.h"
#include "partition/list_value.h"
#include "partition/store.h"
#include "partition/stream/codec.h"
#include "partition/types.h"
#include "partition/zset.h"

void piece_write(struct buf *out, const struct piece *piece) {
    pack_uint(out, 2U * piece->db + piece->continues);
    pack_bytes(out, piece->name);
    pack_uint(out, piece->part.type);
    pack_int(out, piece->part.deadline_ms);
    pack_bytes(out, piece->part.bytes);
}

bool piece_read(struct unpacker *in, struct piece *piece) {
    uint32_t head = unpack_below(in, 2 * LIMIT_DATABASES);
    piece->db = (uint8_t)(head / 2);
    piece->continues = head % 2 != 0;
    piece->name = unpack_bytes(in);
    piece->part.type = unpack_below(in, VALUE_TYPE_COUNT);
    piece->part.deadline_ms = unpack_int(in);
    piece->part.bytes = unpack_bytes(in);
    if (piece->name.len > LIMIT_VALUE_BYTES || piece->part.deadline_ms < 0) unpack_fail(in);
    return !in->failed;
}

/* Takes a part off the front of a string, or of a packed sequence. */
static struct slice take_part(enum value_type type, struct slice *rest, size_t part_bytes) {
    struct slice from = *rest;
    if (type == VALUE_STRING || from.len <= part_bytes) {
        *rest = slice_skip(from, min_u64(from.len, part_bytes));
    } else {
        size_t items_together = type == VALUE_HASH || type == VALUE_ZSET ? 2 : 1;
        *rest = packed_skip(from, items_together);
        for (struct slice after = packed_skip(*rest, items_together); from.len - after.len <= part_bytes;
             after = packed_skip(after, items_together))
            *rest = after;
    }
    return (struct slice){from.data, from.len - rest->len};
}

/* Each part has the stream's head, and starts its chain anew. */
static struct slice take_stream_part(struct slice whole, struct slice *rest, struct stream_entry *last_read,
                                     size_t part_bytes, struct buf *out) {
    struct unpacker in = unpacker_of(whole);
    struct stream_head head = stream_head_read(&in);
    if (rest->len < whole.len) in = unpacker_of(*rest);
    out->len = 0;
    stream_head_write(out, &head);
    size_t head_bytes = out->len;
    *rest = in.rest;
    for (struct stream_entry written = {0};
         unpack_more(&in) && (out->len == head_bytes || out->len < part_bytes);) {
        size_t before = out->len;
        struct stream_entry entry = stream_entry_read(&in, last_read);
        stream_entry_write(out, &entry, &written);
        if (before > head_bytes && out->len > part_bytes) {
            out->len = before;
            break;
        }
        written = *last_read = entry;
        *rest = in.rest;
    }
    return buf_slice(out);
}

static void cut(const struct op *put, size_t piece_bytes, piece_fn *each, void *ctx) {
    /* Each piece repeats the name, which must not outweigh the value. */
    size_t part_bytes = max_u64(piece_bytes, put->name.len);
    struct piece piece = {.db = put->db, .name = put->name, .part.type = put->encoded.type};
    struct slice rest = put->encoded.bytes;
    struct stream_entry last_read = {0};
    struct buf scratch = {0};
    do {
        piece.part.bytes = put->encoded.type == VALUE_STREAM
                               ? take_stream_part(put->encoded.bytes, &rest, &last_read, part_bytes, &scratch)
                               : take_part(put->encoded.type, &rest, part_bytes);
        if (rest.len == 0) piece.part.deadline_ms = put->encoded.deadline_ms;
        each(ctx, &piece);
        piece.continues = true;
    } while (rest.len > 0);
    buf_free(&scratch);
}

void pieces_of_segment(struct segment *segment, size_t piece_bytes, piece_fn *each, void *ctx) {
    ASSERT(capture_begin(segment).spilled_transactions == 0, "the segment has no open changes");
    struct buf chunk = {0};
    for (bool more = true; more; chunk.len = 0) {
        more = capture_next(segment, piece_bytes, &chunk);
        struct op put;
        for (struct unpacker in = unpacker_of(buf_slice(&chunk)); unpack_more(&in) && op_read(&in, &put);)
            cut(&put, piece_bytes, each, ctx);
    }
    buf_free(&chunk);
}

static struct value_edit appending_entries(struct slice part) {
    struct unpacker in = unpacker_of(part);
    stream_head_read(&in);
    return stream_insert((struct slice){part.data, part.len - in.rest.len}, in.rest);
}

static struct value_edit appending(const struct value *value, struct slice part) {
    switch (value->type) {
    case VALUE_STRING:
        return string_patch(value->bytes.len + part.len, value->bytes.len, part);
    case VALUE_LIST:
        return list_splice(list_length(value), 0, part);
    case VALUE_ZSET:
        return zset_change(SLICE(""), part);
    case VALUE_STREAM:
        return appending_entries(part);
    default:
        return fields_put(part);
    }
}

static bool append(struct step *step, const struct value *part) {
    const struct keyslot *slot =
        store_find(step->segment, &(struct key_ref){step->db, step->key, step->hash});
    if (slot == NULL) return false;
    struct value value = entry_value(slot->entry);
    if (value.type != part->type) return false;
    struct value_edit edit = appending(&value, part->bytes);
    if (!type_of(slot->entry)->fits(slot->entry, &edit) || value_weight(&value) > LIMIT_COLLECTION_BYTES)
        return false;
    step_edit(step, &edit);
    if (part->deadline_ms != NO_DEADLINE) step_set_deadline(step, part->deadline_ms);
    return true;
}

bool step_put_piece(const struct step *step, const struct piece *piece) {
    if (piece->part.type != VALUE_STRING && piece->part.bytes.len == 0) return false;
    struct step on_key = *step;
    on_key.db = piece->db;
    on_key.key = piece->name;
    on_key.hash = key_hash(&step->segment->secret, piece->db, piece->name);
    return piece->continues ? append(&on_key, &piece->part) : step_try_put(&on_key, &piece->part);
}
