#include "tests/sim/stage.h"

#include "tests/sim/client.h"

#include <inttypes.h>

#define CLOCK_SLACK_MS 25 /* A node may use one reading of its wall clock for a whole tick. */
#define MOST_HIDDEN 8
#define MOST_BARE 3
#define BRIEF_BYTES 600

void stage_free(struct stage *stage) {
    history_free(&stage->history);
    VEC_FREE(&stage->slots);
    VEC_FREE(&stage->open_receipts);
}

uint64_t stage_now_us(const struct stage *stage) {
    return world_now_us(stage->cluster->world);
}

int64_t stage_wall_ms(const struct stage *stage) {
    return machine_wall_ms(stage->cluster->client_machine);
}

uint64_t stage_give_up_us(const struct stage *stage) {
    return stage_now_us(stage) + UINT64_C(1000) * (stage->faults ? PATIENCE_MS : SETTLE_MS);
}

void stage_note_clocks(struct stage *stage) {
    for (size_t i = 0; i < stage->cluster->options.node_count; i++) {
        int64_t skew_ms = llabs(machine_wall_ms(stage->cluster->nodes[i].machine) - stage_wall_ms(stage));
        if (skew_ms > stage->skew_ms) stage->skew_ms = skew_ms;
    }
}

bool stage_may_hide(const struct stage *stage) {
    return stage->hidden_count < MOST_HIDDEN;
}

bool stage_may_go_bare(const struct stage *stage) {
    return stage->bare_count < MOST_BARE;
}

struct receipt stage_add_receipt(struct stage *stage, uint32_t db, key_set keys, struct buf *lines) {
    struct receipt receipt = {.number = ++stage->last_receipt, .db = db, .pipeline = stage->last_pipeline};
    while (receipt.slot < stage->slots.count && stage->slots.items[receipt.slot]) receipt.slot++;
    if (receipt.slot == stage->slots.count) *VEC_PUSH(&stage->slots) = false;
    stage->slots.items[receipt.slot] = true;
    const char *name = stage->menu.names[__builtin_ctz(keys)];
    snprintf(receipt.name, sizeof receipt.name, name[0] == '{' ? "%s-r%u" : "{%s}r%u", name, receipt.slot);
    buf_printf(lines, "SET %s %" PRIu64 "\n", receipt.name, receipt.number);
    return receipt;
}

void add_briefly(struct buf *out, struct slice text) {
    char *at = buf_reserve(out, BRIEF_BYTES);
    const char *end = at + BRIEF_BYTES;
    for (size_t i = 0; i < text.len && at < end; i++) {
        if (text.data[i] != '_') *at++ = text.data[i] < ' ' ? ' ' : text.data[i];
    }
    out->len = (size_t)(at - out->data);
    if (at == end) buf_add_slice(out, SLICE("... "));
}

static bool begins(const char *text, const char *start) {
    return strncmp(text, start, strlen(start)) == 0;
}

enum outcome outcome_of_reply(const char *reply) {
    if (begins(reply, "-ERR outcome unknown")) return OUTCOME_UNKNOWN;
    return begins(reply, "-ERR unavailable") || begins(reply, "-ERR no space") ? OUTCOME_REFUSED
                                                                               : OUTCOME_DONE;
}

size_t stage_record(struct stage *stage, struct operation *operation, enum outcome outcome, const char *reply,
                    const struct receipt *receipt) {
    stage_note_clocks(stage);
    operation->outcome = outcome;
    operation->earliest_wall_ms -= stage->skew_ms + CLOCK_SLACK_MS;
    operation->latest_wall_ms = stage_wall_ms(stage) + stage->skew_ms + CLOCK_SLACK_MS;
    if (outcome == OUTCOME_UNKNOWN) {
        operation->returned_us = UINT64_MAX;
        operation->latest_wall_ms = INT64_MAX;
        operation->earliest_wall_ms = 0;
        stage->hidden_count += receipt->number == 0 && operation_can_hide(operation);
    }
    buf_add_slice(&operation->text, SLICE("-> "));
    add_briefly(&operation->text, slice_of(reply));
    world_note(stage->cluster->world, "client %.*s (sent at %.6f)", (int)operation->text.len,
               operation->text.data, (double)operation->called_us / 1e6);
    stage->totals.done += outcome == OUTCOME_DONE;
    stage->totals.refused += outcome == OUTCOME_REFUSED;
    stage->totals.unknown += outcome == OUTCOME_UNKNOWN;
    size_t index = history_add(&stage->history, operation);
    if (receipt->number != 0 && outcome == OUTCOME_UNKNOWN) {
        struct receipt *open = VEC_PUSH(&stage->open_receipts);
        *open = *receipt;
        open->operation = index;
    } else if (receipt->number != 0) {
        stage->slots.items[receipt->slot] = false;
    }
    return index;
}

/* Rule T4: those of one pipeline that took effect did so in order. */
static void follow_pipeline(struct stage *stage, size_t index) {
    const struct receipt *receipts = stage->open_receipts.items;
    struct operation *operations = stage->history.operations.items;
    struct operation *operation = &operations[receipts[index].operation];
    for (size_t i = 0; i < index; i++) {
        const struct operation *earlier = &operations[receipts[i].operation];
        if (receipts[i].pipeline != receipts[index].pipeline || earlier->outcome != OUTCOME_CONFIRMED)
            continue;
        if (operation->follows == NO_OPERATION || operation->follows < receipts[i].operation) {
            operation->follows = receipts[i].operation;
        }
    }
}

void stage_read_receipts(struct stage *stage) {
    if (stage->open_receipts.count == 0) return;
    struct client *client = client_new(stage->cluster, 0);
    for (size_t i = 0; i < stage->open_receipts.count; i++) {
        const struct receipt *receipt = &stage->open_receipts.items[i];
        client_send(client, "SELECT %u\nGET %s", receipt->db, receipt->name);
    }
    for (size_t i = 0; i < stage->open_receipts.count; i++) {
        const struct receipt *receipt = &stage->open_receipts.items[i];
        struct operation *operation = &stage->history.operations.items[receipt->operation];
        client_wait(client, SETTLE_MS);
        const char *reply = client_wait(client, SETTLE_MS);
        uint64_t number = strtoull(reply, NULL, 10);
        if (number > receipt->number || (number == 0 && strcmp(reply, "nil") != 0)) {
            cluster_fail(stage->cluster, "receipt %" PRIu64 " reads: %s", receipt->number, reply);
        }
        operation->outcome = number == receipt->number ? OUTCOME_CONFIRMED : OUTCOME_REFUSED;
        operation->returned_us = stage_now_us(stage);
        follow_pipeline(stage, i);
        stage->slots.items[receipt->slot] = false;
    }
    stage->open_receipts.count = 0;
    client_free(client);
    /* A read sent in this same instant would count as concurrent with the operations just confirmed. */
    cluster_run(stage->cluster, 1);
}
