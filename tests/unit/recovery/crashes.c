/* A random workload, with a fault at each of its disk operations in turn. What comes back must be the state
 * after some turn, no earlier than the last one that was durable. */
#include "tests/unit/recovery/rig.h"

#include <inttypes.h>

#define MAX_POSITION 400
#define TURNS 60

struct model_copy {
    uint64_t epoch; /* Of the next record. */
    uint64_t image, stamp, committed, last;
    uint16_t epochs[MAX_POSITION + 1];
};

/* The state at the end of a turn. The global log counts the turns. */
struct model {
    struct model_copy copies[RIG_SEGMENTS];
    uint64_t ticket;
};

struct trial {
    struct rig *rig;
    char name[80];
    struct model now;
    VEC(struct model) history;
    uint64_t durable; /* The last turn that is known to be. */
    uint64_t turns_left;
    uint32_t draft_segment;
    bool fills_disk;
};

static uint64_t roll(const struct trial *trial, uint64_t bound) {
    return world_random(trial->rig->world, bound);
}

static struct log_id id_at(const struct model_copy *copy, uint64_t position) {
    return ID(copy->epochs[position], position);
}

static struct segment *segment_at(const struct trial *trial, uint32_t index, uint64_t upto) {
    struct segment *segment = segment_new(index, &trial->rig->secret);
    for (uint64_t position = 1; position <= upto; position++)
        segment_apply(segment, id_at(&trial->now.copies[index], position));
    return segment;
}

static void append(struct trial *trial, uint32_t segment) {
    struct model_copy *copy = &trial->now.copies[segment];
    uint64_t after = copy->last;
    if (copy->epoch == 0 || roll(trial, 6) == 0) {
        copy->epoch++;
        after = copy->committed + roll(trial, copy->last - copy->committed + 1);
    }
    uint64_t last = min_u64(after + 1 + roll(trial, 12), MAX_POSITION);
    if (last == after) return;
    if (roll(trial, 2) == 0)
        rig_append(trial->rig, segment, copy->epoch, after + 1, last);
    else
        cr_assert_eq(rig_receive(trial->rig, segment, id_at(copy, after), copy->epoch, last), COPY_APPENDED);
    for (copy->last = after; copy->last < last;) copy->epochs[++copy->last] = (uint16_t)copy->epoch;
}

static void drive_draft(struct trial *trial, uint32_t segment) {
    struct rig *rig = trial->rig;
    struct model_copy *copy = &trial->now.copies[segment];
    if (rig->draft == NULL) {
        copy->committed += roll(trial, 3) == 0 ? copy->last - copy->committed
                                               : roll(trial, copy->last - copy->committed + 1);
        struct segment *source = segment_at(trial, segment, copy->committed);
        rig_draft_of(rig, source, id_at(copy, copy->committed));
        segment_free(source);
        trial->draft_segment = segment;
    } else if (draft_state(rig->draft) == DRAFT_DURABLE) {
        draft_publish(rig->draft);
    } else if (draft_state(rig->draft) >= DRAFT_PUBLISHED) {
        rig_drop_draft(rig);
    }
}

static void act(struct trial *trial) {
    struct rig *rig = trial->rig;
    uint32_t segment = (uint32_t)roll(trial, RIG_SEGMENTS);
    uint64_t dice = roll(trial, 100);
    if (dice < 2 && (rig->draft == NULL || trial->draft_segment != segment)) {
        copy_reset(rig->storage, segment);
        trial->now.copies[segment] = (struct model_copy){.epoch = trial->now.copies[segment].epoch};
    } else if (dice < 40) {
        drive_draft(trial, segment);
    } else if (dice < 50 && trial->fills_disk) {
        disk_set_free(rig->machine, roll(trial, 3) == 0 ? MIB : roll(trial, 3) * roll(trial, 2000));
    } else if (!storage_congested(rig->storage)) {
        append(trial, segment);
    }
}

