/* restore.c: `redoubt restore`.
 *
 * Every key of the file replaces what the store has under its name. So a run may repeat what an earlier one
 * has loaded, and after a failure it goes back to where a key starts (rule D2). */
#include "base/check.h"
#include "coordinator/ledger/restore_mark.h"
#include "node/cli/backup_file.h"
#include "node/cli/line.h"
#include "node/cli/patience.h"
#include "node/cli/progress.h"
#include "node/cli/query.h"

#include <ctype.h>
#include <inttypes.h>
#include <sodium.h>
#include <time.h>

#define ANSWER_TIMEOUT_MS 60000
#define ARGUMENTS_MAX 8
#define PORTION_BYTES (2 * MIB) /* A frame of ordinary keys goes whole. */
#define QUOTED_NAME_BYTES 64

enum {
    FROM = TARGET_OPTION_COUNT,
    CHECK,
    ABANDON,
};

static const struct option_row options[] = {
    TARGET_OPTIONS,
    [FROM] = {"from", OPTION_TEXT, "FILE", .help = "the backup"},
    [CHECK] = {"check", OPTION_FLAG, .help = "only check the file, and ask no node"},
    [ABANDON] = {"abandon", OPTION_FLAG,
                 .help = "give up an unfinished restore, and delete what it has loaded"},
};

struct restorer {
    struct query *query;
    struct backup_input input;
    struct archive_progress whole; /* As the check of the file ended. */
    struct restore_mark mark;      /* The store's, as last seen or set. */
    uint32_t segment_count;
    size_t portion_bytes; /* The most that is sent at once, unless one piece is longer. */
    uint64_t asked_ms;
    struct patience patience;
    struct progress progress;
};

/* After a reply that was not the one expected: whether to try again. Otherwise it fills `err`. */
static bool bear_with(struct restorer *restorer, const struct reply *reply, struct err *err) {
    (void)query_blame(restorer->query, reply, err);
    if (!query_is_passing(reply)) return false;
    progress_show(&restorer->progress, "Waiting for the store: %.60s", err->text);
    return patience_wait(&restorer->patience, line_now_ms() - restorer->asked_ms);
}

/* For a command that may be repeated. */
static int ask(struct restorer *restorer, const char *command, enum reply_type type, struct reply *reply,
               struct err *err) {
    do {
        restorer->asked_ms = line_now_ms();
        query_sendf(restorer->query, "%s", command);
        if (query_receive(restorer->query, reply, err) != 0) return -1;
        if (reply->type == type) return 0;
    } while (bear_with(restorer, reply, err));
    return -1;
}

static int read_mark(struct restorer *restorer, struct err *err) {
    struct reply reply, fields[4];
    if (ask(restorer, "REDOUBT RESTORE-STATE", REPLY_ARRAY, &reply, err) != 0) return -1;
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        if (reply_read(&reply.text, &fields[i]) != REPLY_READ || fields[i].type != REPLY_INTEGER)
            return query_blame(restorer->query, &reply, err);
    }
    restorer->mark = (struct restore_mark){(enum restore_stage)fields[0].number, (uint64_t)fields[1].number,
                                           (uint64_t)fields[2].number};
    restorer->segment_count = (uint32_t)fields[3].number;
    return 0;
}

/* The new run also shuts out whatever an earlier one still has under way. */
static int set_mark(struct restorer *restorer, enum restore_stage stage, uint64_t backup, struct err *err) {
    struct restore_mark mark = {stage, backup, 0};
    randombytes_buf(&mark.run, sizeof mark.run);
    mark.run = mark.run >> 1 | 1;
    char command[128];
    snprintf(command, sizeof command, "REDOUBT RESTORE-MARK %" PRIu64 " %d %" PRIu64 " %" PRIu64,
             restorer->mark.run, (int)stage, backup, mark.run);
    if (ask(restorer, command, REPLY_STATUS, &(struct reply){0}, err) != 0) return -1;
    restorer->mark = mark;
    return 0;
}

static int count_as_client(struct restorer *restorer, uint64_t *keys, struct err *err) {
    for (int db = 0; db < LIMIT_DATABASES; db++) {
        struct reply reply;
        query_sendf(restorer->query, "SELECT %d", db);
        if (query_expect(restorer->query, REPLY_STATUS, &reply, err) != 0 ||
            ask(restorer, "DBSIZE", REPLY_INTEGER, &reply, err) != 0) {
            return -1;
        }
        *keys += (uint64_t)reply.number;
    }
    return 0;
}

