/* workload.c: one row for each workload. */
#include "loadgen/workload.h"

#include "base/check.h"

#include <strings.h>

#define MAX_TRANSFER 100
#define PLAIN .keys = 100000, .value_bytes = 100
#define YCSB .keys = 100000, .value_bytes = 1000, .zipfian = true, .preload = true

static const struct workload workloads[] = {
    {"set", "SET only", DATA_RECORDS, 0, OP_WRITE, PLAIN},
    {"get", "GET only", DATA_RECORDS, 100, OP_READ, PLAIN, .preload = true},
    {"ycsb-a", "50% reads, 50% updates", DATA_RECORDS, 50, OP_WRITE, YCSB},
    {"ycsb-b", "95% reads, 5% updates", DATA_RECORDS, 95, OP_WRITE, YCSB},
    {"ycsb-c", "reads only", DATA_RECORDS, 100, OP_READ, YCSB},
    {"ycsb-f", "50% reads, 50% read-modify-writes", DATA_RECORDS, 50, OP_READ_THEN_WRITE, YCSB},
    {"bank", "transfers between accounts", DATA_ACCOUNTS, 0, OP_TRANSFER, .keys = 1000, .preload = true},
    {"hot", "INCR of one counter", DATA_COUNTER, 0, OP_INCREMENT, .keys = 1, .preload = true},
};

const struct workload *workload_named(const char *name) {
    for (size_t i = 0; i < COUNT_OF(workloads); i++)
        if (strcasecmp(name, workloads[i].name) == 0) return &workloads[i];
    return NULL;
}

struct op workload_draw(const struct workload *workload, struct chooser *chooser) {
    bool reads = chooser_below(chooser, 100) < workload->read_percent;
    struct op op = {.kind = reads ? OP_READ : workload->other_op, .key = chooser_key(chooser), .amount = 1};
    if (op.kind == OP_TRANSFER) {
        ASSERT(chooser->keys >= 2, "a bank has two accounts or more");
        do op.payer = chooser_key(chooser);
        while (op.payer == op.key);
        op.amount += chooser_below(chooser, MAX_TRANSFER);
    }
    return op;
}
