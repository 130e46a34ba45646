#include "tests/sim/workload.h"

#include "tests/sim/actor.h"
#include "tests/sim/archivist.h"
#include "tests/sim/checker.h"
#include "tests/sim/crew.h"
#include "tests/sim/press.h"
#include "tests/sim/teller.h"

#define MOST_ACTORS 9
#define MOST_STARING 3
#define MOST_TELLERS 3
#define RECEIPT_BYTES 40

struct workload {
    struct stage stage;
    size_t actor_count, teller_count;
    struct actor actors[MOST_ACTORS];
    struct teller tellers[MOST_TELLERS];
    struct press *press;
    struct archivist *archivist; /* NULL in half of the seeds. */
    struct crew *crew;           /* NULL where a FLUSHALL would take its jobs. */
};

static void on_tick(void *ctx) {
    struct workload *workload = ctx;
    for (size_t i = 0; i < workload->actor_count; i++) actor_tick(&workload->actors[i]);
    for (size_t i = 0; i < workload->teller_count; i++) teller_tick(&workload->tellers[i]);
    press_tick(workload->press);
    if (workload->archivist != NULL) archivist_tick(workload->archivist);
    if (workload->crew != NULL) crew_tick(workload->crew);
}

static struct habits draw_habits(struct dice *dice) {
    return (struct habits){
        .most_units = dice_one_in(dice, 2) ? 1 : dice_between(dice, 2, 6),
        .multi_one_in = dice_between(dice, 2, 12),
        .script_one_in = dice_between(dice, 1, 6),
        .watch_one_in = dice_one_in(dice, 2) ? 0 : dice_between(dice, 2, 12),
        .leave_one_in = dice_scale(dice, 30, 500),
        .hurry_one_in = dice_between(dice, 2, 4),
        .think_ms = dice_scale(dice, 5, 60),
    };
}

struct workload *workload_new(struct cluster *cluster, struct dice *dice, bool with_flushall) {
    struct workload *workload = NEW(struct workload);
    workload->stage = (struct stage){.cluster = cluster, .dice = {dice_next(dice)}, .resting = true};
    workload->stage.history.shelf = NEW(struct shelf);
    menu_draw(&workload->stage.menu, dice, with_flushall);
    workload->teller_count = dice_between(dice, 0, MOST_TELLERS);
    for (size_t i = 0; i < workload->teller_count; i++) {
        workload->tellers[i] = (struct teller){
            .stage = &workload->stage, .number = i + 1, .think_ms = dice_scale(dice, 10, 100)};
    }
    size_t working = dice_between(dice, 2, MOST_ACTORS - MOST_STARING - (uint32_t)workload->teller_count);
    workload->actor_count = working + dice_between(dice, 0, MOST_STARING);
    for (size_t i = 0; i < workload->actor_count; i++) {
        workload->actors[i] =
            (struct actor){.stage = &workload->stage, .number = i + 1, .habits = draw_habits(dice)};
        workload->actors[i].habits.stares = i >= working;
    }
    workload->press = press_new(&workload->stage, dice, with_flushall);
    if (!with_flushall) workload->crew = crew_new(&workload->stage, dice);
    if (dice_one_in(dice, 2)) workload->archivist = archivist_new(&workload->stage, dice);
    cluster->client_io->watch_loop(cluster->client_io, &(struct io_loop_events){.on_tick = on_tick},
                                   workload);
    return workload;
}

static void leave_all(struct workload *workload) {
    for (size_t i = 0; i < workload->actor_count; i++) actor_leave(&workload->actors[i]);
    for (size_t i = 0; i < workload->teller_count; i++) teller_leave(&workload->tellers[i]);
    if (workload->archivist != NULL) archivist_leave(workload->archivist);
}

void workload_free(struct workload *workload) {
    struct io *io = workload->stage.cluster->client_io;
    io->watch_loop(io, &(struct io_loop_events){0}, NULL);
    leave_all(workload);
    press_free(workload->press);
    if (workload->archivist != NULL) archivist_free(workload->archivist);
    if (workload->crew != NULL) crew_free(workload->crew);
    stage_free(&workload->stage);
    free(workload);
}

void workload_resume(struct workload *workload, bool faults) {
    workload->stage.resting = false;
    workload->stage.faults = faults;
}

static bool all_idle(void *ctx) {
    const struct workload *workload = ctx;
    if (!press_idle(workload->press)) return false;
    for (size_t i = 0; i < workload->actor_count; i++) {
        if (!actor_idle(&workload->actors[i])) return false;
    }
    for (size_t i = 0; i < workload->teller_count; i++) {
        if (workload->tellers[i].open) return false;
    }
    return true;
}

void workload_rest(struct workload *workload) {
    workload->stage.resting = true;
    cluster_run_until(workload->stage.cluster, all_idle, workload, 2 * SETTLE_MS);
    leave_all(workload);
}

void workload_note_clocks(struct workload *workload) {
    stage_note_clocks(&workload->stage);
}

bool workload_check(struct workload *workload) {
    struct stage *stage = &workload->stage;
    stage->faults = false;
    press_check(workload->press);
    if (workload->crew != NULL && !crew_check(workload->crew)) return false;
    stage_read_receipts(stage);
    size_t first_read = stage->history.operations.count;
    actor_read_all(&workload->actors[0]);
    workload_rest(workload);
    if (cluster_failed(stage->cluster)) return false;
    /* As one last operation, the reads leave only one state for the next history to start from. */
    history_merge_from(&stage->history, first_read);
    struct buf why = {0};
    enum verdict verdict = check_history(&stage->history, &stage->history.start, &why);
    if (verdict != VERDICT_SERIALIZABLE) {
        cluster_fail(stage->cluster, "the history %s strictly serializable: %s",
                     verdict == VERDICT_VIOLATED ? "is not" : "could not be shown to be", why.data);
    }
    buf_free(&why);
    history_clear(&stage->history);
    stage->hidden_count = stage->bare_count = 0;
    return !cluster_failed(stage->cluster);
}

struct workload_totals workload_totals(const struct workload *workload) {
    return workload->stage.totals;
}

uint64_t workload_most_bytes(const struct workload *workload) {
    const struct menu *menu = &workload->stage.menu;
    /* A string is a few tokens long, and few tokens are large. */
    return (uint64_t)menu->key_count * (500 + (menu->large_one_in != 0 ? 2 * menu->large_bytes : 0)) +
           CREW_MOST_BYTES + pantry_most_bytes(&menu->pantry) +
           workload->stage.slots.count * menu->key_count * RECEIPT_BYTES;
}
