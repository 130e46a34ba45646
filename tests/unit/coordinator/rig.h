/* rig.h: a ledger, fed with entries that pass through their encoding, and the events that it announces. */
#pragma once

#include "coordinator/ledger/apply.h"
#include "coordinator/ledger/report.h"
#include "coordinator/ledger/snapshot.h"

#include <criterion/criterion.h>

#define SUITE_TIMEOUT_SECONDS 120
#define SEGMENTS 12

/* Founders are named "a", "b" and so on. Segment 0 starts at A, 1 at B, and so round. */
enum {
    A = 101,
    B,
    C,
    D,
    E,
    NEWCOMER = 201
};

struct rig {
    struct ledger *ledger;
    uint64_t index;
    /* Words such as "accepted:a", "commit:1", "abort:1" and "fenced:a", each followed by a space. */
    struct buf events;
};

struct rig *rig_founded(size_t founders);
/* With every founder admitted, and no events. */
struct rig *rig_running(size_t founders);
void rig_free(struct rig *rig);

struct ledger_member *rig_member(const struct rig *rig, member_id id);
struct ledger_segment *rig_segment(const struct rig *rig, uint32_t segment);
size_t rig_owned(const struct rig *rig, member_id id);
/* Compares the events since the last call. */
void rig_expect(struct rig *rig, const char *events);

void rig_apply(struct rig *rig, struct entry entry);
/* Whether the entry leaves the saved ledger as it was, and announces nothing. */
bool rig_ignores(struct rig *rig, struct entry entry);
/* Both name the member's latest incarnation. */
void rig_admit(struct rig *rig, member_id id);
void rig_fence(struct rig *rig, member_id id);
void rig_join(struct rig *rig, member_id id, const char *name);

/* Appends a report, as a commit record holds it. `item` may be NULL. */
void add_report(struct buf *reports, struct report_header header, const struct report_item *item);
void rig_report_as(struct rig *rig, struct report_header header, const struct report_item *item);
/* The member's next report. */
void rig_report(struct rig *rig, member_id from, struct report_item item);

/* A run of pack_uint() values below 128, each of which is its own byte. */
#define RUN(...) ((struct slice){(const char[]){__VA_ARGS__}, sizeof((const char[]){__VA_ARGS__})})
#define NO_SEGMENTS SLICE("")
/* In rig_running(), the founders' first incarnations. */
enum {
    A1 = 1,
    B1,
    C1,
    D1
};
/* The transaction that rig_vote() and rig_abort() name. */
#define TXN ((struct txn_id){C1, 1})

void rig_vote(struct rig *rig, member_id from, struct slice participants, struct slice segments);
void rig_abort(struct rig *rig, member_id from, struct slice segments);
bool ledgers_equal(const struct ledger *a, const struct ledger *b);
/* The first `len` bytes in memory of just that size, so that a sanitizer sees a read past them. */
struct slice exact_copy(const struct buf *bytes, size_t len);
void exact_free(struct slice copy);
