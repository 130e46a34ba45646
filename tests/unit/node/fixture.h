/* fixture.h: gives each test of a suite a rig with one client connected. */
#pragma once

#include "tests/unit/node/rig.h"

#define NOT_RUN "-ERR unavailable: not run, because an earlier command on this connection failed|"

/* Criterion runs each test in a process of its own. */
static struct rig *rig;
static struct io_stream *client;

static inline void set_up(void) {
    rig = rig_new();
    client = rig_connect(rig);
}

static inline void tear_down(void) {
    rig_free(rig);
}

static inline void fail_on(const char *key, enum txn_outcome outcome) {
    rig->front.bad_key = key;
    rig->front.outcome = outcome;
}

static inline size_t count_received(const char *text) {
    size_t count = 0;
    const char *end = client->received.data + client->received.len;
    for (const char *at = client->received.data; at < end; at++) {
        count += (size_t)(end - at) >= strlen(text) && *at == *text && memcmp(at, text, strlen(text)) == 0;
    }
    return count;
}

#define RIG_SUITE(name) TestSuite(name, .init = set_up, .fini = tear_down, .timeout = 120)
