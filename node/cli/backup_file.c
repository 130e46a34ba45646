#include "node/cli/backup_file.h"

#include "base/check.h"
#include "base/limits.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define RDB_MAGIC "REDIS"
#define FRAME_BYTES MIB
/* A name and an item, each as large as may be, with a long name's worth of items before it. */
#define FRAME_BYTES_MAX (2 * LIMIT_REQUEST_BYTES + 2 * FRAME_BYTES)

static int system_error(struct err *err, const char *verb, const char *path) {
    return err_set(err, ERR_IO, "cannot %s %s: %s", verb, path, strerror(errno));
}

static bool starts_like_backup(int fd) {
    char start[ARCHIVE_START_BYTES];
    ssize_t got = pread(fd, start, sizeof start, 0);
    return got > 0 && archive_recognises((struct slice){start, (size_t)got});
}

/* Only an empty file or a backup may be replaced. A rename would replace a link such as /dev/stdout itself.
 */
static int check_replaceable(const char *path, struct err *err) {
    struct stat status;
    if (lstat(path, &status) != 0) return errno == ENOENT ? 0 : system_error(err, "write", path);
    if (S_ISLNK(status.st_mode)) return err_set(err, ERR_INVALID, "%s is a symbolic link. Name a file", path);
    if (!S_ISREG(status.st_mode)) return err_set(err, ERR_INVALID, "%s is not a regular file", path);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) return system_error(err, "read", path);
    bool replaceable = status.st_size == 0 || starts_like_backup(fd);
    close(fd);
    return replaceable ? 0 : err_set(err, ERR_INVALID, "%s is there already, and is not a backup", path);
}

static void write_bytes(void *ctx, struct slice bytes) {
    struct backup_output *output = ctx;
    while (bytes.len > 0 && output->failure == 0) {
        ssize_t written = write(output->fd, bytes.data, bytes.len);
        if (written >= 0) bytes = slice_skip(bytes, (size_t)written);
        if (written < 0 && errno != EINTR) output->failure = errno;
    }
}

static const char *volatile path_for_signals; /* A handler gets no context. */

static void remove_and_die(int signal_number) {
    if (path_for_signals != NULL) unlink(path_for_signals);
    raise(signal_number);
}

