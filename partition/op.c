#include "partition/op.h"

#include "partition/types.h"

static void write_edit(struct buf *out, const struct value_edit *edit) {
    pack_uint(out, edit->verb);
    pack_int(out, edit->numbers[0]);
    pack_int(out, edit->numbers[1]);
    pack_bytes(out, edit->bytes[0]);
    pack_bytes(out, edit->bytes[1]);
}

size_t op_write(struct buf *out, const struct op *op) {
    pack_uint(out, (uint64_t)op->kind * LIMIT_DATABASES + op->db);
    if (op->kind == OP_FLUSH) return out->len;
    pack_bytes(out, op->name);
    size_t name_at = out->len - op->name.len;
    if (op->kind == OP_PUT) {
        pack_uint(out, op->encoded.type);
        pack_uint(out, (uint64_t)op->encoded.deadline_ms);
        pack_bytes(out, op->encoded.bytes);
    } else if (op->kind == OP_DEADLINE) {
        pack_uint(out, (uint64_t)op->deadline_ms);
    } else if (op->kind == OP_EDIT) {
        write_edit(out, &op->edit);
    }
    return name_at;
}

static int64_t read_deadline(struct unpacker *in) {
    uint64_t deadline_ms = unpack_uint(in);
    if (deadline_ms <= INT64_MAX) return (int64_t)deadline_ms;
    unpack_fail(in);
    return NO_DEADLINE;
}

static void read_edit(struct unpacker *in, struct value_edit *edit) {
    edit->verb = (uint8_t)unpack_below(in, UINT8_MAX + 1);
    edit->numbers[0] = unpack_int(in);
    edit->numbers[1] = unpack_int(in);
    edit->bytes[0] = unpack_bytes(in);
    edit->bytes[1] = unpack_bytes(in);
}

bool op_read(struct unpacker *in, struct op *op) {
    uint32_t head = unpack_below(in, OP_KIND_COUNT * LIMIT_DATABASES);
    op->kind = head / LIMIT_DATABASES;
    op->db = head % LIMIT_DATABASES;
    op->name = op->kind == OP_FLUSH ? SLICE("") : unpack_bytes(in);
    if (op->name.len > LIMIT_VALUE_BYTES) unpack_fail(in);
    if (op->kind == OP_PUT) {
        op->encoded.type = unpack_below(in, VALUE_TYPE_COUNT);
        op->encoded.deadline_ms = read_deadline(in);
        op->encoded.bytes = unpack_bytes(in);
    } else if (op->kind == OP_DEADLINE) {
        op->deadline_ms = read_deadline(in);
    } else if (op->kind == OP_EDIT) {
        read_edit(in, &op->edit);
    }
    return !in->failed;
}

struct op op_of_entry(uint8_t db, const struct entry *entry, struct buf *scratch) {
    scratch->len = 0;
    struct value encoded = {entry->type, type_of(entry)->encode(entry, scratch), entry_deadline(entry)};
    return (struct op){.kind = OP_PUT, .db = db, .name = entry_name(entry), .encoded = encoded};
}
