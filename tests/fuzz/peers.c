/* peers.c: what nodes send each other. Each input replaces one frame or message of a real conversation, after
 * its decryption. */
#include "replication/peers.h"
#include "replication/peers/cipher.h"
#include "tests/fuzz/fuzz.h"
#include "tests/sim/client.h"

#define NODES 3
#define LINKING_MS 500
#define FOUNDING_MS 5000
#define COMMITTING_MS 100
#define FIRST_WRITE "MSET a 1 b 2 c 3 d 4"

/* The linker's --wrap has no room for a context. Each is NULL outside its target. */
static struct tamper *frame_tamper, *message_tamper;
static struct peers_events node_events;

bool __real_cipher_open(struct cipher *cipher, struct slice frame, struct buf *text);
int __real_peers_open(struct io *io, const struct peers_options *options, const struct peers_events *events,
                      void *ctx, struct peers **peers, struct err *err);

bool __wrap_cipher_open(struct cipher *cipher, struct slice frame, struct buf *text) {
    if (!__real_cipher_open(cipher, frame, text)) return false;
    if (frame_tamper == NULL) return true;
    struct buf replaced = {0};
    /* Frames of different kinds differ in length. */
    buf_add_slice(&replaced, tamper_pass(frame_tamper, (uint8_t)(text->len / 4), buf_slice(text)));
    buf_free(text);
    *text = replaced;
    return true;
}

static void tamper_with_message(void *ctx, member_id from, uint8_t kind, struct slice body) {
    uint8_t shape = (uint8_t)(kind * 4 + min_u64(body.len / 24, 3));
    node_events.on_message(ctx, from, kind, tamper_pass(message_tamper, shape, body));
}

int __wrap_peers_open(struct io *io, const struct peers_options *options, const struct peers_events *events,
                      void *ctx, struct peers **peers, struct err *err) {
    struct peers_events used = *events;
    if (message_tamper != NULL) {
        node_events = *events;
        used.on_message = tamper_with_message;
    }
    return __real_peers_open(io, options, &used, ctx, peers, err);
}

static void on_message(void *ctx, member_id from, uint8_t kind, struct slice body) {
    (void)ctx;
    (void)from;
    (void)kind;
    touch(body);
}

static void on_route(void *ctx, member_id member) {
    for (enum peer_lane lane = 0; lane < LANE_COUNT; lane++)
        peers_send(*(struct peers **)ctx, member, lane, 1, SLICE("hello"));
}

static void on_tick(void *ctx) {
    peers_tick(*(struct peers **)ctx);
}

static void on_turn(void *ctx) {
    peers_flush(*(struct peers **)ctx);
}

static void on_halt(void *ctx) {
    peers_free(*(struct peers **)ctx);
}

/* Three nodes with nothing but links, of which one is cut, so that the third node relays. */
static void link_up(struct tamper *tamper) {
    static const char *const names[NODES] = {"a", "b", "c"}, *const addresses[NODES] = {"a:1", "b:1", "c:1"};
    static const uint8_t secret[PEERS_SECRET_BYTES] = {1};
    static const struct io_loop_events loop = {on_tick, on_turn};
    frame_tamper = tamper;
    struct world *world = world_new(1);
    struct machine *machines[NODES];
    struct peers *peers[NODES];
    for (size_t i = 0; i < NODES; i++) {
        machines[i] = world_add_machine(world, names[i]);
        struct io *io = machine_boot(machines[i], on_halt, &peers[i]);
        struct err err;
        int status = peers_open(io, &(struct peers_options){names[i], addresses[i], i + 1, 7, secret},
                                &(struct peers_events){on_message, on_route}, &peers[i], &peers[i], &err);
        ASSERT(status == 0, "the port is free");
        peers_set_upgraded(peers[i]);
        for (size_t j = 1; j < NODES; j++)
            peers_add(peers[i], names[(i + j) % NODES], addresses[(i + j) % NODES]);
        io->watch_loop(io, &loop, &peers[i]);
    }
    network_partition(machines[0], machines[1], true);
    world_run(world, LINKING_MS);
    world_free(world);
    frame_tamper = NULL;
}

static void sow_frames(struct corpus *corpus) {
    link_up(&(struct tamper){.corpus = corpus});
}

static void run_frames(struct slice input) {
    link_up(&(struct tamper){.input = input});
}

/* Repeats the first write for as long as it is refused. */
static bool is_written(void *client) {
    struct slice reply;
    if (!client_take(client, &reply)) return false;
    if (reply.data[0] == '-') client_send(client, FIRST_WRITE);
    return reply.data[0] != '-';
}

/* Three whole nodes found a store and commit a transaction. A message that is well formed may still lie, so
 * the cluster's own checks stay off. */
static void found_and_commit(struct tamper *tamper) {
    message_tamper = tamper;
    struct cluster_options options = cluster_small_options(1, NODES);
    options.segment_count = NODES;
    options.tuning.storage.journal_file_bytes = 32 * KIB;
    struct cluster *cluster = cluster_new(&options);
    cluster_start_all(cluster);
    struct client *client = client_new(cluster, 0);
    client_send(client, FIRST_WRITE);
    world_run_until(cluster->world, is_written, client, FOUNDING_MS);
    client_send(client, "INCR b\nWATCH a b c\nMULTI\nMGET a b c d\nPUBLISH a m\nEXEC\nPUBSUB CHANNELS *");
    world_run(cluster->world, COMMITTING_MS);
    if (tamper->corpus != NULL)
        ASSERT(strcmp(client_wait(client, 0), "3") == 0, "the store has come to serve");
    client_free(client);
    cluster_free(cluster);
    message_tamper = NULL;
}

static void sow_cluster(struct corpus *corpus) {
    found_and_commit(&(struct tamper){.corpus = corpus});
}

static void run_cluster(struct slice input) {
    found_and_commit(&(struct tamper){.input = input});
}

const struct target peer_frames_target = {"peer-frames", 200, sow_frames, run_frames};
const struct target cluster_target = {"cluster", 80, sow_cluster, run_cluster};
