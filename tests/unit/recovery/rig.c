/* rig.c: the rig's machine, its global log and its files. */
#include "tests/unit/recovery/rig.h"

#include "base/pack.h"
#include "recovery/identity.h"

#define PATIENCE_MS 10000

enum global_kind {
    GLOBAL_NEXT,
    GLOBAL_DUMP,
    GLOBAL_DOUBT,
};

static struct buf global_record(enum global_kind kind, uint64_t number, size_t padding_bytes) {
    struct buf record = {0};
    pack_uint(&record, kind);
    pack_uint(&record, number);
    memset(buf_reserve(&record, padding_bytes), '.', padding_bytes);
    record.len += padding_bytes;
    return record;
}

static void emit_global(storage_emit_fn *emit, void *sink, struct buf record) {
    emit(sink, buf_slice(&record));
    buf_free(&record);
}

static void append_global(void *storage, struct slice record) {
    storage_append_global(storage, record);
}

void rig_count_padded(struct rig *rig, size_t padding_bytes) {
    emit_global(append_global, rig->storage, global_record(GLOBAL_NEXT, ++rig->count, padding_bytes));
}

void rig_count(struct rig *rig) {
    rig_count_padded(rig, 0);
}

static int restore_global(void *ctx, struct slice record, struct err *err) {
    struct rig *rig = ctx;
    struct unpacker in = unpacker_of(record);
    uint64_t kind = unpack_uint(&in);
    uint64_t number = unpack_uint(&in);
    rig->restored++;
    if (kind == GLOBAL_NEXT && number != rig->count + 1)
        return err_set(err, ERR_INVALID, "a record is out of turn");
    if (kind == GLOBAL_DOUBT) rig->doubts = true;
    rig->count = number;
    return 0;
}

static void dump_global(void *ctx, storage_emit_fn *emit, void *sink) {
    const struct rig *rig = ctx;
    emit_global(emit, sink, global_record(rig->doubts ? GLOBAL_DOUBT : GLOBAL_DUMP, rig->count, 0));
}

static void on_torn(void *ctx, struct storage *storage) {
    struct rig *rig = ctx;
    rig->saw_torn = rig->doubts = true;
    emit_global(append_global, storage, global_record(GLOBAL_DOUBT, rig->count, 0));
}

static void on_tick(void *ctx) {
    const struct rig *rig = ctx;
    storage_tick(rig->storage);
}

static void on_turn(void *ctx) {
    struct rig *rig = ctx;
    if (rig->on_turn != NULL) rig->on_turn(rig);
    storage_flush(rig->storage);
}

static void on_halt(void *ctx) {
    struct rig *rig = ctx;
    rig_drop_draft(rig);
    if (rig->storage != NULL && machine_exit_status(rig->machine) == 0)
        cr_assert_eq(storage_seal(rig->storage, &rig->err), 0, "%s", rig->err.text);
    storage_free(rig->storage);
    rig->storage = NULL;
    cr_assert_eq(disk_counters(rig->machine).open_files, 0);
}

struct rig *rig_blank(uint64_t seed) {
    struct rig *rig = NEW(struct rig);
    rig->world = world_new(seed);
    rig->machine = world_add_machine(rig->world, "n1");
    rig->options = (struct storage_options){.journal_file_bytes = RIG_JOURNAL_BYTES,
                                            .low_space_bytes = RIG_LOW_SPACE_BYTES,
                                            .seal_after_ms = RIG_SEAL_MS,
                                            .scrub_bytes_per_second = MIB};
    return rig;
}

struct rig *rig_new(void) {
    struct rig *rig = rig_blank(1);
    cr_assert_eq(rig_create(rig), 0, "%s", rig->err.text);
    rig_start(rig);
    return rig;
}

void rig_free(struct rig *rig) {
    machine_crash(rig->machine, CRASH_KILL);
    world_free(rig->world);
    free(rig);
}

