/* ledger.c: bounds for each key, and the audit. */
#include "loadgen/ledger.h"

#include "base/mem.h"

#include <inttypes.h>

void ledger_init(struct ledger *ledger, const struct request_parts *parts) {
    const struct plan *plan = parts->plan;
    *ledger = (struct ledger){.parts = parts};
    if (plan->workload->data == DATA_RECORDS) return;
    int64_t opening = plan->workload->data == DATA_ACCOUNTS ? BANK_OPENING_BALANCE : 0;
    ledger->keys = mem_alloc(plan->keys * sizeof *ledger->keys);
    for (uint32_t key = 0; key < plan->keys; key++)
        ledger->keys[key] = (struct ledger_bounds){opening, opening};
    ledger->total.low = ledger->total.high = opening * plan->keys;
}

void load_ledger_free(struct ledger *ledger) {
    free(ledger->keys);
    buf_free(&ledger->fault);
}

static void move(struct ledger_bounds *bounds, int64_t amount, bool certain) {
    if (certain || amount < 0) bounds->low += amount;
    if (certain || amount > 0) bounds->high += amount;
}

void ledger_enter(struct ledger *ledger, const struct op *op, bool certain) {
    if (ledger->keys == NULL) return;
    ledger->in_doubt += !certain;
    move(&ledger->keys[op->key], op->amount, certain);
    if (op->kind == OP_TRANSFER)
        move(&ledger->keys[op->payer], -(int64_t)op->amount, certain);
    else
        move(&ledger->total, op->amount, certain);
}

static bool within(int64_t number, struct ledger_bounds bounds) {
    return number >= bounds.low && number <= bounds.high;
}

static void describe_miss(struct buf *out, int64_t number, struct ledger_bounds bounds) {
    buf_printf(out, " is %" PRId64 ", but should be %" PRId64, number, bounds.low);
    if (bounds.high != bounds.low) buf_printf(out, " to %" PRId64, bounds.high);
}

/* False, with the fault noted, if the key holds no number that can be added up. */
static bool take_number(struct ledger *ledger, struct slice *elements, uint32_t key, int64_t *number) {
    struct reply value;
    if (reply_read(elements, &value) == REPLY_READ && value.type == REPLY_STRING &&
        load_reply_read_integer(value.text, number) &&
        !__builtin_add_overflow(ledger->found_total, *number, &ledger->found_total))
        return true;
    request_key_name(ledger->parts, key, &ledger->fault);
    buf_printf(&ledger->fault, " is missing, or holds no sensible number");
    return false;
}

void ledger_audit(struct ledger *ledger, const struct reply *values, bool final) {
    const struct plan *plan = ledger->parts->plan;
    ledger->audits++;
    ledger->closed = final;
    if (ledger->fault.len > 0) return;

    struct slice elements = values->type == REPLY_ARRAY ? values->text : (struct slice){0};
    uint32_t wrong_count = 0, wrong_key = 0;
    int64_t number = 0, wrong_number = 0;
    ledger->found_total = 0;
    for (uint32_t key = 0; key < plan->keys; key++) {
        if (!take_number(ledger, &elements, key, &number)) return;
        if (final && !within(number, ledger->keys[key]) && wrong_count++ == 0) {
            wrong_key = key;
            wrong_number = number;
        }
    }
    if (plan->workload->data == DATA_ACCOUNTS && !within(ledger->found_total, ledger->total)) {
        buf_printf(&ledger->fault, "the total");
        describe_miss(&ledger->fault, ledger->found_total, ledger->total);
    } else if (wrong_count > 0) {
        request_key_name(ledger->parts, wrong_key, &ledger->fault);
        describe_miss(&ledger->fault, wrong_number, ledger->keys[wrong_key]);
        buf_printf(&ledger->fault, " by the replies (%u of %u keys are off)", wrong_count, plan->keys);
    }
}
