/* restart.c: the twins' machine, its restarts, and the comparison that follows each. */
#include "tests/unit/textbook/twins.h"

#include "base/limits.h"

#include <inttypes.h>

#define PATIENCE_MS 10000

/* The journal is so small that a short history goes round it several times. */
static const struct storage_options options = {8 * KIB, 64 * KIB, 20, MIB};

static int restore_ledger(void *ctx, struct slice record, struct err *err) {
    struct twins *twins = ctx;
    if (record.len != sizeof twins->ledger) return err_set(err, ERR_CORRUPT, "the record is no ledger");
    memcpy(&twins->ledger, record.data, record.len);
    return 0;
}

static void dump_ledger(void *ctx, storage_emit_fn *emit, void *sink) {
    const struct twins *twins = ctx;
    emit(sink, (struct slice){(const char *)&twins->ledger, sizeof twins->ledger});
}

static void on_torn(void *ctx, struct storage *storage) {
    (void)ctx;
    (void)storage;
}

static void on_tick(void *ctx) {
    storage_tick(((struct twins *)ctx)->storage);
}

static void on_turn(void *ctx) {
    struct twins *twins = ctx;
    if (storage_durable(twins->storage) >= twins->ledger_ticket) twins->acknowledged = twins->ledger;
    storage_flush(twins->storage);
}

static void on_halt(void *ctx) {
    struct twins *twins = ctx;
    for (size_t txn = 1; txn < CLASSIC_TXNS; txn++) {
        if (twins->txns[txn].changes == NULL) continue;
        changes_keep(twins->txns[txn].changes);
        changes_free(twins->txns[txn].changes);
    }
    for (size_t i = 0; i < TWINS_SEGMENTS; i++) {
        draft_free(twins->segments[i].draft);
        if (twins->segments[i].keys != NULL) segment_free(twins->segments[i].keys);
    }
    storage_free(twins->storage);
    twins->storage = NULL;
    memset(twins->txns, 0, sizeof twins->txns);
    memset(twins->lockers, 0, sizeof twins->lockers);
    memset(twins->segments, 0, sizeof twins->segments);
}

struct twins *twins_new(uint64_t seed) {
    struct twins *twins = NEW(struct twins);
    twins->world = world_new(seed);
    twins->machine = world_add_machine(twins->world, "n1");
    snprintf(twins->label, sizeof twins->label, "seed %" PRIu64, seed);
    struct io *io = machine_boot(twins->machine, NULL, NULL);
    struct err err;
    if (storage_create(io, &options, TWINS_SEGMENTS, SLICE(""), &err) != 0) cr_assert_fail("%s", err.text);
    machine_crash(twins->machine, CRASH_KILL);
    if (!twins_restart(twins)) cr_assert_fail("a new store does not start");
    return twins;
}

void twins_free(struct twins *twins) {
    world_free(twins->world);
    VEC_FREE(&twins->pasts);
    free(twins);
}

static bool open_storage(struct twins *twins) {
    static const struct storage_events events = {restore_ledger, dump_ledger, on_torn};
    static const struct io_loop_events loop = {on_tick, on_turn};
    twins->io = machine_boot(twins->machine, on_halt, twins);
    twins->ledger = (struct twin_ledger){0};
    twins->ledger_ticket = 0;
    struct err err;
    int status = storage_open(twins->io, &options, TWINS_SEGMENTS, &events, twins, &twins->storage, &err);
    if (!machine_running(twins->machine)) return twins_run(twins, 1);
    if (status != 0) cr_assert_fail("%s: %s", twins->label, err.text);
    if (twins->ledger.version < twins->acknowledged.version)
        cr_assert_fail("%s: an acknowledged commit is lost", twins->label);
    twins->io->watch_loop(twins->io, &loop, twins);
    return true;
}

/* Its own first restart is cut short at a random step. */
static void restart_oracle(struct twins *twins) {
    if (twins->ledger.version < twins->pasts.count)
        twins->classic = twins->pasts.items[twins->ledger.version];
    twins->pasts.count = twins->ledger.version;
    if (!classic_restart(&twins->classic, world_random(twins->world, 12)))
        classic_restart(&twins->classic, SIZE_MAX);
}

static void take_segment(void *ctx, struct segment *segment, const struct err *err) {
    struct twins *twins = ctx;
    if (err != NULL) cr_assert_fail("%s: %s", twins->label, err->text);
    twins->segments[segment_index(segment)].keys = segment;
}

static bool recovery_has_ended(void *ctx) {
    const struct twins *twins = ctx;
    for (size_t i = 0; i < TWINS_SEGMENTS; i++) {
        if (twins->segments[i].keys == NULL) return !machine_running(twins->machine);
    }
    return true;
}

/* A restart aborts what was undecided (rule F3). */
static bool recover_segments(struct twins *twins) {
    struct txn_id aborted[CLASSIC_TXNS];
    size_t count = 0;
    for (size_t txn = 1; txn < CLASSIC_TXNS; txn++) {
        if (twins->ledger.undecided[txn] != 0) aborted[count++] = (struct txn_id){1, txn};
    }
    for (uint32_t i = 0; i < TWINS_SEGMENTS; i++) {
        struct recovery_request request = {.segment = i,
                                           .committed = twins->ledger.committed[i],
                                           .aborted = aborted,
                                           .aborted_count = count,
                                           .secret = &twins_secret,
                                           .urgent = true};
        copy_recover(twins->storage, &request, take_segment, twins);
    }
    if (!world_run_until(twins->world, recovery_has_ended, twins, PATIENCE_MS))
        cr_assert_fail("%s: recovery does not end", twins->label);
    return twins_run(twins, 1);
}

static void compare(const struct twins *twins) {
    uint64_t keys[LIMIT_DATABASES] = {0}, expiring[LIMIT_DATABASES] = {0};
    for (size_t i = 0; i < TWINS_SEGMENTS; i++) segment_add_counts(twins->segments[i].keys, keys, expiring);
    for (size_t key = 0; key < CLASSIC_PAGES; key++) {
        struct content found = twins_get(twins, key), wanted = twins->classic.cache[key].content;
        keys[0] -= wanted.text[0] != '\0';
        expiring[0] -= wanted.deadline_ms != 0;
        if (strcmp(found.text, wanted.text) == 0 && found.deadline_ms == wanted.deadline_ms) continue;
        cr_assert_fail("%s: key %zu is \"%s\" until %" PRId64 ", but the textbook has \"%s\" until %" PRId64,
                       twins->label, key, found.text, found.deadline_ms, wanted.text, wanted.deadline_ms);
    }
    if (keys[0] != 0 || expiring[0] != 0) cr_assert_fail("%s: the counts of keys differ", twins->label);
}

/* The last step of a recovery. The report lets the ledger forget the aborted transactions (rule M5). */
static bool write_on(struct twins *twins) {
    twins->epoch++;
    for (uint32_t i = 0; i < TWINS_SEGMENTS; i++)
        copy_discard_after(twins->storage, i, twins->ledger.committed[i].position);
    for (size_t txn = 1; txn < CLASSIC_TXNS; txn++) twins_log_abort(twins, txn, twins->ledger.undecided[txn]);
    twins_report(twins, 0);
    return twins_sync(twins);
}

bool twins_restart(struct twins *twins) {
    if (!open_storage(twins)) return false;
    restart_oracle(twins);
    if (!recover_segments(twins)) return false;
    compare(twins);
    return write_on(twins);
}
