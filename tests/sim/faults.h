/* faults.h: each kind of fault that the nemesis can choose. */
#pragma once

#include "tests/sim/nemesis.h"

enum fault_trait {
    TRAIT_LASTS = 1 << 0,
    TRAIT_PEERS = 1 << 1,    /* It means nothing to a lone node. */
    TRAIT_MANY = 1 << 2,     /* It hits more than one node. */
    TRAIT_DESTROYS = 1 << 3, /* It loses what was durable. */
    TRAIT_TEARS = 1 << 4,    /* It can leave a torn journal, whatever kind of crash is drawn. */
};

struct fault_row {
    const char *name;
    uint32_t usual_weight;
    unsigned traits;
    /* Begins the fault and, if it lasts, ends it. */
    void (*set)(struct nemesis *nemesis, struct lasting_fault *fault, bool on);
};

const struct fault_row *fault_row(enum fault_kind kind);

/* Whether this storm may tear the node's journal. */
static inline bool may_tear(const struct nemesis *nemesis, size_t node) {
    return nemesis->storm != STORM_DAMAGE || node == nemesis->victim;
}
