/* disk.c: the io's file calls on a volume, with their delays and faults. */
#include "tests/world/state.h"

#define HANG_POLL_US 5000

struct io_file {
    struct list link;
    struct inode *inode;
    char name[];
};

static struct disk *disk_of(struct io *io) {
    return &process_of(io)->machine->disk;
}

static uint64_t free_bytes(const struct disk *disk) {
    return disk->capacity_bytes - min_u64(disk->volume.used_bytes, disk->capacity_bytes);
}

static int fail(struct err *err, enum err_code code, const char *verb, const char *name) {
    const char *why = "Input/output error";
    if (code == ERR_FULL) why = "No space left on device";
    if (code == ERR_NOT_FOUND) why = "No such file or directory";
    return err_set(err, code, "cannot %s \"%s\": %s", verb, name, why);
}

/* Spends the call's time. False if the process has crashed by then. */
static bool begin(struct io *io) {
    struct process *process = process_of(io);
    struct world *world = process->world;
    if (world->running != NULL) job_wait(process, world_delay_us(world, world->options.disk_us));
    return !process_crashed(process);
}

/* Whether a call that changes the disk goes ahead. end_change() must follow if it does. */
static bool begin_change(struct io *io) {
    if (!begin(io)) return false;
    struct disk *disk = disk_of(io);
    disk->counters.changes++;
    if (disk->changes_to_crash != 1 || dice_one_in(&process_of(io)->world->dice, 2)) return true;
    process_die(process_of(io), disk->crash);
    return false;
}

static int end_change(struct io *io, enum err_code code, const char *verb, const char *name,
                      struct err *err) {
    struct disk *disk = disk_of(io);
    if (disk->changes_to_crash != 0 && --disk->changes_to_crash == 0) {
        process_die(process_of(io), disk->crash);
        code = ERR_IO;
    }
    return code == ERR_NONE ? 0 : fail(err, code, verb, name);
}

static int create_file(struct io *io, const char *name, struct err *err) {
    struct disk *disk = disk_of(io);
    if (!begin_change(io)) return fail(err, ERR_IO, "create", name);
    bool missing = volume_find(&disk->volume, name) == NULL;
    if (missing && free_bytes(disk) == 0) return end_change(io, ERR_FULL, "create", name, err);
    if (missing) volume_create(&disk->volume, name);
    return end_change(io, ERR_NONE, "create", name, err);
}

static int file_open(struct io *io, const char *name, bool create, struct io_file **file, struct err *err) {
    struct disk *disk = disk_of(io);
    if (!begin(io)) return fail(err, ERR_IO, "open", name);
    if (create && volume_find(&disk->volume, name) == NULL && create_file(io, name, err) != 0) return -1;
    struct inode *inode = volume_find(&disk->volume, name);
    if (inode == NULL) return fail(err, ERR_NOT_FOUND, "open", name);
    size_t name_bytes = strlen(name) + 1;
    *file = mem_alloc(sizeof **file + name_bytes);
    (*file)->inode = inode;
    memcpy((*file)->name, name, name_bytes);
    list_push(&process_of(io)->files, &(*file)->link);
    inode_hold(&disk->volume, inode);
    disk->counters.open_files++;
    return 0;
}

static void file_close(struct io *io, struct io_file *file) {
    if (file == NULL) return;
    inode_release(&disk_of(io)->volume, file->inode);
    disk_of(io)->counters.open_files--;
    list_remove(&file->link);
    free(file);
}

static int file_size(struct io *io, struct io_file *file, uint64_t *bytes, struct err *err) {
    if (process_crashed(process_of(io))) return fail(err, ERR_IO, "measure", file->name);
    *bytes = file->inode->visible.len;
    return 0;
}

static int file_read(struct io *io, struct io_file *file, uint64_t offset, size_t bytes, struct buf *out,
                     struct err *err) {
    if (!begin(io)) return fail(err, ERR_IO, "read", file->name);
    struct slice contents = buf_slice(&file->inode->visible);
    contents = slice_skip(contents, min_u64(offset, contents.len));
    contents.len = min_u64(contents.len, bytes);
    buf_add_slice(out, contents);
    disk_of(io)->counters.bytes_read += contents.len;
    return 0;
}

