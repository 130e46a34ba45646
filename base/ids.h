/* ids.h: the names by which every layer refers to members, transactions and records. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Random, and kept in the data directory. 0 is nobody. */
typedef uint64_t member_id;

/* One run of a member: the index of the global log entry that admitted it. 0 is none. */
typedef uint64_t incarnation_id;

/* A record of a segment log. Positions count records from 1; {0, 0} stands before the first. */
struct log_id {
    uint64_t epoch, position;
};

/* One attempt at a transaction. In a segment log, {0, 0} marks one that ran on a single owner. */
struct txn_id {
    incarnation_id front;
    uint64_t number;
};

static inline bool log_id_equal(struct log_id a, struct log_id b) {
    return a.epoch == b.epoch && a.position == b.position;
}

static inline bool txn_id_equal(struct txn_id a, struct txn_id b) {
    return a.front == b.front && a.number == b.number;
}
