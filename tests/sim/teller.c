#include "tests/sim/teller.h"

#include "tests/sim/model.h"
#include "tests/sim/wire.h"

#define MOST_STATEMENTS 9
#define CHECKPOINT_ONE_IN 25
#define LEAVE_ONE_IN 60

static void record(struct teller *teller, struct operation *operation, enum outcome outcome,
                   const char *reply, const struct receipt *receipt) {
    operation->follows = teller->last_done;
    size_t index = stage_record(teller->stage, operation, outcome, reply, receipt);
    if (outcome == OUTCOME_DONE) teller->last_done = index;
}

static void record_view(struct teller *teller) {
    const struct operation *whole = &teller->operation;
    struct operation view = {.rolled_back = true,
                             .called_us = whole->called_us,
                             .returned_us = whole->returned_us,
                             .earliest_wall_ms = whole->earliest_wall_ms};
    if (whole->actions.count == 0) return;
    for (size_t i = 0; i < whole->actions.count; i++) *VEC_PUSH(&view.actions) = whole->actions.items[i];
    buf_add_slice(&view.text, buf_slice(&whole->text));
    record(teller, &view, OUTCOME_DONE, "(what it saw)", &(struct receipt){0});
}

static void end_transaction(struct teller *teller, enum outcome outcome, const char *reply) {
    if (outcome != OUTCOME_DONE) record_view(teller);
    teller->operation.returned_us = stage_now_us(teller->stage);
    record(teller, &teller->operation, outcome, reply, &teller->receipt);
    teller->stage->bare_count -= teller->bare && outcome != OUTCOME_UNKNOWN;
    teller->open = false;
}

static bool waits(const struct teller *teller) {
    return teller->answered < teller->sent.count;
}

void teller_leave(struct teller *teller) {
    if (teller->open) {
        bool committing =
            waits(teller) && teller->sent.items[teller->answered].kind == STATEMENT_COMMIT && !teller->doomed;
        end_transaction(teller, committing ? OUTCOME_UNKNOWN : OUTCOME_REFUSED, REPLY_CLOSED);
    }
    client_free(teller->client);
    client_free(teller->admin);
    teller->client = teller->admin = NULL;
    teller->answered = 0;
    teller->act_at_us = stage_now_us(teller->stage) + dice_below(&teller->stage->dice, 100000);
    VEC_FREE(&teller->sent);
}

/* For a statement that was not turned down. */
static bool interpret(struct teller *teller, const struct statement *statement, struct slice reply) {
    struct operation *operation = &teller->operation;
    operation->returned_us = stage_now_us(teller->stage);
    if (statement->kind == STATEMENT_ORDER) {
        return order_interpret(&teller->stage->menu, &statement->order, &reply, &teller->stage->history,
                               operation);
    }
    if (statement->kind == STATEMENT_SAVEPOINT || statement->kind == STATEMENT_ROLLBACK_TO) {
        *VEC_PUSH(&operation->actions) =
            (struct action){.kind = statement->kind == STATEMENT_SAVEPOINT ? ACTION_SAVE : ACTION_RESTORE,
                            .savepoint = statement->savepoint};
    }
    return slice_equal(reply, SLICE("+OK\r\n"));
}

static void take_reply(struct teller *teller, struct slice reply) {
    struct stage *stage = teller->stage;
    const struct statement *statement = &teller->sent.items[teller->answered++];
    struct buf text = {0};
    wire_describe(&text, reply);
    bool aborted = strncmp(text.data, "-ABORTED", strlen("-ABORTED")) == 0;
    enum outcome outcome = aborted ? OUTCOME_REFUSED : outcome_of_reply(text.data);
    bool sound;
    if (statement->kind == STATEMENT_ROLLBACK) {
        sound = strcmp(text.data, "OK") == 0;
    } else if (outcome == OUTCOME_DONE) {
        sound = !teller->doomed && interpret(teller, statement, reply);
    } else {
        sound = (aborted || stage->faults) && statement->kind != STATEMENT_BEGIN &&
                (outcome == OUTCOME_REFUSED || (statement->kind == STATEMENT_COMMIT && !teller->doomed));
        teller->doomed = true;
    }
    if (!sound) {
        cluster_fail(stage->cluster, "an unexpected reply%s: %.*s-> %s",
                     stage->faults ? "" : " without faults", (int)teller->operation.text.len,
                     teller->operation.text.data, text.data);
    }
    if (statement->kind >= STATEMENT_COMMIT) {
        end_transaction(teller, statement->kind == STATEMENT_COMMIT ? outcome : OUTCOME_REFUSED, text.data);
    } else {
        buf_add_slice(&teller->operation.text, SLICE("<"));
        add_briefly(&teller->operation.text, buf_slice(&text));
        buf_add_slice(&teller->operation.text, SLICE("> "));
    }
    buf_free(&text);
}

static void act(struct teller *teller);

static void think(struct teller *teller) {
    struct stage *stage = teller->stage;
    teller->act_at_us = stage_now_us(stage);
    if (!teller->open) {
        teller->act_at_us += dice_below(&stage->dice, teller->think_ms * 2000);
    } else if (!teller->has_paused && dice_one_in(&stage->dice, CHECKPOINT_ONE_IN)) {
        client_free(teller->admin);
        teller->admin = client_new(stage->cluster, teller->node);
        client_send(teller->admin, "REDOUBT CHECKPOINT");
        teller->has_paused = true;
        teller->act_at_us += dice_scale(&stage->dice, 5000, 80000);
    } else if (!dice_one_in(&stage->dice, 8)) {
        act(teller);
    }
}