/* Counts twice: first without disturbing anybody, and then with all clients kept out. */
static int claim_empty_store(struct restorer *restorer, struct err *err) {
    uint64_t keys = 0, backup = restorer->whole.header.id;
    if (restorer->mark.stage == RESTORE_NONE && count_as_client(restorer, &keys, err) != 0) return -1;
    if (keys == 0) {
        if (set_mark(restorer, RESTORE_CHECKING, backup, err) != 0) return -1;
        char command[64];
        struct reply reply;
        snprintf(command, sizeof command, "REDOUBT RESTORE-COUNT %" PRIu64, restorer->mark.run);
        if (ask(restorer, command, REPLY_INTEGER, &reply, err) != 0) return -1;
        keys = (uint64_t)reply.number;
        if (keys == 0) return 0;
        if (set_mark(restorer, RESTORE_NONE, 0, err) != 0) return -1;
    }
    return err_set(
        err, ERR_INVALID,
        "the store holds %" PRIu64 " key%s, and a restore needs an empty one. Nothing was changed%s", keys,
        keys == 1 ? "" : "s",
        restorer->mark.backup == backup ? ". An earlier restore of this backup ran to its end" : "");
}

static int send_pieces(struct restorer *restorer, struct slice pieces, struct reply *reply, struct err *err) {
    char run[24];
    snprintf(run, sizeof run, "%" PRIu64, restorer->mark.run);
    struct slice argv[ARGUMENTS_MAX] = {SLICE("REDOUBT"), SLICE("RESTORE-LOAD"), slice_of(run)};
    size_t argc = 3;
    for (; pieces.len > 0 && argc < COUNT_OF(argv); argc++) {
        argv[argc] = (struct slice){pieces.data, min_u64(pieces.len, LIMIT_VALUE_BYTES)};
        pieces = slice_skip(pieces, argv[argc].len);
    }
    restorer->asked_ms = line_now_ms();
    query_send(restorer->query, argc, argv);
    return query_receive(restorer->query, reply, err);
}

/* Whole pieces from the front: one, and as many more as `most_bytes` allow. */
static struct slice portion_of(struct slice pieces, size_t most_bytes) {
    if (pieces.len <= most_bytes) return pieces;
    size_t len = 0;
    struct unpacker in = unpacker_of(pieces);
    while (piece_read(&in, &(struct piece){0}) && (len == 0 || pieces.len - in.rest.len <= most_bytes))
        len = pieces.len - in.rest.len;
    return (struct slice){pieces.data, len};
}

static int blame_memory(struct slice portion, const struct reply *reply, struct err *err) {
    struct unpacker in = unpacker_of(portion);
    struct piece piece;
    (void)piece_read(&in, &piece);
    err_fill(
        err, ERR_FULL,
        "key \"%.*s\" in database %u does not fit. Restart the nodes with a higher --max-memory first (%.*s)",
        (int)min_u64(piece.name.len, QUOTED_NAME_BYTES), piece.name.data, piece.db, (int)reply->text.len,
        reply->text.data);
    for (char *at = err->text; *at != '\0'; at++)
        if (!isprint((unsigned char)*at)) *at = '?';
    return -1;
}

/* `reply` is the first that is no success, or else the last. What is refused for want of memory has no
 * effect, and is sent again in smaller portions. */
static int send_frame(struct restorer *restorer, struct slice pieces, struct reply *reply, struct err *err) {
    do {
        struct slice portion = portion_of(pieces, restorer->portion_bytes);
        if (send_pieces(restorer, portion, reply, err) != 0) return -1;
        if (reply->type == REPLY_STATUS) {
            pieces = slice_skip(pieces, portion.len);
        } else if (!query_lacks_memory(reply)) {
            break;
        } else if (portion_of(portion, 0).len == portion.len) {
            return blame_memory(portion, reply, err);
        } else {
            restorer->portion_bytes = portion.len / 2;
        }
    } while (pieces.len > 0);
    return 0;
}

static int load(struct restorer *restorer, struct err *err) {
    struct backup_input *input = &restorer->input;
    struct archive_progress key_start = {0};
    uint64_t furthest_bytes = 0;
    for (input->progress = key_start; !input->progress.ended;) {
        struct archive_progress before = input->progress;
        struct archive_contents contents;
        if (backup_input_next(input, &contents, err) != 0) return -1;
        if (contents.pieces.len == 0) continue;
        if (!contents.continues) key_start = before;
        struct reply reply;
        if (send_frame(restorer, contents.pieces, &reply, err) != 0) return -1;
        if (reply.type != REPLY_STATUS) {
            if (!bear_with(restorer, &reply, err) ||
                set_mark(restorer, RESTORE_LOADING, restorer->mark.backup, err) != 0)
                return -1;
            input->progress = key_start;
        } else if (input->progress.bytes > furthest_bytes) {
            furthest_bytes = input->progress.bytes;
            restorer->patience = (struct patience){0};
        }
        progress_show(&restorer->progress, "Restoring: %" PRIu64 " of %" PRIu64 " keys, %.1f of %.1f MB",
                      input->progress.keys, restorer->whole.keys, megabytes(input->progress.bytes),
                      megabytes(input->bytes));
    }
    if (input->progress.digest == restorer->whole.digest) return 0;
    return err_set(err, ERR_CORRUPT, "%s has changed since it was checked", input->path);
}

/* The count reaches every owner, and so waits until all of them let clients in again. */
static int reopen_store(struct restorer *restorer, uint64_t restored_backup, struct err *err) {
    if (set_mark(restorer, RESTORE_NONE, restored_backup, err) != 0) return -1;
    (void)ask(restorer, "DBSIZE", REPLY_INTEGER, &(struct reply){0}, &(struct err){0});
    return 0;
}

