/* tally.c: bounds for each key, and the audit. */
#include "loadgen/tally.h"

#include "base/mem.h"

#include <inttypes.h>

void tally_init(struct tally *tally, const struct request_parts *parts) {
    const struct plan *plan = parts->plan;
    *tally = (struct tally){.parts = parts};
    if (!plan->checks) return;
    int64_t opening = plan->workload->data == DATA_ACCOUNTS ? BANK_OPENING_BALANCE : 0;
    tally->keys = mem_alloc(plan->keys * sizeof *tally->keys);
    for (uint32_t key = 0; key < plan->keys; key++)
        tally->keys[key] = (struct tally_bounds){opening, opening};
    tally->total.low = tally->total.high = opening * plan->keys;
}

void tally_free(struct tally *tally) {
    free(tally->keys);
    buf_free(&tally->fault);
}

static void move(struct tally_bounds *bounds, int64_t amount, bool certain) {
    if (certain || amount < 0) bounds->low += amount;
    if (certain || amount > 0) bounds->high += amount;
}

void tally_enter(struct tally *tally, const struct op *op, bool certain) {
    if (tally->keys == NULL) return;
    tally->in_doubt += !certain;
    move(&tally->keys[op->key], op->amount, certain);
    if (op->kind == OP_TRANSFER)
        move(&tally->keys[op->payer], -(int64_t)op->amount, certain);
    else
        move(&tally->total, op->amount, certain);
}

static bool within(int64_t number, struct tally_bounds bounds) {
    return number >= bounds.low && number <= bounds.high;
}

static void describe_miss(struct buf *out, int64_t number, struct tally_bounds bounds) {
    buf_printf(out, " is %" PRId64 ", but should be %" PRId64, number, bounds.low);
    if (bounds.high != bounds.low) buf_printf(out, " to %" PRId64, bounds.high);
}

/* False, with the fault noted, if the key holds no number that can be added up. */
static bool take_number(struct tally *tally, struct slice *elements, uint32_t key, int64_t *number) {
    struct reply value;
    if (reply_read(elements, &value) == REPLY_READ && value.type == REPLY_STRING &&
        reply_parse_decimal(value.text, number) &&
        !__builtin_add_overflow(tally->found_total, *number, &tally->found_total))
        return true;
    request_key_name(tally->parts, key, &tally->fault);
    buf_printf(&tally->fault, " is missing, or holds no sensible number");
    return false;
}

void tally_audit(struct tally *tally, const struct reply *values, bool final) {
    const struct plan *plan = tally->parts->plan;
    tally->audits++;
    tally->closed = final;
    if (tally->fault.len > 0) return;

    struct slice elements = values->type == REPLY_ARRAY ? values->text : (struct slice){0};
    uint32_t wrong_count = 0, wrong_key = 0;
    int64_t number = 0, wrong_number = 0;
    tally->found_total = 0;
    for (uint32_t key = 0; key < plan->keys; key++) {
        if (!take_number(tally, &elements, key, &number)) return;
        if (final && !within(number, tally->keys[key]) && wrong_count++ == 0) {
            wrong_key = key;
            wrong_number = number;
        }
    }
    if (plan->workload->data == DATA_ACCOUNTS && !within(tally->found_total, tally->total)) {
        buf_printf(&tally->fault, "the total");
        describe_miss(&tally->fault, tally->found_total, tally->total);
    } else if (wrong_count > 0) {
        request_key_name(tally->parts, wrong_key, &tally->fault);
        describe_miss(&tally->fault, wrong_number, tally->keys[wrong_key]);
        buf_printf(&tally->fault, " by the replies (%u of %u keys are off)", wrong_count, plan->keys);
    }
}
