#include "tests/sim/archivist.h"

#include "base/check.h"
#include "node/backup/saver.h"
#include "tests/sim/client.h"
#include "tests/sim/wire.h"

#define READ_PATIENCE_US (UINT64_C(1000) * 20000)
#define WORDS_MAX 8

struct archivist {
    struct stage *stage;
    uint32_t think_ms, dawdle_one_in;
    struct client *client; /* NULL between backups. */
    struct saver *saver;
    bool reply_due;
    uint64_t act_at_us;
    uint64_t called_us, returned_us;
    struct archive_writer writer;
    struct buf file;
};

static void write_file(void *ctx, struct slice bytes) {
    buf_add_slice(&((struct archivist *)ctx)->file, bytes);
}

struct archivist *archivist_new(struct stage *stage, struct dice *dice) {
    struct archivist *archivist = NEW(struct archivist);
    *archivist = (struct archivist){
        .stage = stage,
        .think_ms = dice_scale(dice, 200, 2000),
        .dawdle_one_in = dice_scale(dice, 2, 30),
        .writer = {.write = write_file, .ctx = archivist, .frame_bytes = dice_scale(dice, 64, 4096)}};
    return archivist;
}

void archivist_leave(struct archivist *archivist) {
    if (archivist->client == NULL) return;
    client_free(archivist->client);
    saver_free(archivist->saver);
    archivist->client = NULL;
    archivist->reply_due = false;
    archivist->act_at_us = stage_now_us(archivist->stage) +
                           dice_below(&archivist->stage->dice, UINT64_C(1000) * archivist->think_ms);
}

void archivist_free(struct archivist *archivist) {
    archivist_leave(archivist);
    archive_writer_free(&archivist->writer);
    buf_free(&archivist->file);
    free(archivist);
}

static const struct hash_secret secret = {{1}};

static bool load_file(struct slice file, struct step *step, struct err *err) {
    struct archive_progress progress = {0};
    while (!progress.ended) {
        struct frame frame;
        struct archive_contents contents;
        if (frame_read(&file, &frame, err) != 0 || archive_take_frame(&progress, &frame, &contents, err) != 0)
            return false;
        struct piece piece;
        for (struct unpacker in = unpacker_of(contents.pieces); unpack_more(&in);) {
            if (!piece_read(&in, &piece) || !step_put_piece(step, &piece)) return false;
        }
        changes_keep(step->changes);
    }
    return file.len == 0;
}

/* The step's clock stands at 0, so that it shows a key that has expired but was not yet deleted. */
static bool read_key(struct stage *stage, struct step step, enum order_kind kind, uint32_t key,
                     struct operation *operation) {
    struct buf line = {0}, result = {0};
    struct order order = order_read(&stage->menu, kind, 1U << key, &line);
    struct slice argv[WORDS_MAX];
    line.data[line.len - 1] = '\0';
    for (char *rest = line.data; rest != NULL;) argv[step.argc++] = slice_of(strsep(&rest, " "));
    step.argv = argv;
    step.db = (stage->menu.keys[0] >> key & 1) == 0;
    step.key = slice_of(stage->menu.names[key]);
    step.hash = key_hash(&secret, step.db, step.key);
    step.result = &result;
    commands_run_step(&step);
    struct slice reply = buf_slice(&result);
    if (kind == ORDER_GET) {
        line.len = 0;
        wire_describe(&line, reply);
        buf_printf(&operation->text, "%s=", stage->menu.names[key]);
        add_briefly(&operation->text, buf_slice(&line));
        buf_printf(&operation->text, " ");
    }
    bool understood = order_interpret(&stage->menu, &order, &reply, &stage->history, operation);
    buf_free(&line);
    buf_free(&result);
    return understood;
}

static void record_file(struct archivist *archivist) {
    struct stage *stage = archivist->stage;
    struct step step = {.segment = segment_new(0, &secret), .changes = changes_new()};
    struct operation operation = {
        .called_us = archivist->called_us, .returned_us = archivist->returned_us, .follows = NO_OPERATION};
    struct err err = {.text = "a key is malformed"};
    buf_printf(&operation.text, "a backup: ");
    bool intact = load_file(buf_slice(&archivist->file), &step, &err);
    for (uint32_t key = 0; intact && key < stage->menu.key_count; key++) {
        intact = read_key(stage, step, ORDER_GET, key, &operation) &&
                 read_key(stage, step, ORDER_DEADLINE, key, &operation);
    }
    if (!intact) cluster_fail(stage->cluster, "a finished backup cannot be loaded: %s", err.text);
    REACHED(stage->cluster->client_io, "a backup is finished and checked");
    stage_record(stage, &operation, OUTCOME_DONE, "saved", &(struct receipt){0});
    changes_keep(step.changes);
    changes_free(step.changes);
    segment_free(step.segment);
}

static void ask(struct archivist *archivist) {
    client_send(archivist->client, "%s", saver_command(archivist->saver));
    archivist->reply_due = true;
    archivist->act_at_us = stage_now_us(archivist->stage) + READ_PATIENCE_US;
}

static void give_up(struct archivist *archivist, const char *why) {
    world_note(archivist->stage->cluster->world, "a backup fails: %s", why);
    if (!archivist->stage->faults)
        cluster_fail(archivist->stage->cluster, "a backup fails without a fault: %s", why);
    archivist_leave(archivist);
}

static void on_change(void *ctx) {
    struct archivist *archivist = ctx;
    struct stage *stage = archivist->stage;
    struct slice reply;
    struct wire_item item;
    struct err err;
    if (!client_take(archivist->client, &reply) || !wire_take_item(&reply, &item)) {
        if (client_closed(archivist->client)) give_up(archivist, "the connection has ended");
        return;
    }
    if (archivist->returned_us == 0) archivist->returned_us = stage_now_us(stage);
    archivist->reply_due = false;
    if (saver_take(archivist->saver, item.type == '-', item.text, &err) != 0) {
        give_up(archivist, err.text);
    } else if (saver_command(archivist->saver) == NULL) {
        record_file(archivist);
        archivist_leave(archivist);
    } else if (dice_one_in(&stage->dice, archivist->dawdle_one_in)) {
        /* So that checkpoints and faults come between the point and the reading. */
        archivist->act_at_us = stage_now_us(stage) + UINT64_C(1000) * dice_scale(&stage->dice, 10, 400);
    } else {
        ask(archivist);
    }
}

void archivist_tick(struct archivist *archivist) {
    struct stage *stage = archivist->stage;
    if (stage->resting || stage_now_us(stage) < archivist->act_at_us) return;
    if (archivist->reply_due) {
        give_up(archivist, "no reply");
        return;
    }
    if (archivist->client == NULL) {
        archivist->client =
            client_new(stage->cluster, dice_below(&stage->dice, stage->cluster->options.node_count));
        client_watch(archivist->client, on_change, archivist);
        archivist->saver = saver_new(stage->cluster->client_io, &archivist->writer);
        archivist->file.len = 0;
        archivist->called_us = stage_now_us(stage);
        archivist->returned_us = 0;
    }
    ask(archivist);
}