static int restore(struct restorer *restorer, struct err *err) {
    uint64_t backup = restorer->whole.header.id;
    if (restorer->mark.stage != RESTORE_LOADING) {
        if (claim_empty_store(restorer, err) != 0) return -1;
    } else if (restorer->mark.backup != backup) {
        return err_set(
            err, ERR_INVALID,
            "the restore of another backup is unfinished there. Finish it with that file, or give it up "
            "with \"redoubt restore --abandon\"");
    } else {
        fputs("Finishing the restore of this backup that was begun earlier.\n", stderr);
    }
    if (set_mark(restorer, RESTORE_LOADING, backup, err) != 0 || load(restorer, err) != 0 ||
        reopen_store(restorer, backup, err) != 0) {
        return -1;
    }
    progress_clear(&restorer->progress);
    printf("Restored %" PRIu64 " keys in %.1f s.\n", restorer->whole.keys,
           progress_seconds(&restorer->progress));
    return 0;
}

static int abandon(struct restorer *restorer, struct err *err) {
    enum restore_stage stage = restorer->mark.stage;
    if (stage == RESTORE_NONE) {
        puts("No restore is unfinished. Nothing was changed.");
        return 0;
    }
    if (stage == RESTORE_LOADING && set_mark(restorer, stage, restorer->mark.backup, err) != 0) return -1;
    for (uint32_t i = 0; stage == RESTORE_LOADING && i < restorer->segment_count; i++) {
        char command[64];
        snprintf(command, sizeof command, "REDOUBT RESTORE-CLEAR %" PRIu64 " %u", restorer->mark.run, i);
        progress_show(&restorer->progress, "Emptying: %u of %u segments", i, restorer->segment_count);
        if (ask(restorer, command, REPLY_STATUS, &(struct reply){0}, err) != 0) return -1;
        restorer->patience = (struct patience){0};
    }
    if (reopen_store(restorer, 0, err) != 0) return -1;
    progress_clear(&restorer->progress);
    puts("The restore is abandoned, and what it had loaded is deleted.");
    return 0;
}

static int check_file(struct restorer *restorer, const char *path, struct err *err) {
    struct backup_input *input = &restorer->input;
    struct archive_contents contents = {0};
    if (backup_input_open(input, path, err) != 0) return -1;
    while (!input->progress.ended) {
        progress_show(&restorer->progress, "Checking: %.1f of %.1f MB", megabytes(input->progress.bytes),
                      megabytes(input->bytes));
        if (backup_input_next(input, &contents, err) != 0) return -1;
    }
    restorer->whole = input->progress;
    progress_clear(&restorer->progress);
    char when[32] = "an unknown time";
    struct tm parts;
    if (gmtime_r(&(time_t){restorer->whole.header.wall_ms / 1000}, &parts) != NULL)
        strftime(when, sizeof when, "%F %T UTC", &parts);
    printf("%s is intact: %" PRIu64 " keys, saved at %s.\n", path, restorer->whole.keys, when);
    fflush(stdout);
    backup_print_warnings(contents.warnings);
    return 0;
}

static int work_on_store(struct restorer *restorer, const struct target *target, bool abandons,
                         struct err *err) {
    int status = query_open(target, ANSWER_TIMEOUT_MS, &restorer->query, err);
    if (status == 0) status = read_mark(restorer, err);
    uint64_t run_found = restorer->mark.run;
    if (status == 0) status = abandons ? abandon(restorer, err) : restore(restorer, err);
    query_close(restorer->query);
    if (status == 0) return 0;
    progress_clear(&restorer->progress);
    if (restorer->mark.run != run_found && restorer->mark.stage != RESTORE_NONE)
        fputs("The restore is unfinished, and the store refuses clients. Run the same command again.\n",
              stderr);
    return err_wrap(err, "%s", target->address);
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    bool abandons = values[ABANDON].given;
    if (abandons && values[CHECK].given) return usage_error(err, "--check and --abandon do not go together");
    if (!abandons && !values[FROM].given) return usage_error(err, "--from FILE is required");
    struct target target;
    enum exit_status read = target_read(values, &target, err);
    if (read != STATUS_OK) return read;
    struct restorer restorer = {.portion_bytes = PORTION_BYTES};
    int status = abandons ? 0 : check_file(&restorer, values[FROM].text, err);
    if (status == 0 && !values[CHECK].given) status = work_on_store(&restorer, &target, abandons, err);
    progress_clear(&restorer.progress);
    backup_input_close(&restorer.input);
    return status == 0 ? STATUS_OK : STATUS_FAILED;
}

const struct subcommand subcommand_restore = {
    .name = "restore",
    .summary = "Loads a backup into an empty store of any size.",
    .usage = "(--from FILE [--check] | --abandon) " TARGET_USAGE,
    .details = "It first checks the whole file, and that the store is empty. Until it has finished, the "
               "store refuses\n"
               "clients, also after a restart. If it is interrupted, the same command finishes it.",
    .example = "redoubt restore --from monday.backup",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
