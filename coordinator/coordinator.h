/* coordinator.h: joins a node's front, owner, replica and leader to one global log, and gives each its turn.
 */
#pragma once

#include "coordinator/broadcast.h"
#include "coordinator/front/front.h"
#include "coordinator/members/members.h"
#include "coordinator/owner/owner.h"

struct coordinator;

/* `site` is copied, and has no store yet. What it points to is borrowed. */
struct coordinator *coordinator_new(const struct site *site, step_run_fn *run_step);
/* The node now belongs to a store. `log` is borrowed, and not yet started. */
int coordinator_attach(struct coordinator *coordinator, struct global_log *log, uint32_t segment_count,
                       struct err *err);
/* After the io has halted and every txn is freed. */
void coordinator_free(struct coordinator *coordinator);

const struct site *coordinator_site(const struct coordinator *coordinator);
struct front *coordinator_front(const struct coordinator *coordinator);
struct broadcast *coordinator_broadcast(const struct coordinator *coordinator);
/* All three are NULL without a store. */
const struct owner *coordinator_owner(const struct coordinator *coordinator);
struct backups *coordinator_backups(const struct coordinator *coordinator);
struct gossip *coordinator_gossip(const struct coordinator *coordinator);
struct members *coordinator_members(const struct coordinator *coordinator);

/* What this process has seen since it started. Entries that it only replays do not count. */
struct coordinator_stats {
    uint64_t fences, own_fences, leader_changes;
};
struct coordinator_stats coordinator_stats(const struct coordinator *coordinator);

/* A failure means that the message was malformed. */
int coordinator_receive(struct coordinator *coordinator, member_id from, uint8_t kind, struct slice body,
                        struct err *err);
void coordinator_on_route(struct coordinator *coordinator, member_id member);
/* After the handover, and when no client waits: ends the incarnation, until members_fenced(). */
void coordinator_retire(struct coordinator *coordinator);
void coordinator_tick(struct coordinator *coordinator);
/* Does the turn's work, starts the journal's flush, and leaves the messages for peers_flush(). */
void coordinator_turn(struct coordinator *coordinator);
/* Whether clients have brought work since then. */
bool coordinator_has_work(const struct coordinator *coordinator);
