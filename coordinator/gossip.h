/* gossip.h: tells every node how the others' segments are doing. It serves status and INFO, and no promise.
 */
#pragma once

#include "coordinator/owner/owner.h"

struct gossip;

struct news {
    member_id member;
    incarnation_id incarnation;
    bool low_on_space;
    bool log_behind; /* It lacks part of the global log, or cannot vouch for its copy. */
    uint64_t keys[LIMIT_DATABASES], expiring[LIMIT_DATABASES];
    uint64_t memory_bytes, memory_limit_bytes; /* Both 0 without a limit. */
    uint8_t *conditions; /* For each segment, an enum segment_condition and perhaps NEWS_UNLOADED. */
};

#define NEWS_UNLOADED 0x80U

static inline enum segment_condition news_condition(const struct news *news, uint32_t segment) {
    return news->conditions[segment] & ~NEWS_UNLOADED;
}

struct gossip *gossip_new(const struct site *site, const struct owner *owner);
void gossip_free(struct gossip *gossip);
int gossip_receive(struct gossip *gossip, member_id from, struct slice body, struct err *err);
void gossip_tick(struct gossip *gossip);

/* Brings this node's own news up to date. */
void gossip_refresh(struct gossip *gossip);
/* The latest from the member's live incarnation, or NULL. Borrowed until the gossip's next call. */
const struct news *gossip_about(const struct gossip *gossip, const struct ledger_member *member);