static int file_write(struct io *io, struct io_file *file, uint64_t offset, struct slice bytes,
                      struct err *err) {
    struct world *world = process_of(io)->world;
    struct disk *disk = disk_of(io);
    if (!begin_change(io)) return fail(err, ERR_IO, "write", file->name);
    uint64_t largest = file->inode->visible.len + free_bytes(disk);
    struct slice part = {bytes.data, min_u64(bytes.len, largest - min_u64(offset, largest))};
    if (disk->changes_to_crash == 1 && dice_one_in(&world->dice, 2)) part.len = world_random(world, part.len);
    inode_write(&disk->volume, file->inode, offset, part);
    disk->counters.bytes_written += part.len;
    trace_digest(world, part);
    return end_change(io, part.len < bytes.len ? ERR_FULL : ERR_NONE, "write", file->name, err);
}

static int file_truncate(struct io *io, struct io_file *file, uint64_t bytes, struct err *err) {
    struct disk *disk = disk_of(io);
    if (!begin_change(io)) return fail(err, ERR_IO, "resize", file->name);
    bool fits = bytes <= file->inode->visible.len + free_bytes(disk);
    if (fits) inode_resize(&disk->volume, file->inode, bytes);
    return end_change(io, fits ? ERR_NONE : ERR_FULL, "resize", file->name, err);
}

typedef void flush_fn(struct volume *volume, struct inode *inode, uint64_t upto_change, struct dice *failing);

static void flush_file(struct volume *volume, struct inode *inode, uint64_t upto_change,
                       struct dice *failing) {
    (void)volume;
    if (failing != NULL) {
        inode_fail_sync(inode, upto_change, failing);
    } else {
        inode_sync(inode, upto_change);
    }
}

static void flush_names(struct volume *volume, struct inode *inode, uint64_t upto_change,
                        struct dice *failing) {
    (void)inode;
    if (failing == NULL) volume_sync_names(volume, upto_change);
}

/* A failure spares the files that are open, since Linux would report it to their own flushes too. */
static void flush_all_files(struct volume *volume, struct inode *inode, uint64_t upto_change,
                            struct dice *failing) {
    for (size_t i = 0; i < volume->visible.entries.count; i++) {
        inode = volume->visible.entries.items[i].inode;
        if (failing == NULL || inode->holders == 1) flush_file(volume, inode, upto_change, failing);
    }
}

static int flush(struct io *io, flush_fn *act, struct inode *inode, const char *name, struct err *err) {
    struct process *process = process_of(io);
    struct world *world = process->world;
    struct disk *disk = disk_of(io);
    uint64_t upto_change = disk->volume.last_change;
    bool waits = job_wait(process, world_delay_us(world, world->options.flush_us));
    while (waits && disk->hanging) waits = job_wait(process, HANG_POLL_US);
    if (!begin_change(io)) return fail(err, ERR_IO, "flush", name);
    disk->counters.flushes++;
    bool fails = disk->flushes_to_failure != 0 && --disk->flushes_to_failure == 0;
    if (fails) world_note(world, "%s fails to flush \"%s\"", process->machine->host, name);
    act(&disk->volume, inode, upto_change, fails ? &world->dice : NULL);
    return end_change(io, fails ? ERR_IO : ERR_NONE, "flush", name, err);
}

static int file_sync(struct io *io, struct io_file *file, struct err *err) {
    return flush(io, flush_file, file->inode, file->name, err);
}

static int dir_sync(struct io *io, struct err *err) {
    return flush(io, flush_names, NULL, ".", err);
}

static int dir_sync_files(struct io *io, struct err *err) {
    return flush(io, flush_all_files, NULL, "*", err);
}

static bool dir_can_sync_files(struct io *io) {
    return dice_one_in(&process_of(io)->world->dice, 2);
}

static int file_rename(struct io *io, const char *from, const char *to, struct err *err) {
    struct volume *volume = &disk_of(io)->volume;
    const char *verb = to != NULL ? "rename" : "remove";
    if (!begin_change(io)) return fail(err, ERR_IO, verb, from);
    bool found = volume_find(volume, from) != NULL;
    if (found) volume_rename(volume, from, to);
    return end_change(io, found ? ERR_NONE : ERR_NOT_FOUND, verb, from, err);
}

static int file_remove(struct io *io, const char *name, struct err *err) {
    return file_rename(io, name, NULL, err);
}