/* When a draft becomes the image is the storage's choice. */
static void adopt_image(struct trial *trial) {
    struct model_copy *copy = &trial->now.copies[trial->draft_segment];
    const struct copy_summary *summary = copy_summary(trial->rig->storage, trial->draft_segment);
    if (summary->image_stamp == copy->stamp) return;
    cr_assert_not_null(trial->rig->draft, "%s", trial->name);
    copy->stamp = summary->image_stamp;
    copy->image = copy->committed;
}

static void on_turn(struct rig *rig) {
    struct trial *trial = rig->ctx;
    while (trial->durable < rig->count &&
           trial->history.items[trial->durable + 1].ticket <= storage_durable(rig->storage))
        trial->durable++;
    adopt_image(trial);
    if (trial->turns_left > 0 && roll(trial, 2) == 0) {
        trial->turns_left--;
        for (uint64_t n = 1 + roll(trial, 3); n > 0; n--) act(trial);
    }
    if (storage_ticket(rig->storage) == trial->now.ticket) return;
    rig_count(rig);
    trial->now.ticket = storage_ticket(rig->storage);
    *VEC_PUSH(&trial->history) = trial->now;
}

static bool work_is_over(void *ctx) {
    const struct trial *trial = ctx;
    return !machine_running(trial->rig->machine) || trial->turns_left == 0;
}

static void work(struct trial *trial, uint64_t turns) {
    trial->turns_left = turns;
    cr_assert(world_run_until(trial->rig->world, work_is_over, trial, 60000));
    world_run(trial->rig->world, 100);
}

static void check_copy(struct trial *trial, uint32_t segment) {
    struct rig *rig = trial->rig;
    const struct model_copy *copy = &trial->now.copies[segment];
    const struct copy_summary *summary = copy_summary(rig->storage, segment);
    cr_assert(log_id_equal(summary->last, id_at(copy, copy->last)) &&
                  log_id_equal(summary->image, id_at(copy, copy->image)) &&
                  summary->image_stamp == copy->stamp,
              "%s", trial->name);

    struct buf expected = {0};
    struct buf found = {0};
    for (uint64_t position = copy->image + 1; position <= copy->last; position++)
        frame_add(&expected, id_at(copy, position));
    cr_assert_eq(rig_read_log(rig, segment, copy->image, UINT64_MAX, SIZE_MAX, &found), ERR_NONE, "%s: %s",
                 trial->name, rig->err.text);
    cr_assert(slice_equal(buf_slice(&found), buf_slice(&expected)), "%s", trial->name);
    buf_free(&expected);
    buf_free(&found);

    struct segment *recovered = rig_recover(rig, segment, id_at(copy, copy->image), NULL, 0);
    struct segment *replayed = segment_at(trial, segment, copy->image);
    cr_assert(recovered != NULL && segments_agree(rig, recovered, replayed), "%s: %s", trial->name,
              rig->err.text);
    segment_free(recovered);
    segment_free(replayed);
}

/* False if a fault that was set beforehand ends the start. */
static bool start(struct trial *trial) {
    struct rig *rig = trial->rig;
    trial->turns_left = 0;
    disk_set_free(rig->machine, MIB);
    if (rig_try_start(rig) != 0) {
        cr_assert_eq(rig->err.code, ERR_IO, "%s: %s", trial->name, rig->err.text);
        return false;
    }
    cr_assert(rig->count >= trial->durable && rig->count < trial->history.count, "%s", trial->name);
    trial->durable = rig->count;
    trial->history.count = rig->count + 1;
    trial->now = trial->history.items[rig->count];
    trial->now.ticket = storage_ticket(rig->storage);
    return true;
}

static void start_and_check(struct trial *trial) {
    cr_assert(start(trial), "%s", trial->name);
    for (uint32_t segment = 0; segment < RIG_SEGMENTS; segment++) check_copy(trial, segment);
}

