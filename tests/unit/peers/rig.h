/* rig.h: nodes with nothing but peer links, in a simulated world.
 *
 * Every message names its sender's era, which on_route ends, and its place in it. The rig checks each one
 * that arrives: it is whole, and of each era a lane delivers a prefix. So nothing is lost without an
 * on_route. */
#pragma once

#include "replication/peers.h"
#include "tests/world/world.h"

#include "base/mem.h"

#include <criterion/criterion.h>

#define SUITE_TIMEOUT_SECONDS 120
#define RIG_NODES_MAX 6
#define RIG_STORE 77
#define RIG_FILLER 'x'

struct stamp {
    uint64_t era, place;
};

/* What a node has to do with one other. */
struct contact {
    unsigned routes;
    uint64_t era, sent[LANE_COUNT]; /* In this era. */
    struct stamp awaited[LANE_COUNT];
    unsigned received[LANE_COUNT];
};

struct node {
    struct rig *rig;
    size_t index;
    struct machine *machine;
    char host[8], address[16];
    /* These four may be changed before rig_start(). */
    const char *name;
    member_id member;
    uint64_t store;
    uint8_t secret[PEERS_SECRET_BYTES];
    void (*after_message)(struct node *node, struct node *from);
    struct io *io;
    struct peers *peers;
    struct contact with[RIG_NODES_MAX];
};

struct rig {
    struct world *world;
    size_t count;
    struct node nodes[RIG_NODES_MAX];
    uint64_t eras;
};

/* Nodes n1, n2 ..., none of them started. */
struct rig *rig_new(uint64_t seed, size_t count);
/* The same, all started and linked. */
struct rig *rig_linked(uint64_t seed, size_t count);
void rig_free(struct rig *rig);
/* Starts the node, knowing no peer. */
void rig_start_alone(struct node *node);
void rig_start(struct node *node);
void rig_start_all(struct rig *rig);

/* `filler_bytes` follow the stamp. */
void rig_send(struct node *from, const struct node *to, enum peer_lane lane, size_t filler_bytes);
bool rig_reaches(const struct node *from, const struct node *to);
/* Runs until `to` has this many messages from `from` in the lane, or fails. */
void rig_await(struct node *from, struct node *to, enum peer_lane lane, unsigned count, uint64_t limit_ms);
/* Sends one message each way, and awaits both. */
void rig_expect_talk(struct node *a, struct node *b);
/* Neither has ever had a route to the other. */
void rig_expect_apart(const struct node *a, const struct node *b);
void rig_expect_logged(const struct rig *rig, const char *text);
void rig_expect_not_logged(const struct rig *rig, const char *text);