int rig_create(struct rig *rig) {
    struct io *io = machine_boot(rig->machine, on_halt, rig);
    int status = storage_create(io, &rig->options, RIG_SEGMENTS, (struct slice){0}, &rig->err);
    machine_crash(rig->machine, CRASH_KILL);
    return status;
}

int rig_try_start(struct rig *rig) {
    static const struct storage_events events = {restore_global, dump_global, on_torn};
    static const struct io_loop_events loop = {on_tick, on_turn};
    rig->io = machine_boot(rig->machine, on_halt, rig);
    rig->count = rig->restored = 0;
    rig->saw_torn = rig->doubts = false;
    if (storage_open(rig->io, &rig->options, RIG_SEGMENTS, &events, rig, &rig->storage, &rig->err) != 0) {
        machine_crash(rig->machine, CRASH_KILL);
        return -1;
    }
    rig->io->watch_loop(rig->io, &loop, rig);
    return 0;
}

void rig_start(struct rig *rig) {
    cr_assert_eq(rig_try_start(rig), 0, "%s", rig->err.text);
}

void rig_stop(struct rig *rig) {
    machine_stop(rig->machine, 0);
}

void rig_restart(struct rig *rig, enum crash crash) {
    machine_crash(rig->machine, crash);
    rig_start(rig);
}

void rig_run(struct rig *rig, uint64_t ms) {
    rig->io->wake(rig->io);
    world_run(rig->world, ms);
}

static bool is_durable(void *ctx) {
    const struct rig *rig = ctx;
    return storage_durable(rig->storage) == storage_ticket(rig->storage);
}

void rig_sync(struct rig *rig) {
    rig->io->wake(rig->io);
    cr_assert(world_run_until(rig->world, is_durable, rig, PATIENCE_MS));
}

void rig_rotate(struct rig *rig) {
    rig_run(rig, 300);
    rig_count_padded(rig, rig->options.journal_file_bytes / 2);
    rig_run(rig, 300);
}

static bool ends_with(const char *name, const char *ending) {
    return strlen(name) >= strlen(ending) && strcmp(name + strlen(name) - strlen(ending), ending) == 0;
}

size_t rig_files(const struct rig *rig, const char *ending) {
    size_t count = 0;
    for (size_t i = 0; i < disk_file_count(rig->machine); i++)
        count += ends_with(disk_file_name(rig->machine, i), ending);
    return count;
}

const char *rig_file(const struct rig *rig, const char *ending) {
    cr_assert_eq(rig_files(rig, ending), 1);
    size_t i = 0;
    while (!ends_with(disk_file_name(rig->machine, i), ending)) i++;
    return disk_file_name(rig->machine, i);
}

static void note_damage(void *ctx, const char *file, uint64_t offset, const char *why) {
    (void)why;
    struct findings *findings = ctx;
    (void)snprintf(findings->file, sizeof findings->file, "%s", file);
    findings->offset = offset;
}

static void count_note(void *ctx, const char *text) {
    (void)text;
    struct findings *findings = ctx;
    findings->notes++;
}

struct findings rig_verify(struct rig *rig) {
    static const struct offline_verify_events events = {note_damage, count_note};
    struct findings findings = {0};
    uint64_t changes = disk_counters(rig->machine).changes;
    struct io *io = machine_boot(rig->machine, on_halt, rig);
    findings.status = offline_verify(io, &events, &findings, &findings.totals, &rig->err);
    machine_crash(rig->machine, CRASH_KILL);
    cr_assert_eq(disk_counters(rig->machine).changes, changes, "verifying changes nothing");
    return findings;
}

void rig_write_identity(struct rig *rig) {
    struct identity identity = {
        .name = "n1", .member = 7, .segment_count = RIG_SEGMENTS, .has_storage = true};
    cr_assert_eq(identity_write(rig->io, &identity, &rig->err), 0, "%s", rig->err.text);
}
