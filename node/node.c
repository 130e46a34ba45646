#include "node/node.h"

#include "base/log.h"
#include "coordinator/status.h"
#include "node/directory.h"
#include "node/view.h"

#include <sodium.h>

#define DEFAULT_MAX_CLIENTS 10000
#define STOP_WITHIN_MS 2000
#define COMPLAIN_EVERY_MS 5000

struct node {
    struct io *io;
    struct node_options options;
    struct directory directory;
    struct peers *peers;
    struct founding *founding;
    struct coordinator *coordinator;
    struct view view;
    struct clients *clients;
    uint64_t stop_by_ms; /* 0 until a stop is requested. */
    bool stopped_cleanly;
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
    const struct genesis *genesis = founding_tick(node->founding);
    if (genesis == NULL) return;
    struct err err;
    if (directory_adopt(&node->directory, node->io, &node->options, genesis, &err) != 0 ||
        attach_store(node, &err) != 0) {
        log_error(node->io, "cannot join the store: %s", err.text);
        node->io->stop(node->io, 1);
        return;
    }
    peers_set_store(node->peers, genesis->store);
}

static void on_tick(void *ctx) {
    struct node *node = ctx;
    if (node->peers != NULL) peers_tick(node->peers);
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

    if (node->stop_by_ms != 0 && (clients_idle(node->clients) || io->now_ms(io) >= node->stop_by_ms)) {
        node->stopped_cleanly = true;
        io->stop(io, 0);
    }
}

static int open_peers(struct node *node, struct site *site, struct err *err) {
    static const struct peers_events events = {on_message, on_route};
    const struct node_options *options = &node->options;
    const struct identity *identity = &node->directory.identity;
    struct peers_options peers_options = {.name = options->name,
                                          .member = identity->member,
                                          .store = identity->store,
                                          .secret = options->secret};
    for (size_t i = 0; i < options->founder_count; i++) {
        const struct node_founder *founder = &options->founders[i];
        if (strcmp(founder->name, options->name) == 0) {
            site->address = peers_options.address = founder->address;
        } else {
            site->peer_names[site->peer_count++] = founder->name;
        }
    }
    if (peers_open(node->io, &peers_options, &events, node, &node->peers, err) != 0) return -1;
    for (size_t i = 0; i < options->founder_count; i++) {
        peers_add(node->peers, options->founders[i].name, options->founders[i].address);
    }
    site->peers = node->peers;
    node->founding = founding_new(node->io, options, identity->member, node->peers);
    return 0;
}

static int open_parts(struct node *node, struct err *err) {
    const struct node_options *options = &node->options;
    if (directory_open(&node->directory, node->io, options, err) != 0) return -1;
    struct site site = {.io = node->io,
                        .tuning = &options->tuning,
                        .self = node->directory.identity.member,
                        .name = options->name};
    if (options->founder_count > 0 && open_peers(node, &site, err) != 0) return -1;
    node->coordinator = coordinator_new(&site, commands_run_step);
    if (node->directory.log != NULL && attach_store(node, err) != 0) return -1;

    node->view = (struct view){node->coordinator, node->founding};
    struct clients_options clients_options = {.address = options->client_address,
                                              .node_name = options->name,
                                              .password = options->password,
                                              .max_clients = options->max_clients,
                                              .max_guests = options->max_guests,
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
    io->watch_loop(io, &events, made);
    log_info(io, "%s takes clients on %s", options->name, options->client_address);
    *node = made;
    return 0;
}

void node_request_stop(struct node *node) {
    if (node->stop_by_ms != 0) return;
    log_info(node->io, "stopping, once the commands under way have finished");
    node->stop_by_ms = node->io->now_ms(node->io) + STOP_WITHIN_MS;
    clients_drain(node->clients);
    node->io->wake(node->io);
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
    if (node->stopped_cleanly) seal_journal(node);
    if (node->coordinator != NULL) coordinator_free(node->coordinator);
    if (node->founding != NULL) founding_free(node->founding);
    if (node->peers != NULL) peers_free(node->peers);
    directory_close(&node->directory);
    sodium_memzero(node->options.secret, sizeof node->options.secret);
    sodium_memzero(node->options.password, sizeof node->options.password);
    free(node);
}

struct node_parts node_parts(const struct node *node) {
    return (struct node_parts){clients_server(node->clients), &node->view, node->stop_by_ms != 0};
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
