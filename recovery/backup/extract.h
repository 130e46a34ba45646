/* extract.h: all that a copy needs to give its segment as of one record, as one run of bytes.
 *
 * An extract stays as it is while the copy moves on: it keeps the copy's files from being removed, and has
 * its own copy of the records that were only in memory. Its bytes are not checked on their way out;
 * rebuild.h checks them, and makes the segment. */
#pragma once

#include "recovery/copies.h"

struct extract;

struct extract_request {
    uint32_t segment;
    struct log_id upto;
    struct slice left_out; /* A run of pack_txn_id() values: the aborted and the undecided. Copied. */
};

/* NULL if the copy is damaged, lacks that record, or has an image past it. */
struct extract *extract_new(struct storage *storage, const struct extract_request *request);
/* Before the storage is freed. Reads under way still end. Harmless for NULL. */
void extract_free(struct extract *extract);
uint64_t extract_bytes(const struct extract *extract);
/* Reads up to `max_bytes`, on a worker, from an offset that lies within the extract. */
void extract_read(const struct extract *extract, uint64_t offset, size_t max_bytes, copy_read_fn *done,
                  void *ctx);
