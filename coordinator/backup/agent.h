/* agent.h: acts for one client that takes a backup, or restores one. One call is under way at a time. */
#pragma once

#include "coordinator/backup/backups.h"

#define AGENT_IDLE_MS 300000 /* A backup whose client asks nothing for so long is ended. */
#define AGENT_POINT_VERSION 1

struct agent;

enum agent_outcome {
    AGENT_DONE,
    AGENT_UNAVAILABLE, /* Worth another try. */
    AGENT_REFUSED,
    AGENT_SOURCE_LOST, /* Read the segment again, from offset 0. */
    AGENT_POINT_LOST,  /* Begin again. */
};

/* `bytes` is borrowed: the result, or else the reason. The callback may make the next call, or free the
 * agent. */
typedef void agent_done_fn(void *ctx, enum agent_outcome outcome, struct slice bytes);

struct agent *agent_new(struct backups *backups, agent_done_fn *done, void *ctx);
/* At any time. It ends the backup. */
void agent_free(struct agent *agent);

/* Ends any earlier backup, and makes a point in the global log. The result is three pack_uint() values:
 * AGENT_POINT_VERSION, the point's index, and the number of segments. */
void agent_begin_backup(struct agent *agent);
/* The result is the next bytes of the segment's extract (recovery/backup/extract.h). Segments are read in
 * rising order. Each read at offset 0 turns to a replica that has not yet been tried for this segment. */
void agent_read(struct agent *agent, uint32_t segment, uint64_t offset);

/* Replaces the ledger's mark if its run is `replaced_run`. It is done if the mark has the new run. No result.
 */
void agent_mark_restore(struct agent *agent, uint64_t replaced_run, const struct restore_mark *mark);
