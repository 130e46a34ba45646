/* pieces.h: keys as a backup holds them: cut into pieces, so that no step of a restore is large.
 *
 * A piece is a run of MessagePack values: 2 * database + whether it continues the piece before; the name; the
 * type; the deadline; and a part of the value, encoded like a whole value of that type (types.h). Only a
 * key's last piece has its deadline, so that the key cannot expire while it is being put together. */
#pragma once

#include "base/pack.h"
#include "partition/step.h"

struct piece {
    uint8_t db;
    bool continues;
    struct slice name;
    struct value part;
};

void piece_write(struct buf *out, const struct piece *piece);
/* Borrows from the input. False, with `in` failed, if it is malformed. The part is not looked into. */
bool piece_read(struct unpacker *in, struct piece *piece);

/* `piece` is borrowed for the call. */
typedef void piece_fn(void *ctx, const struct piece *piece);
/* Gives every key of a segment that has no open changes. A part is one item, or at most as long as
 * `piece_bytes` or the key's name. */
void pieces_of_segment(struct segment *segment, size_t piece_bytes, piece_fn *each, void *ctx);

/* In a step on a whole segment: puts the piece in place of its key, or adds it to the key if it continues.
 * False, with nothing changed, if it is malformed, does not fit the key, or makes the value too large. */
bool step_put_piece(const struct step *step, const struct piece *piece);
