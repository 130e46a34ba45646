/* remains.h: what can still be had of the segments in a stopped node's directory. These calls block. */
#pragma once

#include "recovery/backup/extract.h"
#include "recovery/backup/rebuild.h"

struct remains;

/* Changes nothing. `emit` gets the global records, as in offline_read_global(). */
int remains_open(struct io *io, storage_emit_fn *emit, void *sink, struct remains **remains, struct err *err);
void remains_close(struct remains *remains);

/* NULL, or the damage at which the journal had to be cut short. */
const struct err *remains_journal_damage(const struct remains *remains);
uint32_t remains_segment_count(const struct remains *remains);
/* As copy_summary() and copy_holds(). */
const struct copy_summary *remains_summary(const struct remains *remains, uint32_t segment);
bool remains_hold(const struct remains *remains, uint32_t segment, struct log_id id);
/* Gives `rebuild` the extract, or on failure what lies before the damage. The copy must hold the record, and
 * have no image past it. */
int remains_extract(const struct remains *remains, const struct extract_request *request,
                    struct rebuild *rebuild, struct err *err);