/* A signal that is ignored, as under nohup, stays so. */
static void remove_on_signals(const char *path) {
    static const int signals[] = {SIGHUP, SIGINT, SIGTERM};
    path_for_signals = path;
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        struct sigaction old, removal = {.sa_handler = remove_and_die, .sa_flags = (int)SA_RESETHAND};
        if (sigaction(signals[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            sigaction(signals[i], &removal, NULL);
    }
}

/* Another backup may have renamed or removed the file just before it let go of the lock. */
static bool lock_under_name(int fd, const char *path) {
    struct stat opened, named;
    return flock(fd, LOCK_EX | LOCK_NB) == 0 && fstat(fd, &opened) == 0 && stat(path, &named) == 0 &&
           opened.st_ino == named.st_ino;
}

int backup_output_open(struct backup_output *output, const char *path, struct err *err) {
    *output = (struct backup_output){.path = path, .fd = -1, .writer = {write_bytes, output, FRAME_BYTES}};
    buf_printf(&output->partial_path, "%s.partial", path);
    const char *partial = output->partial_path.data;
    if (check_replaceable(path, err) != 0 || check_replaceable(partial, err) != 0) return -1;
    int fd = open(partial, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0) return system_error(err, "write", partial);
    if (!lock_under_name(fd, partial)) {
        close(fd);
        return err_set(err, ERR_INVALID, "another backup is writing %s", path);
    }
    output->fd = fd;
    remove_on_signals(partial);
    backup_output_rewind(output);
    /* File systems without modes refuse this. */
    if (fchmod(fd, 0600) != 0)
        fprintf(stderr, "Warning: cannot make %s private: %s.\n", partial, strerror(errno));
    return backup_output_check(output, err);
}

void backup_output_rewind(struct backup_output *output) {
    if (ftruncate(output->fd, 0) != 0 || lseek(output->fd, 0, SEEK_SET) != 0) output->failure = errno;
}

int backup_output_check(const struct backup_output *output, struct err *err) {
    errno = output->failure;
    return output->failure == 0 ? 0 : system_error(err, "write", output->partial_path.data);
}

int backup_output_publish(struct backup_output *output, struct err *err) {
    if (output->failure == 0 && fsync(output->fd) != 0) output->failure = errno;
    if (backup_output_check(output, err) != 0) return -1;
    path_for_signals = NULL;
    if (rename(output->partial_path.data, output->path) != 0) return system_error(err, "write", output->path);
    close(output->fd);
    output->fd = -1;
    const char *parent = dirname(output->partial_path.data);
    int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int status = fd >= 0 && fsync(fd) == 0 ? 0 : system_error(err, "flush the directory", parent);
    if (fd >= 0) close(fd);
    return status;
}

void backup_output_close(struct backup_output *output) {
    path_for_signals = NULL;
    if (output->fd >= 0) {
        unlink(output->partial_path.data);
        close(output->fd);
    }
    buf_free(&output->partial_path);
    archive_writer_free(&output->writer);
}

int backup_input_open(struct backup_input *input, const char *path, struct err *err) {
    *input = (struct backup_input){.path = path};
    struct stat status;
    if (stat(path, &status) != 0) return system_error(err, "read", path);
    if (!S_ISREG(status.st_mode)) return err_set(err, ERR_INVALID, "%s is not a regular file", path);
    input->file = fopen(path, "rbe");
    if (input->file == NULL) return system_error(err, "read", path);
    input->bytes = (uint64_t)status.st_size;
    if (starts_like_backup(fileno(input->file))) return 0;
    char start[sizeof RDB_MAGIC] = "";
    if (fread(start, 1, sizeof start - 1, input->file) > 0 && strcmp(start, RDB_MAGIC) == 0) {
        return err_set(err, ERR_INVALID,
                       "%s is a file of Redis's. Start a redis-server on it, and use \"redoubt import\"",
                       path);
    }
    return err_set(err, ERR_INVALID, "%s is not a Redoubt backup, or its start is damaged", path);
}

static int read_frame(struct backup_input *input, struct frame *frame, struct err *err) {
    struct buf *bytes = &input->frame;
    if (fseeko(input->file, (off_t)input->progress.bytes, SEEK_SET) != 0)
        return err_set(err, ERR_IO, "%s", strerror(errno));
    bytes->len = 0;
    for (uint64_t wanted; (wanted = frame_bytes(buf_slice(bytes))) > bytes->len; bytes->len = wanted) {
        if (wanted > FRAME_BYTES_MAX) return err_set(err, ERR_CORRUPT, "a frame has an impossible length");
        if (input->progress.bytes + wanted > input->bytes)
            return err_set(err, ERR_CORRUPT, "the file is cut short");
        size_t missing = wanted - bytes->len;
        if (fread(buf_reserve(bytes, missing), 1, missing, input->file) != missing)
            return err_set(err, ERR_IO, "%s", ferror(input->file) ? strerror(errno) : "the file has shrunk");
    }
    return frame_read(&(struct slice){bytes->data, bytes->len}, frame, err);
}

int backup_input_next(struct backup_input *input, struct archive_contents *contents, struct err *err) {
    struct frame frame;
    int status = read_frame(input, &frame, err);
    if (status == 0) status = archive_take_frame(&input->progress, &frame, contents, err);
    if (status == 0 && input->progress.ended && input->progress.bytes != input->bytes)
        status = err_set(err, ERR_CORRUPT, "bytes follow its end");
    if (status == 0) return 0;
    return err_wrap(err, "%s %s at offset %" PRIu64, input->path,
                    err->code == ERR_CORRUPT ? "is damaged" : "cannot be read", input->progress.bytes);
}

void backup_input_close(struct backup_input *input) {
    if (input->file != NULL) fclose(input->file);
    buf_free(&input->frame);
}

void backup_print_warnings(struct slice warnings) {
    if (warnings.len > 0) fputs("Warning: ", stderr);
    for (size_t i = 0; i < warnings.len; i++) {
        char c = warnings.data[i];
        fputc(c == '\n' || isprint((unsigned char)c) ? c : '?', stderr);
        if (c == '\n' && i + 1 < warnings.len) fputs("  - ", stderr);
    }
}