static void on_change(void *ctx) {
    struct teller *teller = ctx;
    struct cluster *cluster = teller->stage->cluster;
    struct slice reply;
    while (client_take(teller->client, &reply)) {
        if (!waits(teller)) {
            cluster_fail(cluster, "n%zu sent a reply to no command", teller->node + 1);
            return;
        }
        take_reply(teller, reply);
    }
    if (client_closed(teller->client)) {
        if (!teller->stage->faults) cluster_fail(cluster, "n%zu closed a connection", teller->node + 1);
        teller_leave(teller);
    } else if (!waits(teller)) {
        think(teller);
    }
}

static void add(struct teller *teller, enum statement_kind kind, uint32_t savepoint, struct buf *lines) {
    static const char *const words[] = {[STATEMENT_BEGIN] = "BEGIN",
                                        [STATEMENT_SAVEPOINT] = "SAVEPOINT s",
                                        [STATEMENT_ROLLBACK_TO] = "ROLLBACK TO s",
                                        [STATEMENT_COMMIT] = "COMMIT",
                                        [STATEMENT_ROLLBACK] = "ROLLBACK"};
    *VEC_PUSH(&teller->sent) = (struct statement){.kind = kind, .savepoint = savepoint};
    bool named = kind == STATEMENT_SAVEPOINT || kind == STATEMENT_ROLLBACK_TO;
    buf_printf(lines, "%s%.*u\n", words[kind], named, savepoint);
}

static void add_begin(struct teller *teller, struct buf *lines) {
    struct stage *stage = teller->stage;
    if (teller->client == NULL) {
        teller->node = dice_below(&stage->dice, stage->cluster->options.node_count);
        teller->client = client_new(stage->cluster, teller->node);
        teller->last_done = NO_OPERATION;
        client_watch(teller->client, on_change, teller);
    }
    teller->open = true;
    teller->doomed = teller->has_paused = teller->bare = false;
    teller->will_commit = !dice_one_in(&stage->dice, 4);
    teller->statements_left = dice_between(&stage->dice, 1, MOST_STATEMENTS);
    teller->savepoint_count = 0;
    teller->receipt = (struct receipt){0};
    teller->operation =
        (struct operation){.called_us = stage_now_us(stage), .earliest_wall_ms = stage_wall_ms(stage)};
    buf_printf(&teller->operation.text, "t%zu on n%zu: ", teller->number, teller->node + 1);
    add(teller, STATEMENT_BEGIN, 0, lines);
}

static void add_statement(struct teller *teller, struct buf *lines) {
    struct stage *stage = teller->stage;
    teller->statements_left--;
    if (teller->savepoint_count < MODEL_SAVEPOINTS && dice_one_in(&stage->dice, 5)) {
        add(teller, STATEMENT_SAVEPOINT, teller->savepoint_count++, lines);
    } else if (teller->savepoint_count > 0 && dice_one_in(&stage->dice, 3)) {
        teller->savepoint_count = dice_between(&stage->dice, 1, teller->savepoint_count);
        add(teller, STATEMENT_ROLLBACK_TO, teller->savepoint_count - 1, lines);
    } else {
        struct order_context context = {
            .in_transaction = true, .freedom = ERRAND_CHOOSES, .wall_ms = stage_wall_ms(stage)};
        struct order order = order_draw(&stage->menu, &stage->dice, &context, lines);
        *VEC_PUSH(&teller->sent) = (struct statement){.kind = STATEMENT_ORDER, .order = order};
    }
}

/* COMMIT goes alone, so that all that it may commit is known. What the checker could not afford to search for
 * is rolled back. */
static void add_ending(struct teller *teller, struct buf *lines) {
    struct stage *stage = teller->stage;
    if (teller->will_commit && teller->receipt.number == 0 && operation_can_hide(&teller->operation)) {
        if (stage->menu.has_receipts) {
            stage->last_pipeline++;
            teller->receipt = stage_add_receipt(stage, 0, operation_keys(&teller->operation), lines);
            *VEC_PUSH(&teller->sent) = (struct statement){STATEMENT_ORDER, .order = {ORDER_RECEIPT}};
            return;
        }
        teller->will_commit = teller->bare = stage_may_hide(stage) && stage_may_go_bare(stage);
        stage->bare_count += teller->bare;
    }
    add(teller, teller->will_commit ? STATEMENT_COMMIT : STATEMENT_ROLLBACK, 0, lines);
}

static void act(struct teller *teller) {
    struct stage *stage = teller->stage;
    struct buf lines = {0};
    if (!teller->open && stage->resting) return;
    teller->sent.count = teller->answered = 0;
    teller->act_at_us = stage_give_up_us(stage);
    if (!teller->open) add_begin(teller, &lines);
    if (teller->statements_left == 0) add_ending(teller, &lines);
    for (uint32_t count = dice_scale(&stage->dice, 1, 4); count > 0 && teller->statements_left > 0; count--) {
        add_statement(teller, &lines);
    }
    add_briefly(&teller->operation.text, buf_slice(&lines));
    client_send_lines(teller->client, buf_slice(&lines));
    buf_free(&lines);
    if (dice_one_in(&stage->dice, LEAVE_ONE_IN)) teller_leave(teller);
}

void teller_tick(struct teller *teller) {
    struct stage *stage = teller->stage;
    if (stage_now_us(stage) < teller->act_at_us) return;
    if (!waits(teller)) {
        act(teller);
        return;
    }
    if (!stage->faults) {
        cluster_fail(stage->cluster, "no reply, without faults, to %.*s", (int)teller->operation.text.len,
                     teller->operation.text.data);
    }
    teller_leave(teller);
}
