/* tuning.h: the sizes and times that the simulator varies. Users get tuning_default(). */
#pragma once

#include "recovery/storage.h"

struct tuning {
    struct storage_options storage;
    uint32_t lease_ms;    /* L of rule F1. The same on every node. */
    uint32_t election_ms; /* The shortest silence after which a leader is replaced. */
    uint32_t snapshot_entries;
    uint32_t idle_transaction_ms; /* How long an interactive transaction may go without a statement. */
    uint32_t script_ms;           /* How long a script may run. */
    uint32_t return_after_ms;     /* How long a node must be back before it gets its segments again. */
    uint32_t replace_after_ms;    /* How long a node must be down before its copies are rebuilt elsewhere. */
    uint64_t move_bytes_per_second; /* At which an owner makes new replicas. */
    size_t checkpoint_floor_bytes;  /* A segment is due when its log outgrows this and its image. */
    size_t log_budget_bytes;        /* The floor gives way while a node's logs together are larger. */
    size_t piece_bytes;             /* Of images and logs, when captured or fetched. */
    size_t backlog_bytes;           /* Of records waiting for one slow peer. */
    size_t memory_limit_bytes;      /* For an owner's keys and open changes; 0 for none. */
    size_t memory_slack_bytes;      /* Beyond that, before anything is refused. It lets a tiny limit work. */
};

struct tuning tuning_default(void);