enum fault_kind {
    POWER_CUT,
    KILL,
    FAILED_FLUSH,
};

static void set_fault(const struct trial *trial, enum fault_kind kind, uint64_t nth) {
    if (kind == FAILED_FLUSH)
        disk_fail_flush(trial->rig->machine, nth);
    else
        machine_crash_at(trial->rig->machine, nth, kind == KILL ? CRASH_KILL : CRASH_POWER);
}

/* Returns false if the workload ends before its `nth` operation. */
static bool run_trial(uint64_t seed, enum fault_kind kind, uint64_t nth, bool fills_disk) {
    struct rig *rig = rig_blank(seed);
    struct trial trial = {.rig = rig, .fills_disk = fills_disk};
    (void)snprintf(trial.name, sizeof trial.name, "seed %" PRIu64 ", operation %" PRIu64, seed, nth);
    *VEC_PUSH(&trial.history) = trial.now;
    rig->options.journal_file_bytes = 12 * KIB;
    rig->on_turn = on_turn;
    rig->ctx = &trial;
    cr_assert_eq(rig_create(rig), 0);

    set_fault(&trial, kind, nth);
    if (start(&trial)) work(&trial, TURNS);
    bool struck = !machine_running(rig->machine);
    set_fault(&trial, kind, 0);
    machine_crash(rig->machine, CRASH_KILL);

    /* A power cut in or soon after the next start shows what that trusted too early. */
    set_fault(&trial, POWER_CUT, 1 + roll(&trial, 40));
    if (start(&trial)) work(&trial, TURNS / 4);
    machine_crash(rig->machine, CRASH_POWER);

    start_and_check(&trial);
    work(&trial, TURNS / 4);
    for (uint32_t segment = 0; segment < RIG_SEGMENTS; segment++) check_copy(&trial, segment);
    machine_crash(rig->machine, CRASH_POWER);
    start_and_check(&trial);

    free(trial.history.items);
    rig_free(rig);
    return struck;
}

static void strike_everywhere(uint64_t seed, enum fault_kind kind, bool fills_disk) {
    uint64_t nth = 1;
    while (run_trial(seed, kind, nth, fills_disk)) nth++;
    cr_assert_gt(nth, 30, "the workload is too short to mean much");
}

/* REDOUBT_TEST_SEEDS asks for a longer search. */
static void strike_with_each_seed(enum fault_kind kind, bool fills_disk) {
    const char *wanted = getenv("REDOUBT_TEST_SEEDS");
    uint64_t seeds = wanted != NULL ? strtoull(wanted, NULL, 10) : 1;
    for (uint64_t seed = 1; seed <= seeds; seed++) strike_everywhere(10 * seed + kind, kind, fills_disk);
}

TestSuite(crashes, .timeout = RIG_TIMEOUT_SECONDS);

Test(crashes, a_power_cut_at_any_disk_operation_keeps_a_prefix_with_all_that_was_durable) {
    strike_with_each_seed(POWER_CUT, false);
}

Test(crashes, so_does_a_kill_at_any_disk_operation) {
    strike_with_each_seed(KILL, false);
}

Test(crashes, so_does_any_failed_flush) {
    strike_with_each_seed(FAILED_FLUSH, false);
}

Test(crashes, so_does_a_power_cut_while_the_disk_fills_and_empties) {
    strike_with_each_seed(POWER_CUT, true);
}

Test(crashes, a_storage_whose_creation_was_cut_short_can_be_created_again) {
    bool struck = true;
    for (uint64_t nth = 1; struck; nth++) {
        struct rig *rig = rig_blank(nth);
        machine_crash_at(rig->machine, nth, CRASH_POWER);
        struck = rig_create(rig) != 0;
        if (struck) cr_assert_eq(rig_create(rig), 0, "%s", rig->err.text);
        rig_restart(rig, CRASH_POWER);
        cr_assert(!rig->saw_torn);
        rig_free(rig);
    }
}
