/* gate.h: keeps out the clients that have not given the node's password: its *guests*.
 *
 * A guest may only authenticate or leave. It has a budget of bytes, requests and time (limits.h), and gives
 * up its place when the node is full, so that no number of guests can keep another client out. */
#pragma once

#include "base/list.h"
#include "base/slice.h"

#define GATE_DIGEST_BYTES 32

struct session;

struct gate {
    bool locked;                       /* Whether there is a password. */
    uint8_t digest[GATE_DIGEST_BYTES]; /* Of the password. */
    struct list guests;                /* Oldest first. */
    uint32_t guest_count, max_guests;
    uint64_t warn_at_ms;
};

/* A session's standing. All zeroes is one that is admitted. */
struct guest {
    bool waiting;
    struct list link; /* In the gate's guests, while waiting. */
    uint64_t since_ms;
    uint64_t weight_before; /* The reader's, at `since_ms`. */
    uint32_t requests;
};

/* A `password` that is NULL or empty leaves the gate open. `max_guests` is 0 for any number. */
void gate_init(struct gate *gate, const char *password, uint32_t max_guests);

/* Makes the session a guest, if there is a password. One that is a guest already gets no new budget. */
void gate_hold(struct session *session);
/* Admits the session if these are right, in a time that does not depend on how nearly. Without a password on
 * the node, any suits the user "default". A session that was admitted stays so. */
bool gate_try(struct session *session, struct slice user, struct slice password);
/* For a session that ends. */
void gate_forget(struct session *session);

/* After each of a guest's requests, and whenever it is `starved` for the rest of one. */
bool gate_over_budget(struct session *session, bool starved);
/* Ends the guests whose time is up. */
void gate_expire(struct gate *gate, uint64_t now_ms);
static inline bool gate_crowded(const struct gate *gate) {
    return gate->max_guests > 0 && gate->guest_count >= gate->max_guests;
}
/* Ends the oldest guest. False if there is none. */
bool gate_make_room(struct gate *gate);
