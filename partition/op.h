/* op.h: the logical operations of which redo, spilled undo and images are made. Private to partition/.
 *
 * An operation is a run of MessagePack values. The first is 16 * kind + database, and then come:
 *
 *   0 put        name, type, deadline, encoded value     Adds the key, or replaces it.
 *   1 delete     name
 *   2 deadline   name, deadline
 *   3 edit       name, verb, two numbers, two byte strings (value.h)
 *   4 flush      nothing                                 Empties the database.
 *
 * Names and values are bins. A deadline is in milliseconds since 1970, or 0 for none. */
#pragma once

#include "base/limits.h"
#include "base/pack.h"
#include "partition/entry.h"

enum op_kind {
    OP_PUT,
    OP_DELETE,
    OP_DEADLINE,
    OP_EDIT,
    OP_FLUSH,
    OP_KIND_COUNT,
};

struct op {
    enum op_kind kind;
    uint8_t db;
    struct slice name;
    union {
        struct value encoded; /* OP_PUT */
        int64_t deadline_ms;  /* OP_DEADLINE */
        struct value_edit edit;
    };
};

/* Returns where in `out` the name's bytes went. */
size_t op_write(struct buf *out, const struct op *op);
/* Borrows from the input. False, with `in` failed, if it is malformed. */
bool op_read(struct unpacker *in, struct op *op);

/* The put that makes this entry again. It borrows from the entry and from `scratch`. */
struct op op_of_entry(uint8_t db, const struct entry *entry, struct buf *scratch);
