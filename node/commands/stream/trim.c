#include "node/commands/stream/trim.h"

/* With "~", entries go a *run* at a time. A run is about what Redis keeps in one node, so both keep a like
 * number. Runs are counted from the oldest entry, and do not depend on how the stream lies in memory. */
#define RUN_ENTRIES 100
#define RUN_BYTES (4 * KIB)
#define DEFAULT_LIMIT ((size_t)100 * RUN_ENTRIES)

/* `*at` is on MAXLEN or MINID, and moves on to the threshold. */
static const char *read_rule(const struct step *step, size_t *at, struct trim_options *options) {
    if (options->rule != TRIM_NOTHING) {
        return "ERR syntax error, MAXLEN and MINID options at the same time are not compatible";
    }
    options->rule = arg_is(step->argv[(*at)++], "maxlen") ? TRIM_TO_LENGTH : TRIM_TO_ID;
    if (*at + 1 < step->argc) {
        options->approximate = arg_is(step->argv[*at], "~");
        if (options->approximate || arg_is(step->argv[*at], "=")) ++*at;
    }
    struct slice threshold = step->argv[*at];
    if (options->rule == TRIM_TO_ID)
        return arg_stream_id(threshold, 0, &options->min_id) ? NULL : ERROR_STREAM_ID;
    int64_t length = 0;
    if (!arg_int64(threshold, &length)) return ERROR_NOT_INTEGER;
    options->max_length = (size_t)length;
    return length < 0 ? "ERR The MAXLEN argument must be >= 0." : NULL;
}

static const char *read_limit(struct slice arg, struct trim_options *options) {
    if (!arg_int64(arg, &options->limit)) return ERROR_NOT_INTEGER;
    return options->limit < 0 ? "ERR The LIMIT argument must be >= 0." : NULL;
}

const char *trim_options_read(const struct step *step, bool adding, struct trim_options *options) {
    *options = (struct trim_options){.limit = -1};
    const char *error = NULL;
    size_t at = 2;
    for (; at < step->argc && error == NULL; at++) {
        struct slice word = step->argv[at];
        bool more = at + 1 < step->argc;
        if (more && (arg_is(word, "maxlen") || arg_is(word, "minid"))) {
            error = read_rule(step, &at, options);
        } else if (more && arg_is(word, "limit")) {
            error = read_limit(step->argv[++at], options);
        } else if (!adding) {
            error = ERROR_SYNTAX;
        } else if (arg_is(word, "nomkstream")) {
            options->needs_key = true;
        } else {
            break;
        }
    }
    options->id_at = at;
    return error;
}

const char *trim_options_conflict(const struct trim_options *options) {
    if (options->limit > 0 && options->rule == TRIM_NOTHING) {
        return "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy";
    }
    if (options->limit >= 0 && !options->approximate) {
        return "ERR syntax error, LIMIT cannot be used without the special ~ option";
    }
    return NULL;
}

/* The most that the options let go, whatever the IDs are. */
static size_t most_removed(const struct held_stream *stream, const struct trim_options *options) {
    size_t most = stream->length;
    if (options->rule == TRIM_TO_LENGTH) most -= min_u64(most, options->max_length);
    if (!options->approximate || options->limit == 0) return most;
    return min_u64(most, options->limit > 0 ? (size_t)options->limit : DEFAULT_LIMIT);
}

static size_t count_removed(const struct held_stream *stream, const struct trim_options *options) {
    size_t most = most_removed(stream, options);
    if (most == 0 || (options->rule == TRIM_TO_LENGTH && !options->approximate)) return most;
    struct stream_reader reader;
    stream_reader_open(&reader, &stream->value, STREAM_ID_MIN, false);
    size_t count = 0;
    size_t in_whole_runs = 0;
    size_t run_bytes = 0;
    for (struct stream_entry entry; stream_read(&reader, &entry); count++) {
        size_t bytes = entry.names.len + entry.values.len;
        if (count - in_whole_runs == RUN_ENTRIES || run_bytes + bytes >= RUN_BYTES) {
            in_whole_runs = count;
            run_bytes = 0;
        }
        run_bytes += bytes;
        if (count == most || (options->rule == TRIM_TO_ID && !stream_id_before(entry.id, options->min_id))) {
            return options->approximate ? in_whole_runs : count;
        }
    }
    return count;
}

size_t step_trim_stream(struct step *step, struct held_stream *stream, const struct trim_options *options) {
    size_t count = options->rule != TRIM_NOTHING ? count_removed(stream, options) : 0;
    struct stream_entry oldest;
    if (count > 0 && stream_end_entry(stream, false, &oldest)) {
        step_remove_from_stream(step, stream, oldest.id, count);
    }
    return count;
}
