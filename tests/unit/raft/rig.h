/* rig.h: Raft nodes with disks, links and a clock that the test controls. Members are numbered from 1.
 *
 * Unless `unchecked` is set, Raft's safety properties are checked after every call into a node. */
#pragma once

#include "replication/raft/wire.h"

#include <criterion/criterion.h>

#define RIG_NODES 7
#define RIG_TICK_MS 10
#define RIG_HEARTBEAT_MS 50
#define RIG_ELECTION_MS 300
#define RIG_TIMEOUT_S 600

struct rig_options {
    size_t voters, standbys; /* The founders. The other nodes are blank, and down. */
    uint32_t snapshot_entries;
    uint64_t seed;
    bool large_commands; /* Some fill an append, so that appends end short of the leader's log. */
    bool unchecked;
};

struct rig_record {
    uint64_t ticket;
    struct buf bytes;
};

struct rig_node {
    struct rig *rig;
    member_id id;
    struct raft *raft; /* NULL while it is down. */
    VEC(struct rig_record) disk;
    size_t durable_records;
    uint64_t ticket;   /* For the next record. */
    bool disk_held;    /* rig_settle() leaves its records unflushed. */
    bool disk_stalled; /* What raft_tick() is told. */
    uint64_t state;    /* A hash of all the commands applied. */
    size_t applies, snapshots_loaded;
    uint64_t checked_commit;
    uint64_t promised_term; /* The highest in which it has stood, led or acknowledged. */
};

struct rig_packet {
    member_id from, to;
    struct buf bytes;
};

struct rig {
    struct rig_options options;
    uint64_t now_ms, draws;
    struct rig_node nodes[RIG_NODES + 1];
    VEC(struct rig_packet) packets;
    bool cut[RIG_NODES + 1][RIG_NODES + 1];         /* From, to. */
    size_t sent[RIG_NODES + 1][RAFT_MESSAGE_KINDS]; /* By receiver. */
    struct safety *safety;
};

/* Starts the founders. */
struct rig *rig_new(struct rig_options options);
/* The same, with node 1 leading. */
struct rig *rig_led(struct rig_options options);
void rig_free(struct rig *rig);
uint64_t rig_random(struct rig *rig, uint64_t bound);

struct raft *rig_raft(const struct rig *rig, member_id id);
struct raft_status rig_status(const struct rig *rig, member_id id);
/* The node that is leading in the highest term, or 0. */
member_id rig_leader(const struct rig *rig);

/* Loses the records that are not durable. */
void rig_crash(struct rig *rig, member_id id);
/* Takes the last records off the disk of a node that is down, although they were durable. */
void rig_lose_records(struct rig *rig, member_id id, size_t count);
void rig_start(struct rig *rig, member_id id);
void rig_start_in_doubt(struct rig *rig, member_id id);
void rig_restart(struct rig *rig, member_id id);
/* Makes the first `count` records durable, and those that share a ticket with them. */
void rig_sync_records(struct rig *rig, member_id id, size_t count);
void rig_sync(struct rig *rig, member_id id);
/* Replaces the disk's records by those of raft_dump(). */
void rig_compact_disk(struct rig *rig, member_id id);

void rig_cut(struct rig *rig, member_id a, member_id b);
void rig_isolate(struct rig *rig, member_id id);
void rig_heal(struct rig *rig);
/* Takes a packet off the network. It arrives unless its link is cut or its receiver is down. */
void rig_deliver(struct rig *rig, size_t place);
void rig_drop(struct rig *rig, size_t place);
void rig_drop_all(struct rig *rig);

/* These three do nothing to a node that is down. */
void rig_flush(struct rig *rig, member_id id);
void rig_tick(struct rig *rig, member_id id);
bool rig_propose(struct rig *rig, member_id id);

/* Flushes and delivers until nothing is left to do. No time passes. */
void rig_settle(struct rig *rig);
void rig_run(struct rig *rig, uint64_t duration_ms);
/* Runs until some node is leading, and fails the test if that takes longer. */
member_id rig_await_leader(struct rig *rig, uint64_t limit_ms);
/* Lets only this node's timer run, until it is leading. */
void rig_elect(struct rig *rig, member_id id);
/* Proposes so many commands, and settles after each. */
void rig_write(struct rig *rig, member_id leader, size_t count);
/* Whether both have applied the same commands, up to the same index. */
bool rig_in_step(const struct rig *rig, member_id a, member_id b);
