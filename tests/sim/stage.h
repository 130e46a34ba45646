/* stage.h: what the workload's clients share: the menu, the history, and the outcomes that are still open.
 *
 * The checker cannot tell from a collection whether an unknown write to it happened, and each such write
 * multiplies its search. So only a few go out bare. The others also set a receipt, a key outside the model,
 * in the same transaction; once the cluster has settled, that key tells. */
#pragma once

#include "tests/sim/orders.h"
#include "tests/sim/workload.h"

#define PATIENCE_MS 4000 /* For a reply, while there are faults. */

/* All zeroes is none. */
struct receipt {
    uint64_t number;
    char name[KEY_NAME_BYTES + 16];
    uint32_t db, slot;
    size_t operation; /* In the history, once its outcome is unknown. */
    uint64_t pipeline;
};

struct stage {
    struct cluster *cluster;
    struct dice dice;
    struct menu menu;
    struct history history;
    struct workload_totals totals;
    bool resting, faults;
    uint32_t hidden_count; /* Unknown operations in the history that the checker may have to search for. */
    uint32_t bare_count;   /* Writes to collections, without a receipt, that are under way or unknown. */
    int64_t skew_ms;       /* The furthest that a node's wall clock has ever been from the clients'. */
    uint64_t last_receipt, last_pipeline;
    VEC(bool) slots; /* Which receipts' names are taken. */
    VEC(struct receipt) open_receipts;
};

void stage_free(struct stage *stage);

uint64_t stage_now_us(const struct stage *stage);
int64_t stage_wall_ms(const struct stage *stage);
/* When a client that sends now gives up waiting. */
uint64_t stage_give_up_us(const struct stage *stage);
void stage_note_clocks(struct stage *stage);

bool stage_may_hide(const struct stage *stage);
bool stage_may_go_bare(const struct stage *stage);
/* Appends the command that sets a new receipt, in the segment of one of the keys. */
struct receipt stage_add_receipt(struct stage *stage, uint32_t db, key_set keys, struct buf *lines);

/* Takes the operation into the history, and returns its index. A receipt ends with it, if it has one. */
size_t stage_record(struct stage *stage, struct operation *operation, enum outcome outcome, const char *reply,
                    const struct receipt *receipt);
/* In a settled cluster: decides the outcome of every unknown operation that has a receipt. */
void stage_read_receipts(struct stage *stage);

/* Appends the text on one line, without padding, and cut short if it is very long. */
void add_briefly(struct buf *out, struct slice text);
/* Rule F5's errors. Any other reply counts as done, and is left to fail as one that makes no sense. */
enum outcome outcome_of_reply(const char *reply);
