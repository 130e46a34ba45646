/* batch.h: the bytes of one journal file. No I/O.
 *
 *   sector 0     an anchor
 *   then         batches, each a header, a body, and zeroes up to the next sector
 *   then         an end mark, which the next batch overwrites
 *   then         whatever earlier generations left
 *
 * A generation is one use of a file, and numbers its batches from 0. Headers, end marks and anchors have one
 * shape. Each holds the store's random salt, which no client knows, so no value can pass for one. */
#pragma once

#include "base/buf.h"
#include "base/err.h"
#include "base/mem.h"
#include "recovery/disk/kinds.h"

#define SECTOR_BYTES ((size_t)512)
#define BATCH_HEADER_BYTES ((size_t)59)

struct batch_place {
    uint64_t salt, generation, sequence;
};

/* Empties `bytes`, leaving room for a header. The body follows. */
void batch_begin(struct buf *bytes);
/* From the header to the end of the last sector. */
size_t batch_span(size_t body_bytes);
/* Fills in the header, pads, and adds the end mark. It may be called again on the same bytes. */
void batch_finish(struct buf *bytes, size_t body_bytes, enum frame_kind kind, struct batch_place place);
/* Appends a sector that holds an end mark or an anchor. */
void batch_add_mark(struct buf *out, enum frame_kind kind, struct batch_place place);

/* Takes the salt from a file's first two sectors, where no body can start.
 * ERR_CORRUPT: both are damaged. ERR_VERSION: a later release wrote them. */
int batch_find_salt(struct slice file, uint64_t *salt, struct err *err);

struct batch {
    enum frame_kind kind;
    uint64_t offset;
    struct slice body; /* Borrowed from the file's bytes. */
};

enum chain_ending {
    CHAIN_OPEN,    /* At an end mark. */
    CHAIN_CLOSED,  /* With a last batch. */
    CHAIN_TORN,    /* At a bad batch that nothing seals. */
    CHAIN_DAMAGED, /* At a bad batch that is known to have been durable. */
    CHAIN_ABSENT,  /* The file has no header of this store at all. */
};

/* The good batches with which the newest generation in a file starts. */
struct chain {
    uint64_t generation;
    VEC(struct batch) batches; /* The caller frees the items. */
    uint64_t end;              /* The offset after them. */
    enum chain_ending ending;
    bool anchored; /* The anchor is intact. */
};

/* How much of a file's start chain_read() needs: up to the last trace of the newest generation. */
struct extent {
    uint64_t generation, bytes;
};

/* Takes in the whole sectors at `offset`. Start with all zeroes. `parity` says which file this is. */
void extent_scan(struct extent *extent, struct slice sectors, uint64_t offset, uint64_t salt,
                 uint64_t parity);
struct chain chain_read(struct slice file, uint64_t salt, uint64_t parity);
