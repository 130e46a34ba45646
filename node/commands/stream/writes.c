/* The commands that change a stream. */
#include "node/commands/stream/trim.h"

#define XDEL_IDS 100000 /* Each is an edit of its own, and all run in one turn of the loop. */
#define XDEL_COST_BYTES                                                                                      \
    80 /* Deleting an entry takes as long as editing this much, besides its own bytes,                       \
        */
#define XDEL_BLOCKS_PER_BYTE 4096 /* and a byte more for every so many blocks of the stream. */

#define ERROR_ID_TOO_LOW "ERR The ID specified in XADD is equal or smaller than the target stream top item"

/* An ID as XADD takes it. */
struct wanted_id {
    struct stream_id id;
    bool has_ms, has_sequence;
};

static bool read_wanted_id(struct slice arg, struct wanted_id *wanted) {
    *wanted = (struct wanted_id){0};
    if (arg_is(arg, "*")) return true;
    wanted->has_ms = true;
    const char *dash = arg.len > 0 ? memchr(arg.data, '-', arg.len) : NULL;
    wanted->has_sequence = dash == NULL || !arg_is(slice_skip(arg, (size_t)(dash - arg.data)), "-*");
    if (!wanted->has_sequence) arg.len -= strlen("-*");
    return arg_stream_id(arg, 0, &wanted->id);
}

/* Each of these returns the error, or NULL. */

static const char *read_xadd(const struct step *step, struct trim_options *options,
                             struct wanted_id *wanted) {
    const char *error = trim_options_read(step, true, options);
    if (error != NULL) return error;
    if (options->id_at < step->argc && !read_wanted_id(step->argv[options->id_at], wanted)) {
        return ERROR_STREAM_ID;
    }
    error = trim_options_conflict(options);
    if (error != NULL) return error;
    if (options->id_at + 2 >= step->argc || (step->argc - options->id_at) % 2 == 0) {
        return "ERR wrong number of arguments for 'xadd' command";
    }
    bool zero = wanted->has_sequence && stream_id_equal(wanted->id, STREAM_ID_MIN);
    return zero ? "ERR The ID specified in XADD must be greater than 0-0" : NULL;
}

/* The last ID is part of the value, so a new owner whose clock is behind goes on from there. */
static const char *choose_id(struct wanted_id wanted, struct stream_id last, int64_t now_ms,
                             struct stream_id *id) {
    struct stream_id next = last;
    if (!stream_id_step(&next, false)) {
        return "ERR The stream has exhausted the last possible ID, unable to add more items";
    }
    *id = wanted.has_ms ? wanted.id : (struct stream_id){now_ms > 0 ? (uint64_t)now_ms : 0, 0};
    if (stream_id_before(last, *id)) return NULL;
    if (wanted.has_sequence || (wanted.has_ms && id->ms != next.ms)) return ERROR_ID_TOO_LOW;
    *id = next;
    return NULL;
}

static void add_entry(struct step *step, struct held_stream *stream, struct stream_id id, size_t fields_at) {
    struct buf fields = {0};
    for (size_t at = fields_at; at < step->argc; at += 2) packed_add(&fields, step->argv[at]);
    size_t names_bytes = fields.len;
    for (size_t at = fields_at + 1; at < step->argc; at += 2) packed_add(&fields, step->argv[at]);
    struct stream_entry entry = {id, {fields.data, names_bytes}, slice_skip(buf_slice(&fields), names_bytes)};
    struct buf chain = {0};
    stream_entry_write(&chain, &entry, &(struct stream_entry){0});
    buf_free(&fields);
    stream->head.last_id = id;
    stream->head.entries_added++;
    step_add_to_stream(step, stream, buf_slice(&chain));
    buf_free(&chain);
}

static bool refused(struct step *step, const char *error) {
    if (error != NULL) reply_error(step->result, error);
    return error != NULL;
}

static void run_xadd(struct step *step) {
    struct trim_options options;
    struct wanted_id wanted = {0};
    struct held_stream stream;
    if (refused(step, read_xadd(step, &options, &wanted)) || !step_get_stream(step, &stream)) return;
    if (!stream.present && options.needs_key) {
        reply_null(step->result, step->resp3);
        return;
    }
    struct stream_id id;
    if (refused(step, choose_id(wanted, stream.head.last_id, step->now_ms, &id)) ||
        !step_has_room(step, &stream.value, options.id_at + 1)) {
        return;
    }
    add_entry(step, &stream, id, options.id_at + 1);
    step_trim_stream(step, &stream, &options);
    reply_stream_id(step->result, id);
}

static const char *read_xtrim(const struct step *step, struct trim_options *options) {
    const char *error = trim_options_read(step, false, options);
    if (error != NULL) return error;
    if (options->rule == TRIM_NOTHING && options->limit <= 0) {
        return "ERR syntax error, XTRIM must be called with a trimming strategy";
    }
    return trim_options_conflict(options);
}

static void run_xtrim(struct step *step) {
    struct trim_options options;
    struct held_stream stream;
    if (refused(step, read_xtrim(step, &options)) || !step_get_stream(step, &stream)) return;
    reply_integer(step->result, (int64_t)step_trim_stream(step, &stream, &options));
}

/* No one deletion need be bulky, so their costs add up in `*work`, and each MiB of it is announced anew. */
static void expect_work(const struct step *step, size_t *work, size_t bytes) {
    *work += bytes;
    if (*work < MIB || step->before_bulk == NULL) return;
    step->before_bulk(step->ctx, *work);
    *work = 0;
}

