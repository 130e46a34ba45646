/* patience.h: keeps nodes from being fenced while a very large request holds up their loops.
 *
 * Copying or indexing tens of megabytes can outlast a lease, and the repeated request would then get the next
 * owner fenced too. So whoever sees it coming warns everybody first. Putting off a fence is always safe (rule
 * F2). */
#pragma once

#include "coordinator/site.h"

#define BULK_BYTES (4 * MIB)
/* The slowest rate at which a large request is expected to get through. */
#define BULK_BYTES_PER_MS (4 * KIB)
#define PATIENCE_MAX_MS 5000

struct patience {
    uint64_t until_ms; /* Nobody is fenced before this. */
};

/* Does nothing below BULK_BYTES. It writes to the peers at once, and not at the end of the turn. */
void patience_ask(const struct site *site, size_t bytes);
/* Likewise, for work that is not measured in bytes. */
void patience_ask_for(const struct site *site, uint64_t ms);
int patience_receive(const struct site *site, struct slice body, struct err *err);
