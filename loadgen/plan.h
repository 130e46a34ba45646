/* plan.h: what a run of the load generator is asked to do. */
#pragma once

#include "base/slice.h"

#define PLAN_PREFIX_BYTES 200
#define PLAN_MAX_KEYS 1000000000

/* All pointers are borrowed for as long as the run, or its results, are in use. */
struct plan {
    const struct workload *workload;
    const char *const *nodes; /* HOST:PORT. Clients are dealt out among them in turn. */
    size_t node_count;
    struct slice password; /* Empty for none. */
    const char *prefix;    /* Begins every key. */
    uint32_t seconds;      /* 0 to preload only. */
    uint32_t clients;
    uint32_t pipeline; /* The most operations that a client sends at once. */
    uint32_t keys, value_bytes;
    bool zipfian;
    bool preload;           /* Whether to write every key first. */
    bool checks;            /* Whether to audit accounts and counters. */
    uint32_t rate;          /* Operations a second, over all clients. 0 is a closed loop. */
    uint32_t wait_replicas; /* If above 0, WAIT follows each pipeline that writes. */
    uint32_t timeout_ms;    /* How long a server may stay silent. */
    uint32_t dials_at_once; /* The most clients that connect at a time. 0 for all. */
    uint64_t seed;
};
