/* workload.h: the workloads, and the operations that they are made of. */
#pragma once

#include "loadgen/chooser.h"
#include "loadgen/plan.h"

#define WORKLOAD_NAMES "set, get, ycsb-a, ycsb-b, ycsb-c, ycsb-f, bank, hot"
#define BANK_OPENING_BALANCE 1000
#define BANK_MAX_ACCOUNTS 100000 /* One MGET reads them all. */

enum op_kind {
    OP_READ,
    OP_WRITE,
    OP_READ_THEN_WRITE, /* Two round trips, and no transaction, as in YCSB. */
    OP_TRANSFER,
    OP_INCREMENT,
};

enum workload_data {
    DATA_RECORDS,  /* Opaque values. */
    DATA_ACCOUNTS, /* Numbers, checked one by one and in total. */
    DATA_COUNTER,  /* One number, checked. */
};

struct workload {
    const char *name, *summary;
    enum workload_data data;
    uint32_t read_percent;
    enum op_kind other_op;
    uint32_t keys, value_bytes; /* Defaults, ... */
    bool zipfian, preload;      /* ... as are these. */
};

struct op {
    enum op_kind kind;
    uint32_t key;           /* A transfer's receiver. */
    uint32_t payer, amount; /* An increment has only the amount. */
};

/* NULL if there is none. Case does not count. */
const struct workload *workload_named(const char *name);
struct op workload_draw(const struct workload *workload, struct chooser *chooser);
