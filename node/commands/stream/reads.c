/* The commands that read one stream. */
#include "node/commands/help.h"
#include "node/commands/stream/common.h"

#define XINFO_FULL_ENTRIES 10

static void run_xlen(struct step *step) {
    struct held_stream stream;
    if (step_get_stream(step, &stream)) reply_integer(step->result, (int64_t)stream.length);
}

/* Returns the error, or NULL. */
static const char *read_bound(struct slice arg, bool high, struct stream_id *id) {
    if (arg_is(arg, "-") || arg_is(arg, "+")) {
        *id = arg_is(arg, "-") ? STREAM_ID_MIN : STREAM_ID_MAX;
        return NULL;
    }
    bool excluded = arg.len > 1 && arg.data[0] == '(';
    if (!arg_stream_id(slice_skip(arg, excluded), high ? UINT64_MAX : 0, id)) return ERROR_STREAM_ID;
    if (!excluded || stream_id_step(id, high)) return NULL;
    return high ? "ERR invalid end ID for the interval" : "ERR invalid start ID for the interval";
}

static const char *read_range(const struct step *step, struct stream_range *range) {
    const char *error = read_bound(step->argv[range->backwards ? 3 : 2], false, &range->low);
    if (error == NULL) error = read_bound(step->argv[range->backwards ? 2 : 3], true, &range->high);
    for (size_t at = 4; at < step->argc && error == NULL; at += 2) {
        int64_t count = 0;
        if (at + 1 == step->argc || !arg_is(step->argv[at], "count")) return ERROR_SYNTAX;
        if (!arg_int64(step->argv[at + 1], &count)) return ERROR_NOT_INTEGER;
        range->most = count > 0 ? (size_t)count : 0;
    }
    return error;
}

static void run_range(struct step *step, bool backwards) {
    struct stream_range range = {.backwards = backwards, .most = SIZE_MAX};
    const char *error = read_range(step, &range);
    if (error != NULL) {
        reply_error(step->result, error);
        return;
    }
    struct held_stream stream;
    if (!step_get_stream(step, &stream)) return;
    if (stream.present && range.most == 0) {
        reply_null_array(step->result, step->resp3);
    } else {
        reply_stream_range(step, &stream.value, range);
    }
}

static void run_xrange(struct step *step) {
    run_range(step, false);
}

static void run_xrevrange(struct step *step) {
    run_range(step, true);
}

static void reply_number_pair(struct buf *out, const char *name, uint64_t number) {
    reply_bulk_text(out, name);
    reply_integer(out, (int64_t)number);
}

static void reply_id_pair(struct buf *out, const char *name, struct stream_id id) {
    reply_bulk_text(out, name);
    reply_stream_id(out, id);
}

/* Opens a map, in which `further` pairs follow those that both forms of XINFO STREAM have. */
static void reply_summary(struct step *step, const struct held_stream *stream, size_t further) {
    struct buf *out = step->result;
    size_t blocks = stream_summary(&stream->value).blocks;
    struct stream_entry oldest;
    reply_map(out, step->resp3, 7 + further);
    reply_number_pair(out, "length", stream->length);
    reply_number_pair(out, "radix-tree-keys", blocks);
    reply_number_pair(out, "radix-tree-nodes", blocks + 1);
    reply_id_pair(out, "last-generated-id", stream->head.last_id);
    reply_id_pair(out, "max-deleted-entry-id", stream->head.max_deleted_id);
    reply_number_pair(out, "entries-added", stream->head.entries_added);
    reply_id_pair(out, "recorded-first-entry-id",
                  stream_end_entry(stream, false, &oldest) ? oldest.id : STREAM_ID_MIN);
}

static void reply_end_pair(struct step *step, const struct held_stream *stream, bool last) {
    struct stream_entry entry;
    reply_bulk_text(step->result, last ? "last-entry" : "first-entry");
    if (stream_end_entry(stream, last, &entry)) {
        reply_stream_entry(step->result, &entry);
    } else {
        reply_null(step->result, step->resp3);
    }
}

static void reply_full_info(struct step *step, const struct held_stream *stream) {
    int64_t count = XINFO_FULL_ENTRIES;
    if (!arg_is(step->argv[3], "full") ||
        (step->argc != 4 && (step->argc != 6 || !arg_is(step->argv[4], "count")))) {
        reply_errorf(step->result,
                     "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try XINFO HELP.",
                     ARG_QUOTED(step->argv[1]));
        return;
    }
    if (step->argc == 6 && !step_integer_arg(step, step->argv[5], &count)) return;
    if (count < 0) count = XINFO_FULL_ENTRIES;
    reply_summary(step, stream, 2);
    reply_bulk_text(step->result, "entries");
    reply_stream_range(
        step, &stream->value,
        (struct stream_range){.high = STREAM_ID_MAX, .most = count > 0 ? (size_t)count : SIZE_MAX});
    reply_bulk_text(step->result, "groups");
    reply_array(step->result, 0);
}

/* A step is found by argv[0] alone, so the subcommands share this one. */
static void run_xinfo(struct step *step) {
    struct held_stream stream;
    if (!step_get_stream(step, &stream)) return;
    if (!stream.present) {
        reply_error(step->result, "ERR no such key");
    } else if (arg_is(step->argv[1], "groups")) {
        reply_array(step->result, 0);
    } else if (step->argc > 3) {
        reply_full_info(step, &stream);
    } else {
        reply_summary(step, &stream, 3);
        reply_number_pair(step->result, "groups", 0);
        reply_end_pair(step, &stream, false);
        reply_end_pair(step, &stream, true);
    }
}

// clang-format off
static const struct command xinfo_rows[] = {
    {"xinfo|groups", 3, COMMAND_READONLY, {2, 2, 1}, GROUP_STREAM, .step = run_xinfo,
     .arguments = "key", .summary = "Lists a stream's consumer groups.",
     .differences = "There never are any."},
    HELP_ROW("xinfo", GROUP_STREAM),
    {"xinfo|stream", -3, COMMAND_READONLY, {2, 2, 1}, GROUP_STREAM, .step = run_xinfo,
     .arguments = "key [FULL [COUNT count]]", .summary = "Describes a stream: its length, IDs and entries.",
     .differences = "The two `radix-tree` figures count blocks of entries."},
};
static const struct command_family xinfo_subcommands = COMMAND_FAMILY(xinfo_rows);

static const struct command rows[] = {
    {"xinfo", -2, 0, {0}, GROUP_STREAM, .step = run_xinfo, .subcommands = &xinfo_subcommands,
     .summary = "Describes streams."},
    {"xlen", 2, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_STREAM, .step = run_xlen,
     .arguments = "key", .summary = "Counts a stream's entries."},
    {"xrange", -4, COMMAND_READONLY, KEYS_FIRST, GROUP_STREAM, .step = run_xrange,
     .arguments = "key start end [COUNT count]", .summary = "Returns a stream's entries between two IDs."},
    {"xrevrange", -4, COMMAND_READONLY, KEYS_FIRST, GROUP_STREAM, .step = run_xrevrange,
     .arguments = "key end start [COUNT count]", .summary = "The same as XRANGE, newest first."},
};
// clang-format on

const struct command_family stream_read_commands = COMMAND_FAMILY(rows);
