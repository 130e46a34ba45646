/* actor.h: one client of the workload. It has one pipeline under way at a time. */
#pragma once

#include "tests/sim/client.h"
#include "tests/sim/stage.h"

#define MULTI_ORDERS 4

struct habits {
    uint32_t most_units; /* In a pipeline. */
    uint32_t multi_one_in, watch_one_in, script_one_in, leave_one_in, hurry_one_in;
    uint32_t think_ms;
    /* It reads one key for as long as a connection lasts. Others get stuck on a node that is cut off; this
     * one goes on there, and sees any stale value. */
    bool stares;
};

enum unit_kind {
    UNIT_SELECT,
    UNIT_WATCH,
    UNIT_WATCHED_READ, /* What it reads must still hold when the EXEC that follows takes effect. */
    UNIT_COMMAND,
    UNIT_MULTI,
};

/* One command, or all from a MULTI to its EXEC. */
struct unit {
    enum unit_kind kind;
    bool watched, bare;
    bool scripted; /* One EVAL stands for the MULTI. */
    struct receipt receipt;
    size_t order_count, replies_due;
    struct order orders[MULTI_ORDERS + 1]; /* And a receipt. */
    struct operation operation;
};

struct actor {
    struct stage *stage;
    size_t number, node;
    struct habits habits;
    struct client *client; /* NULL between connections. */
    uint32_t db;
    key_set stared_at;
    size_t last_done; /* In the history. */
    VEC(struct unit) units;
    size_t answered;
    bool watching;
    VEC(struct action) watched;
    uint64_t act_at_us; /* When it sends again, or gives up waiting. */
};

/* Sends or gives up, if it is time to. */
void actor_tick(struct actor *actor);
bool actor_idle(const struct actor *actor);
/* Learns all about every key: reads its value and its deadline, and adds an entry if it is a stream. */
void actor_read_all(struct actor *actor);
/* Closes the connection and frees what the actor holds; it may go on later. What is under way becomes
 * unknown. */
void actor_leave(struct actor *actor);