static bool delete_entry(struct step *step, struct held_stream *stream, struct stream_id id, size_t *work) {
    struct stream_reader reader;
    struct stream_entry entry;
    expect_work(step, work, XDEL_COST_BYTES + stream_summary(&stream->value).blocks / XDEL_BLOCKS_PER_BYTE);
    stream_reader_open(&reader, &stream->value, id, false);
    if (!stream_read(&reader, &entry) || !stream_id_equal(entry.id, id)) return false;
    expect_work(step, work, entry.names.len + entry.values.len);
    if (stream_id_before(stream->head.max_deleted_id, id)) stream->head.max_deleted_id = id;
    step_remove_from_stream(step, stream, id, 1);
    return true;
}

static void run_xdel(struct step *step) {
    struct held_stream stream;
    struct stream_id id;
    if (step->argc - 2 > XDEL_IDS) {
        reply_errorf(step->result, "ERR too large: 'xdel' takes %d IDs at most", XDEL_IDS);
        return;
    }
    if (!step_get_stream(step, &stream)) return;
    for (size_t at = 2; stream.present && at < step->argc; at++) {
        if (!step_stream_id_arg(step, step->argv[at], &id)) return;
    }
    size_t work = 0;
    int64_t deleted = 0;
    for (size_t at = 2; stream.length > 0 && at < step->argc; at++) {
        deleted += arg_stream_id(step->argv[at], 0, &id) && delete_entry(step, &stream, id, &work);
    }
    reply_integer(step->result, deleted);
}

struct xsetid {
    struct stream_id last_id;
    struct stream_id max_deleted_id; /* Zeroes if it stays. */
    int64_t entries_added;           /* -1 if it stays. */
};

static const char *read_xsetid(const struct step *step, struct xsetid *wanted) {
    *wanted = (struct xsetid){.entries_added = -1};
    if (!arg_stream_id(step->argv[2], 0, &wanted->last_id)) return ERROR_STREAM_ID;
    for (size_t at = 3; at < step->argc; at += 2) {
        bool more = at + 1 < step->argc;
        if (more && arg_is(step->argv[at], "entriesadded")) {
            if (!arg_int64(step->argv[at + 1], &wanted->entries_added)) return ERROR_NOT_INTEGER;
            if (wanted->entries_added < 0) return "ERR entries_added must be positive";
        } else if (more && arg_is(step->argv[at], "maxdeletedid")) {
            if (!arg_stream_id(step->argv[at + 1], 0, &wanted->max_deleted_id)) return ERROR_STREAM_ID;
            if (stream_id_before(wanted->last_id, wanted->max_deleted_id)) {
                return "ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id";
            }
        } else {
            return ERROR_SYNTAX;
        }
    }
    return NULL;
}

static const char *check_xsetid(const struct held_stream *stream, const struct xsetid *wanted) {
    struct stream_entry newest;
    if (!stream->present) return "ERR no such key";
    if (stream_end_entry(stream, true, &newest) && stream_id_before(wanted->last_id, newest.id)) {
        return "ERR The ID specified in XSETID is smaller than the target stream top item";
    }
    if (wanted->entries_added >= 0 && (size_t)wanted->entries_added < stream->length) {
        return "ERR The entries_added specified in XSETID is smaller than the target stream length";
    }
    return NULL;
}

static void run_xsetid(struct step *step) {
    struct xsetid wanted;
    struct held_stream stream;
    if (refused(step, read_xsetid(step, &wanted)) || !step_get_stream(step, &stream) ||
        refused(step, check_xsetid(&stream, &wanted))) {
        return;
    }
    stream.head.last_id = wanted.last_id;
    if (wanted.entries_added >= 0) stream.head.entries_added = (uint64_t)wanted.entries_added;
    if (!stream_id_equal(wanted.max_deleted_id, STREAM_ID_MIN))
        stream.head.max_deleted_id = wanted.max_deleted_id;
    step_add_to_stream(step, &stream, SLICE(""));
    reply_ok(step->result);
}

// clang-format off
static const struct command rows[] = {
    {"xadd", -5, COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST, KEYS_FIRST, GROUP_STREAM, .step = run_xadd,
     .arguments = "key [NOMKSTREAM] [MAXLEN | MINID [= | ~] threshold [LIMIT count]] * | id field value "
                  "[field value ...]",
     .summary = "Appends an entry to a stream, and trims it like XTRIM."},
    {"xdel", -3, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_STREAM, .step = run_xdel,
     .arguments = "key id [id ...]", .summary = "Removes entries from a stream.",
     .differences = "It takes 100,000 IDs at most."},
    {"xsetid", -3, COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST, KEYS_FIRST, GROUP_STREAM, .step = run_xsetid,
     .arguments = "key last-id [ENTRIESADDED count] [MAXDELETEDID id]",
     .summary = "Sets the ID that a stream's next entry must exceed."},
    {"xtrim", -4, COMMAND_WRITE, KEYS_FIRST, GROUP_STREAM, .step = run_xtrim,
     .arguments = "key MAXLEN | MINID [= | ~] threshold [LIMIT count]",
     .summary = "Removes a stream's oldest entries.",
     .differences = "With `~` it removes whole runs of 100 entries or 4 KiB, counted from the oldest, and so "
                    "may keep a few more or fewer spare entries than Redis."},
};
// clang-format on

const struct command_family stream_write_commands = COMMAND_FAMILY(rows);
