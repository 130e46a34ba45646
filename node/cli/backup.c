/* backup.c: `redoubt backup`. */
#include "base/check.h"
#include "base/io_real.h"
#include "coordinator/backup/salvage.h"
#include "node/backup/saver.h"
#include "node/cli/backup_file.h"
#include "node/cli/line.h"
#include "node/cli/progress.h"
#include "node/cli/query.h"

#include <inttypes.h>

#define ANSWER_TIMEOUT_MS 30000
#define TRIES 4
#define TRY_AGAIN_MS 300

enum {
    TO = TARGET_OPTION_COUNT,
    DIR,
    MORE_DIRS,
};

static const struct option_row options[] = {
    TARGET_OPTIONS,
    [TO] = {"to", OPTION_TEXT, "FILE", "the file to write; an earlier backup there is replaced",
            .required = true},
    [DIR] = {"dir", OPTION_TEXT, "DIR", .help = "salvage this stopped node's directory, and ask no node"},
    [MORE_DIRS] = {"more-dirs", OPTION_TEXT, "DIR,...",
                   .help = "other nodes' directories, to salvage with it"},
};

struct backup {
    struct io *io;
    struct backup_output output;
    struct progress progress;
    struct buf warnings;
};

/* False once the file cannot be written. */
static bool show_progress(void *ctx, uint32_t segments_done, uint32_t segment_count) {
    struct backup *backup = ctx;
    const struct archive_progress *written = &backup->output.writer.progress;
    progress_show(&backup->progress, "Saving: %u of %u segments, %" PRIu64 " keys, %.1f MB", segments_done,
                  segment_count, written->keys, megabytes(written->bytes));
    return backup->output.failure == 0;
}

static int take_reply(struct query *query, struct saver *saver, struct err *err) {
    struct reply reply;
    if (query_receive(query, &reply, err) != 0) return -1;
    if (reply.type != REPLY_ERROR && (reply.type != REPLY_STRING || reply.text.len == 0))
        return query_blame(query, &reply, err);
    if (saver_take(saver, reply.type == REPLY_ERROR, reply.text, err) == 0) return 0;
    return err->code == ERR_INVALID ? query_blame(query, &reply, err) : -1;
}

static int try_saving(struct backup *backup, struct query *query, struct err *err) {
    struct saver *saver = saver_new(backup->io, &backup->output.writer);
    int status = 0;
    for (const char *command; status == 0 && (command = saver_command(saver)) != NULL;) {
        query_sendf(query, "%s", command);
        status = take_reply(query, saver, err);
        uint32_t segment_count = backup->output.writer.progress.header.segment_count;
        if (status == 0 && !show_progress(backup, saver_segments_done(saver), segment_count)) break;
    }
    saver_free(saver);
    return status;
}

/* Closing the connection ends the backup on the nodes. */
static int save(struct backup *backup, const struct target *target, struct err *err) {
    struct query *query = NULL;
    int status = query_open(target, ANSWER_TIMEOUT_MS, &query, err);
    for (int tries = 1; query != NULL; tries++) {
        status = try_saving(backup, query, err);
        if (status == 0 || err->code != ERR_NOT_FOUND || tries == TRIES) break;
        progress_clear(&backup->progress);
        fprintf(stderr, "Starting over: %s.\n", err->text);
        backup_output_rewind(&backup->output);
        line_pause(TRY_AGAIN_MS);
    }
    query_close(query);
    return status == 0 ? 0 : err_wrap(err, "no backup from %s", target->address);
}

static int salvage(struct backup *backup, const char *dir, const char *more_dirs, struct err *err) {
    VEC(struct salvaged_directory) directories = {0};
    struct buf list = {0};
    if (more_dirs != NULL) buf_printf(&list, "%s", more_dirs);
    int status = 0;
    for (char *rest = list.data; status == 0 && dir != NULL; dir = strsep(&rest, ",")) {
        struct io *io;
        status = io_real_open(&(struct io_real_options){.dir = dir, .read_only = true}, &io, err);
        if (status == 0) *VEC_PUSH(&directories) = (struct salvaged_directory){dir, io};
    }
    struct salvage_request request = {.directories = directories.items,
                                      .directory_count = directories.count,
                                      .header = saver_draw_header(backup->io),
                                      .writer = &backup->output.writer,
                                      .on_progress = show_progress,
                                      .ctx = backup};
    if (status == 0) status = salvage_directories(&request, &backup->warnings, err);
    for (size_t i = 0; i < directories.count; i++) io_real_close(directories.items[i].io);
    VEC_FREE(&directories);
    buf_free(&list);
    return status;
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    /* REDOUBT_DIR is meant for `serve`, and must not turn a backup into a salvage. */
    const char *dir = values[DIR].given && values[DIR].source[0] == '-' ? values[DIR].text : NULL;
    for (size_t i = TARGET_HOST; dir != NULL && i <= TARGET_PORT; i++) {
        if (values[i].given && values[i].source[0] == '-')
            return usage_error(err, "--dir reads a stopped node, and %s names a running one",
                               values[i].source);
    }
    if (dir == NULL && values[MORE_DIRS].given)
        return usage_error(err, "%s needs --dir", values[MORE_DIRS].source);
    if (strcmp(values[TO].text, "-") == 0)
        return usage_error(err, "%s must name a file: a backup cannot go to standard output",
                           values[TO].source);
    struct target target;
    enum exit_status read = dir == NULL ? target_read(values, &target, err) : STATUS_OK;
    if (read != STATUS_OK) return read;
    struct backup backup = {0};
    if (io_real_open(&(struct io_real_options){.read_only = true}, &backup.io, err) != 0)
        return STATUS_FAILED;
    int status = backup_output_open(&backup.output, values[TO].text, err);
    if (status == 0)
        status =
            dir != NULL ? salvage(&backup, dir, values[MORE_DIRS].text, err) : save(&backup, &target, err);
    if (status == 0) status = backup_output_publish(&backup.output, err);
    progress_clear(&backup.progress);
    if (status == 0) {
        const struct archive_progress *written = &backup.output.writer.progress;
        backup_print_warnings(buf_slice(&backup.warnings));
        printf("Saved %" PRIu64 " keys to %s (%.1f MB) in %.1f s, as of entry %" PRIu64
               " of the global log.\n",
               written->keys, values[TO].text, megabytes(written->bytes), progress_seconds(&backup.progress),
               written->header.index);
    }
    backup_output_close(&backup.output);
    buf_free(&backup.warnings);
    io_real_close(backup.io);
    return status == 0 ? STATUS_OK : STATUS_FAILED;
}

const struct subcommand subcommand_backup = {
    .name = "backup",
    .summary = "Saves one consistent state of a running store into a file.",
    .usage = "--to FILE " TARGET_USAGE "\n       redoubt backup --to FILE --dir DIR [--more-dirs DIR,...]",
    .details = "Clients carry on meanwhile. The file has every write that was acknowledged before the "
               "command began,\n"
               "and gets its name only when it is whole. With --dir it salvages what stopped nodes have, "
               "and says\n"
               "what may be missing.",
    .example = "redoubt backup --to monday.backup",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
