#include "node/node.h"

#include "base/log.h"
#include "coordinator/status.h"
#include "node/directory.h"
#include "node/shutdown.h"
#include "node/view.h"

#include <sodium.h>

#define DEFAULT_MAX_CLIENTS 10000
#define COMPLAIN_EVERY_MS 5000

struct node {
    struct io *io;
    struct node_options options;
    struct directory directory;
    struct peers *peers;
    struct founding *founding;
    struct contacts contacts;
    struct joining *joining;
    struct coordinator *coordinator;
    struct view view;
    struct clients *clients;
    struct shutdown shutdown;
    bool was_admitted;
    uint64_t next_complaint_ms;
};

void node_default_options(struct node_options *options) {
    *options = (struct node_options){.name = "n1",
                                     .client_address = "127.0.0.1:6379",
                                     .max_clients = DEFAULT_MAX_CLIENTS,
                                     .tuning = tuning_default()};
}

static void on_message(void *ctx, member_id from, uint8_t kind, struct slice body) {
    struct node *node = ctx;
    struct slice genesis = buf_slice(&node->directory.identity.founding);
    struct err err;
    int result = kind == MESSAGE_FOUNDING ? founding_receive(node->founding, from, body, genesis, &err)
                                          : coordinator_receive(node->coordinator, from, kind, body, &err);
    if (result == 0 || node->io->now_ms(node->io) < node->next_complaint_ms) return;
    node->next_complaint_ms = node->io->now_ms(node->io) + COMPLAIN_EVERY_MS;
    const struct ledger *ledger = coordinator_site(node->coordinator)->ledger;
    log_warning(node->io, "ignoring a message from %s: %s. Run the same release on all nodes.",
                ledger != NULL ? ledger_name(ledger, from) : "a founder", err.text);
}

static void on_route(void *ctx, member_id member) {
    struct node *node = ctx;
    coordinator_on_route(node->coordinator, member);
}

static int attach_store(struct node *node, struct err *err) {
    return coordinator_attach(node->coordinator, node->directory.log, node->directory.identity.segment_count,
                              err);
}

static void seek_store(struct node *node) {
    const struct genesis *genesis = joining_genesis(node->joining);
    if (genesis == NULL) genesis = founding_tick(node->founding);
    if (node->shutdown.step != SHUTDOWN_NONE || genesis == NULL) return;
    struct err err;
    if (directory_adopt(&node->directory, node->io, &node->options, genesis, &err) != 0 ||
        attach_store(node, &err) != 0) {
        log_error(node->io, "cannot join the store: %s", err.text);
        node->io->stop(node->io, 1);
        return;
    }
    peers_set_store(node->peers, node->directory.identity.store);
}

/* Status 0 ends a removal, so that no supervisor starts the node again. */
static void leave(struct node *node) {
    if (node->shutdown.step >= SHUTDOWN_DRAINING || view_owes_farewell(&node->view)) return;
    if (node->was_admitted) {
        REACHED(node->io, "a running node learns that it was removed");
        log_info(node->io, "%s has been removed from the cluster, and exits. Its directory can be deleted.",
                 node->options.name);
        shutdown_request(&node->shutdown, false);
    } else {
        REACHED(node->io, "a removed member's directory is refused");
        log_error(node->io,
                  "this directory belongs to a member that was removed from the cluster, or replaced. To add "
                  "%s again, empty it and use --peer and --join.",
                  node->options.name);
        node->io->stop(node->io, 1);
    }
}

static void tend_peers(struct node *node) {
    const struct site *site = coordinator_site(node->coordinator);
    node->was_admitted |= site->incarnation != 0;
    if (site->ledger != NULL && ledger_upgraded(site->ledger)) peers_set_upgraded(node->peers);
    contacts_follow(&node->contacts, site, &node->options);
    peers_tick(node->peers);
    joining_tick(node->joining);
    if (joining_removed(node->joining)) leave(node);
}

static void on_tick(void *ctx) {
    struct node *node = ctx;
    if (node->peers != NULL) tend_peers(node);
    coordinator_tick(node->coordinator);
    clients_tick(node->clients);
    if (node->directory.log == NULL) seek_store(node);
}

static void on_turn(void *ctx) {
    struct node *node = ctx;
    struct io *io = node->io;
    coordinator_turn(node->coordinator);
    if (node->peers != NULL) peers_flush(node->peers);
    clients_flush(node->clients);
    if (coordinator_has_work(node->coordinator)) io->wake(io);
    if (shutdown_advance(&node->shutdown)) io->stop(io, 0);
}

