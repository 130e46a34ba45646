/* keeper.h: keeps this node's copies as they were at the points of backups, and reads from them (rule D1). */
#pragma once

#include "coordinator/backup/wire.h"
#include "coordinator/site.h"

#define KEEPER_POINTS 4
#define KEEPER_PATIENCE_MS 10000 /* A point that nobody has asked to keep for so long is dropped. */

struct keeper;

/* `to` may be this node. */
typedef void keeper_send_fn(void *ctx, member_id to, const struct backup_message *message);

struct keeper *keeper_new(const struct site *site, keeper_send_fn *send, void *ctx);
/* After the io has halted, and before the storage is freed. */
void keeper_free(struct keeper *keeper);

/* The ledger stands at this entry, which asks for a point. One whose `nonce` has a point already is ignored.
 */
void keeper_add_point(struct keeper *keeper, uint64_t index, uint64_t nonce);
size_t keeper_point_count(const struct keeper *keeper);
/* Takes a BACKUP_KEEP or a BACKUP_READ. It may answer from inside the call. */
void keeper_receive(struct keeper *keeper, member_id from, const struct backup_message *message);
void keeper_tick(struct keeper *keeper);
