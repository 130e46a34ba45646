/* node.h: one whole node, on any io. */
#pragma once

#include "base/io.h"
#include "base/limits.h"
#include "coordinator/tuning.h"
#include "node/clients.h"
#include "replication/peers.h"

struct ledger;
struct node;
struct raft;
struct view;

struct node_founder {
    char name[LIMIT_NAME_BYTES + 1];
    char address[LIMIT_ADDRESS_BYTES + 1];
};

struct node_options {
    char name[LIMIT_NAME_BYTES + 1];
    char client_address[LIMIT_ADDRESS_BYTES + 1];
    char peer_address[LIMIT_ADDRESS_BYTES + 1]; /* For a node that is no founder. Empty for none. */
    char join_address[LIMIT_ADDRESS_BYTES + 1]; /* A member's peer address, or empty. */
    size_t founder_count;                       /* 0, or else `name` is among them. */
    struct node_founder founders[LIMIT_MEMBERS];
    uint8_t secret[PEERS_SECRET_BYTES];
    char password[CLIENTS_PASSWORD_BYTES + 1]; /* For clients. Empty for none. */
    uint32_t segment_count;                    /* 0: whatever the store has, or 256 for a new one. */
    uint32_t max_clients, max_guests;          /* As in clients.h. */
    struct tuning tuning;
};

static inline bool node_has_peers(const struct node_options *options) {
    return options->founder_count > 0 || options->peer_address[0] != '\0';
}

static inline bool node_joins(const struct node_options *options) {
    return options->join_address[0] != '\0';
}

/* Whether it has peers and yet needs none of them to found a store. No member may run so (rule F7). */
static inline bool node_founds_alone(const struct node_options *options) {
    return options->founder_count == 1;
}

/* A one-node store named n1 on 127.0.0.1:6379. */
void node_default_options(struct node_options *options);

/* Blocks while it reads the journal, then lives on the io's loop. The options are copied. On failure the
 * error says what to do, nothing of the node is left, and the io must halt without running. */
int node_open(struct io *io, const struct node_options *options, struct node **node, struct err *err);
/* Hands the node's duties to the others, lets the commands under way finish for two seconds at most, then
 * stops the io with status 0. A second call cuts the handing over short. */
void node_request_stop(struct node *node);
/* After the io has halted. Seals the journal if the stop was a clean one. */
void node_free(struct node *node);

/* For those who report on the node. Borrowed. */
struct node_parts {
    const struct server *server;
    const struct view *view;
    bool stopping;
};
struct node_parts node_parts(const struct node *node);

/* Lets tests look inside. */
struct node_probe {
    const struct raft *raft; /* NULL until the node belongs to a store, like the storage. */
    const struct storage *storage;
    const struct ledger *ledger;
    size_t locks, watches, waiters, open_transactions, uncommitted_records; /* All 0 in a quiet cluster. */
    size_t ledger_transactions;                                             /* Likewise. */
    bool healthy;
};
struct node_probe node_probe(const struct node *node);