static int open_peers(struct node *node, struct site *site, struct err *err) {
    static const struct peers_events events = {on_message, on_route};
    const struct node_options *options = &node->options;
    const struct identity *identity = &node->directory.identity;
    struct peers_options peers_options = {.name = options->name,
                                          .address = options->peer_address,
                                          .member = identity->member,
                                          .store = identity->store,
                                          .secret = options->secret};
    for (size_t i = 0; i < options->founder_count; i++) {
        const struct node_founder *founder = &options->founders[i];
        if (strcmp(founder->name, options->name) == 0) {
            peers_options.address = founder->address;
        } else {
            site->peer_names[site->peer_count++] = founder->name;
        }
    }
    if (peers_open(node->io, &peers_options, &events, node, &node->peers, err) != 0) return -1;
    site->address = peers_options.address;
    site->peers = node->peers;
    node->founding = founding_new(node->io, options, identity->member, node->peers);
    return 0;
}

static void meet_peers(struct node *node) {
    const struct site *site = coordinator_site(node->coordinator);
    node->joining =
        joining_new(node->coordinator, &node->options, &node->directory.identity, &node->contacts);
    if (site->ledger != NULL) contacts_foresee_log(&node->contacts, site);
    contacts_follow(&node->contacts, site, &node->options);
}

static int open_parts(struct node *node, struct err *err) {
    const struct node_options *options = &node->options;
    if (directory_open(&node->directory, node->io, options, err) != 0) return -1;
    struct site site = {.io = node->io,
                        .tuning = &options->tuning,
                        .self = node->directory.identity.member,
                        .name = options->name};
    if (node_has_peers(options) && open_peers(node, &site, err) != 0) return -1;
    node->coordinator = coordinator_new(&site, commands_run_step);
    if (node->directory.log != NULL && attach_store(node, err) != 0) return -1;

    if (node->peers != NULL) meet_peers(node);

    node->view =
        (struct view){.coordinator = node->coordinator, .founding = node->founding, .joining = node->joining};
    struct clients_options clients_options = {.address = options->client_address,
                                              .node_name = options->name,
                                              .password = options->password,
                                              .max_clients = options->max_clients,
                                              .max_memory_bytes = options->tuning.memory_limit_bytes,
                                              .max_guests = options->max_guests,
                                              .script_ms = options->tuning.script_ms,
                                              .broadcast = coordinator_broadcast(node->coordinator)};
    return clients_open(node->io, &clients_options, coordinator_front(node->coordinator), &view_of_cluster,
                        &node->view, &node->clients, err);
}

int node_open(struct io *io, const struct node_options *options, struct node **node, struct err *err) {
    static const struct io_loop_events events = {on_tick, on_turn};
    struct node *made = NEW(struct node);
    made->io = io;
    made->options = *options;
    if (open_parts(made, err) != 0) {
        node_free(made);
        return -1;
    }
    made->shutdown = (struct shutdown){.coordinator = made->coordinator, .clients = made->clients};
    io->watch_loop(io, &events, made);
    log_info(io, "%s takes clients on %s", options->name, options->client_address);
    *node = made;
    return 0;
}

void node_request_stop(struct node *node) {
    shutdown_request(&node->shutdown, true);
}

static void seal_journal(struct node *node) {
    struct err err;
    if (node->directory.log != NULL && storage_seal(global_log_storage(node->directory.log), &err) != 0) {
        log_warning(node->io, "cannot seal the journal: %s. The next start treats this as a crash.",
                    err.text);
    } else {
        log_info(node->io, "stopped");
    }
}

void node_free(struct node *node) {
    if (node->clients != NULL) clients_free(node->clients);
    if (node->shutdown.step == SHUTDOWN_DONE) seal_journal(node);
    if (node->joining != NULL) joining_free(node->joining);
    contacts_free(&node->contacts);
    if (node->coordinator != NULL) coordinator_free(node->coordinator);
    if (node->founding != NULL) founding_free(node->founding);
    if (node->peers != NULL) peers_free(node->peers);
    directory_close(&node->directory);
    sodium_memzero(node->options.secret, sizeof node->options.secret);
    sodium_memzero(node->options.password, sizeof node->options.password);
    free(node);
}

struct node_parts node_parts(const struct node *node) {
    return (struct node_parts){clients_server(node->clients), &node->view,
                               node->shutdown.step != SHUTDOWN_NONE};
}

struct node_probe node_probe(const struct node *node) {
    const struct site *site = coordinator_site(node->coordinator);
    if (site->ledger == NULL) return (struct node_probe){0};
    struct owner_stats owner = owner_stats(coordinator_owner(node->coordinator));
    return (struct node_probe){
        .raft = global_log_raft(site->log),
        .storage = site->storage,
        .ledger = site->ledger,
        .locks = owner.locks,
        .watches = owner.watches,
        .waiters = owner.waiters,
        .open_transactions = owner.open_transactions + front_stats(coordinator_front(node->coordinator)).open,
        .uncommitted_records = owner.uncommitted,
        .ledger_transactions = site->ledger->txns_by_id.count,
        .healthy = status_healthy(site, coordinator_gossip(node->coordinator)),
    };
}
