/* disk.c: blocking file calls, relative to the descriptor of the locked directory. */
#include "base/real/disk.h"

#include "base/real/syncfs.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* A killed process keeps its lock until the kernel has freed its memory, and a restart may come sooner. */
#define LOCK_WAIT_MS 1000
#define LOCK_RETRY_MS 10

struct io_file {
    int fd;
    char name[];
};

static enum err_code code_of(int error) {
    if (error == ENOENT) return ERR_NOT_FOUND;
    return error == ENOSPC || error == EDQUOT || error == EFBIG ? ERR_FULL : ERR_IO;
}

/* Reports errno. An empty name stands for the directory. */
static int fail(struct io *io, const char *verb, const char *name, struct err *err) {
    int error = errno;
    return err_set(err, code_of(error), "cannot %s \"%s%s%s\": %s", verb, real_of(io)->dir,
                   *name != 0 ? "/" : "", name, strerror(error));
}

static bool may_change(struct io *io) {
    if (real_of(io)->read_only) errno = EROFS;
    return !real_of(io)->read_only;
}

static int file_open(struct io *io, const char *name, bool create, struct io_file **file, struct err *err) {
    struct real *real = real_of(io);
    if (create && !may_change(io)) return fail(io, "create", name, err);
    int flags = O_CLOEXEC | (real->read_only ? O_RDONLY : O_RDWR) | (create ? O_CREAT : 0);
    int fd = (int)TEMP_FAILURE_RETRY(openat(real->dir_fd, name, flags, 0600));
    if (fd < 0) return fail(io, create ? "create" : "open", name, err);
    size_t name_bytes = strlen(name) + 1;
    *file = mem_alloc(sizeof **file + name_bytes);
    (*file)->fd = fd;
    memcpy((*file)->name, name, name_bytes);
    return 0;
}

static void file_close(struct io *io, struct io_file *file) {
    (void)io;
    if (file != NULL) close(file->fd);
    free(file);
}

static int file_size(struct io *io, struct io_file *file, uint64_t *bytes, struct err *err) {
    struct stat status;
    if (fstat(file->fd, &status) != 0) return fail(io, "measure", file->name, err);
    *bytes = (uint64_t)status.st_size;
    return 0;
}

static int file_read(struct io *io, struct io_file *file, uint64_t offset, size_t bytes, struct buf *out,
                     struct err *err) {
    if (bytes > MIB) { /* The length may come from a damaged header: reserve only what exists. */
        uint64_t size;
        if (file_size(io, file, &size, err) != 0) return -1;
        bytes = min_u64(bytes, size - min_u64(offset, size));
    }
    char *at = buf_reserve(out, bytes);
    size_t done = 0;
    while (done < bytes) {
        ssize_t got = TEMP_FAILURE_RETRY(pread(file->fd, at + done, bytes - done, (off_t)(offset + done)));
        if (got < 0) return fail(io, "read", file->name, err);
        if (got == 0) break;
        done += (size_t)got;
    }
    out->len += done;
    return 0;
}

static int file_write(struct io *io, struct io_file *file, uint64_t offset, struct slice bytes,
                      struct err *err) {
    if (!may_change(io)) return fail(io, "write", file->name, err);
    while (bytes.len > 0) {
        ssize_t put = TEMP_FAILURE_RETRY(pwrite(file->fd, bytes.data, bytes.len, (off_t)offset));
        if (put < 0) return fail(io, "write", file->name, err);
        bytes = slice_skip(bytes, (size_t)put);
        offset += (uint64_t)put;
    }
    return 0;
}

static int file_truncate(struct io *io, struct io_file *file, uint64_t bytes, struct err *err) {
    if (may_change(io) && TEMP_FAILURE_RETRY(ftruncate(file->fd, (off_t)bytes)) == 0) return 0;
    return fail(io, "resize", file->name, err);
}

static int file_sync(struct io *io, struct io_file *file, struct err *err) {
    return fdatasync(file->fd) == 0 ? 0 : fail(io, "flush", file->name, err);
}

