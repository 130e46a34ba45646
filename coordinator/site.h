/* site.h: what the parts of the coordinator know of their node. They borrow it, and only read it. */
#pragma once

#include "coordinator/ledger/ledger.h"
#include "coordinator/tuning.h"
#include "replication/global_log.h"

struct patience;
struct presence;

struct site {
    struct io *io;
    const struct tuning *tuning;
    struct peers *peers; /* NULL in a one-node store that has no peer address. */
    member_id self;
    const char *name;
    const char *address; /* For peers. */
    size_t peer_count;
    const char *peer_names[LIMIT_MEMBERS]; /* The other founders', as configured. */

    struct patience *patience;

    /* NULL until the node belongs to a store. */
    struct ledger *ledger;
    struct global_log *log;
    struct storage *storage;
    struct presence *presence;

    incarnation_id incarnation; /* 0 until it is admitted, and after a fence. */
};

static inline uint64_t site_now_ms(const struct site *site) {
    return site->io->now_ms(site->io);
}

/* A lone member needs no lease, and never fences itself (rule F1). One that others can join is not lone, even
 * before they have: so a process never has to give those shortcuts up. */
static inline bool site_lone(const struct site *site) {
    return site->peers == NULL;
}

static inline bool site_reaches(const struct site *site, member_id member) {
    return member == site->self || (site->peers != NULL && peers_reachable(site->peers, member));
}

static inline struct raft_status site_raft(const struct site *site) {
    return raft_status(global_log_raft(site->log));
}