/* From a copy of the names, since `each` may change the directory. */
static int dir_list(struct io *io, io_name_fn *each, void *ctx, struct err *err) {
    if (!begin(io)) return fail(err, ERR_IO, "list", ".");
    const struct machine *machine = process_of(io)->machine;
    struct buf names = {0};
    for (size_t i = 0; i < disk_file_count(machine); i++) {
        buf_add(&names, disk_file_name(machine, i), strlen(disk_file_name(machine, i)) + 1);
    }
    for (size_t at = 0; at < names.len; at += strlen(names.data + at) + 1) each(ctx, names.data + at);
    buf_free(&names);
    return 0;
}

static int dir_free_bytes(struct io *io, uint64_t *bytes, struct err *err) {
    if (process_crashed(process_of(io))) return fail(err, ERR_IO, "measure the space in", ".");
    *bytes = free_bytes(disk_of(io));
    return 0;
}

void disk_attach(struct io *io) {
    io->file_open = file_open;
    io->file_close = file_close;
    io->file_size = file_size;
    io->file_read = file_read;
    io->file_write = file_write;
    io->file_truncate = file_truncate;
    io->file_sync = file_sync;
    io->file_rename = file_rename;
    io->file_remove = file_remove;
    io->dir_sync = dir_sync;
    io->dir_sync_files = dir_sync_files;
    io->dir_can_sync_files = dir_can_sync_files;
    io->dir_list = dir_list;
    io->dir_free_bytes = dir_free_bytes;
}

void disk_close_files(struct process *process) {
    LIST_EACH(link, &process->files) file_close(&process->io, CONTAINER_OF(link, struct io_file, link));
}

struct disk_counters disk_counters(const struct machine *machine) {
    struct disk_counters counters = machine->disk.counters;
    counters.used_bytes = machine->disk.volume.used_bytes;
    return counters;
}

void machine_crash_at(struct machine *machine, uint64_t nth, enum crash crash) {
    machine->disk.changes_to_crash = nth;
    machine->disk.crash = crash;
}

void disk_set_free(struct machine *machine, uint64_t bytes) {
    machine->disk.capacity_bytes = machine->disk.volume.used_bytes + bytes;
}

void disk_hang(struct machine *machine, bool hanging) {
    machine->disk.hanging = hanging;
}

void disk_fail_flush(struct machine *machine, uint64_t nth) {
    machine->disk.flushes_to_failure = nth;
}

void disk_wipe(struct machine *machine) {
    ASSERT(!machine_running(machine), "a disk is swapped while its machine is down");
    volume_clear(&machine->disk.volume);
}

size_t disk_file_count(const struct machine *machine) {
    return machine->disk.volume.visible.entries.count;
}

const char *disk_file_name(const struct machine *machine, size_t index) {
    return machine->disk.volume.visible.entries.items[index].name;
}

struct slice disk_file(const struct machine *machine, const char *name) {
    const struct inode *inode = volume_find(&machine->disk.volume, name);
    return inode != NULL ? buf_slice(&inode->visible) : (struct slice){0};
}

void disk_put_file(struct machine *machine, const char *name, struct slice contents) {
    struct volume *volume = &machine->disk.volume;
    struct buf copy = {0}; /* The contents may be those of the file that is replaced. */
    buf_add_slice(&copy, contents);
    struct inode *inode = volume_create(volume, name);
    inode_write(volume, inode, 0, buf_slice(&copy));
    inode_sync(inode, UINT64_MAX);
    volume_sync_names(volume, UINT64_MAX);
    buf_free(&copy);
}

void disk_remove_file(struct machine *machine, const char *name) {
    struct volume *volume = &machine->disk.volume;
    if (volume_find(volume, name) != NULL) volume_rename(volume, name, NULL);
    volume_sync_names(volume, UINT64_MAX);
}

void disk_flip_bit(struct machine *machine, const char *name, uint64_t offset) {
    struct inode *inode = volume_find(&machine->disk.volume, name);
    ASSERT(inode != NULL && offset < inode->visible.len, "the byte to damage exists");
    uint8_t bit = (uint8_t)(1U << world_random(machine->world, 8));
    ((uint8_t *)inode->visible.data)[offset] ^= bit;
    if (offset < inode->durable.len) ((uint8_t *)inode->durable.data)[offset] ^= bit;
}