static int file_rename(struct io *io, const char *from, const char *to, struct err *err) {
    int dir_fd = real_of(io)->dir_fd;
    return may_change(io) && renameat(dir_fd, from, dir_fd, to) == 0 ? 0 : fail(io, "rename", from, err);
}

static int file_remove(struct io *io, const char *name, struct err *err) {
    return may_change(io) && unlinkat(real_of(io)->dir_fd, name, 0) == 0 ? 0 : fail(io, "remove", name, err);
}

static int dir_sync(struct io *io, struct err *err) {
    return fsync(real_of(io)->dir_fd) == 0 ? 0 : fail(io, "flush", "", err);
}

static int dir_sync_files(struct io *io, struct err *err) {
    return syncfs_flush(real_of(io)->dir_fd) == 0 ? 0 : fail(io, "flush the file system of", "", err);
}

static bool dir_can_sync_files(struct io *io) {
    return syncfs_suits(real_of(io)->dir_fd);
}

/* Leaves out subdirectories, such as the lost+found of a volume. */
static int is_file(const struct dirent *entry) {
    return entry->d_type != DT_DIR && strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static int dir_list(struct io *io, io_name_fn *each, void *ctx, struct err *err) {
    struct dirent **entries;
    int count = scandirat(real_of(io)->dir_fd, ".", &entries, is_file, alphasort);
    if (count < 0) return fail(io, "list", "", err);
    for (int i = 0; i < count; i++) {
        each(ctx, entries[i]->d_name);
        free(entries[i]);
    }
    free(entries);
    return 0;
}

static int dir_free_bytes(struct io *io, uint64_t *bytes, struct err *err) {
    struct statvfs status;
    if (fstatvfs(real_of(io)->dir_fd, &status) != 0) return fail(io, "measure the space in", "", err);
    *bytes = (uint64_t)status.f_bavail * status.f_frsize;
    return 0;
}

/* Flushes the parent too: a power cut must not take the new directory away, with all that is in it. */
static int make_directory(const char *path) {
    if (access(path, F_OK) == 0) return 0;
    if (mkdir(path, 0700) != 0) return errno == EEXIST ? 0 : -1;
    char *copy = mem_strdup(path);
    int parent = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    free(copy);
    if (parent < 0) return -1;
    int result = fsync(parent);
    close(parent);
    return result;
}

/* `path` is changed meanwhile, and restored. */
static int make_directories(char *path) {
    for (char *slash = strchr(path, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
        if (slash == path) continue;
        *slash = 0;
        int result = make_directory(path);
        *slash = '/';
        if (result != 0) return -1;
    }
    return make_directory(path);
}

static int lock_directory(struct real *real, struct err *err) {
    for (int waited_ms = 0; waited_ms < LOCK_WAIT_MS; waited_ms += LOCK_RETRY_MS) {
        if (flock(real->dir_fd, (real->read_only ? LOCK_SH : LOCK_EX) | LOCK_NB) == 0) return 0;
        if (errno != EWOULDBLOCK) return fail(&real->io, "lock the data directory", "", err);
        uv_sleep(LOCK_RETRY_MS);
    }
    return err_set(err, ERR_IO,
                   "the data directory \"%s\" is in use by another process, which has locked it; stop that "
                   "process, or choose another directory",
                   real->dir);
}

int disk_open(struct real *real, const struct io_real_options *options, struct err *err) {
    struct io *io = &real->io;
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

    real->dir = mem_strdup(options->dir != NULL ? options->dir : "");
    real->dir_fd = -1;
    real->read_only = options->read_only;
    if (options->dir == NULL) return 0;
    if (!real->read_only && make_directories(real->dir) != 0)
        return fail(io, "make the data directory", "", err);
    real->dir_fd = open(real->dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (real->dir_fd < 0) return fail(io, "open the data directory", "", err);
    return lock_directory(real, err);
}

void disk_close(struct real *real) {
    if (real->dir_fd >= 0) close(real->dir_fd);
    free(real->dir);
}
