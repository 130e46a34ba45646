/* Small keys are read whole, many to a round trip. Large ones and streams are read in pieces, one after
 * another. Either way the store's replies are collected later, many at a time. */
#include "node/cli/copier.h"

#include "base/check.h"
#include "base/limits.h"
#include "node/cli/line.h"
#include "node/resp/args.h"

#include <inttypes.h>
#include <stdarg.h>
#include <sys/time.h>

#define SMALL_KEY_BYTES (64 * KIB)
#define ROUND_BYTES (2 * MIB) /* Asked of the source at once, or sent to the store without a reply. */
#define COMMAND_BYTES (256 * KIB)
#define PIECE_ITEMS 2000
#define UNKNOWN_PIECE_ITEMS 100
#define ID_BYTES 48
#define GONE (-2) /* As PTTL has it. */

enum shape {
    SHAPE_STRING,
    SHAPE_LIST,
    SHAPE_HASH,
    SHAPE_SET,
    SHAPE_ZSET,
    SHAPE_STREAM,
    SHAPE_NONE,
};

static const struct {
    const char *type, *length, *read_whole, *whole_options, *scan, *add;
} shapes[SHAPE_NONE] = {
    [SHAPE_STRING] = {"string", "STRLEN", "GET", "", NULL, NULL},
    [SHAPE_LIST] = {"list", "LLEN", "LRANGE", "0 -1", NULL, "RPUSH"},
    [SHAPE_HASH] = {"hash", "HLEN", "HGETALL", "", "HSCAN", "HSET"},
    [SHAPE_SET] = {"set", "SCARD", "SMEMBERS", "", "SSCAN", "SADD"},
    [SHAPE_ZSET] = {"zset", "ZCARD", "ZRANGE", "0 -1 WITHSCORES", "ZSCAN", "ZADD"},
    [SHAPE_STREAM] = {"stream", "XLEN", NULL, NULL, NULL, "XADD"},
};

struct job {
    struct copied_key *key;
    enum shape shape;
    int64_t bytes; /* The source's estimate, or 0 if it gives none. */
    bool begun, failed;
};

struct batch {
    struct copier *copier;
    struct err *err;
    bool broken; /* `err` is set, and nothing more is sent. */
    VEC(struct slice) argv;
    VEC(struct job *) unanswered;
    size_t unanswered_bytes;
};

__attribute__((format(printf, 2, 3))) static void give_up(struct job *job, const char *format, ...) {
    if (job->failed) return;
    job->failed = true;
    va_list args;
    va_start(args, format);
    vsnprintf(job->key->why, sizeof job->key->why, format, args);
    va_end(args);
}

static bool going(const struct batch *batch, const struct job *job) {
    return !batch->broken && !job->failed;
}

static void push(struct batch *batch, struct slice argument) {
    *VEC_PUSH(&batch->argv) = argument;
}

static void begin_command(struct batch *batch, const char *name, const struct job *job) {
    batch->argv.count = 0;
    push(batch, slice_of(name));
    push(batch, job->key->name);
}

static void push_words(struct batch *batch, const char *words) {
    for (size_t len; (len = strcspn(words, " ")) > 0; words += len + (words[len] == ' '))
        push(batch, (struct slice){words, len});
}

static void ask_source(struct batch *batch, const char *command, const struct job *job, const char *options) {
    batch->argv.count = 0;
    push_words(batch, command);
    push(batch, job->key->name);
    push_words(batch, options);
    query_send(batch->copier->source, batch->argv.count, batch->argv.items);
}

static bool receive(struct batch *batch, struct query *from, struct reply *reply) {
    struct err err;
    if (query_receive(from, reply, &err) == 0) return true;
    *batch->err = err;
    err_prefix(batch->err, from == batch->copier->source ? "the source" : "the store");
    batch->broken = true;
    return false;
}

static bool lost_connection(const struct batch *batch) {
    return batch->broken && batch->err->code == ERR_IO;
}

/* Takes the source's next reply. False unless it is of that type, and the job goes on. */
static bool hear(struct batch *batch, struct job *job, enum reply_type type, struct reply *reply) {
    if (lost_connection(batch) || !receive(batch, batch->copier->source, reply)) return false;
    if (reply->type != type && reply->type != REPLY_NULL) {
        struct err why;
        (void)query_blame(batch->copier->source, reply, &why);
        give_up(job, "the source would not give it: %.150s", why.text);
    }
    return reply->type == type && going(batch, job);
}

static void collect_answers(struct batch *batch) {
    for (size_t i = 0; i < batch->unanswered.count && !lost_connection(batch); i++) {
        struct reply reply;
        uint64_t since_ms = line_now_ms();
        if (!receive(batch, batch->copier->store, &reply)) continue;
        if (query_is_passing(&reply)) batch->copier->failed_ms += line_now_ms() - since_ms;
        if (reply.type != REPLY_ERROR || batch->broken) continue;
        if (query_lacks_memory(&reply)) {
            give_up(batch->unanswered.items[i], "the store has no room for it: %.*s", (int)reply.text.len,
                    reply.text.data);
        } else if (memmem(reply.text.data, reply.text.len, "too large", strlen("too large")) != NULL) {
            give_up(batch->unanswered.items[i], "it is too large for a store: %.*s", (int)reply.text.len,
                    reply.text.data);
        } else if (!batch->unanswered.items[i]->failed || query_is_passing(&reply)) {
            (void)query_blame(batch->copier->store, &reply, batch->err);
            err_prefix(batch->err, "the store");
            if (query_is_passing(&reply)) batch->err->code = ERR_NOT_FOUND;
            batch->broken = true;
        }
    }
    batch->unanswered.count = batch->unanswered_bytes = 0;
}

/* Sends `argv` to the store. */
static void tell(struct batch *batch, struct job *job) {
    size_t bytes = 0, longest = 0;
    for (size_t i = 0; i < batch->argv.count; i++) {
        bytes += batch->argv.items[i].len + ITEM_WEIGHT_BYTES;
        longest = max_u64(longest, batch->argv.items[i].len);
    }
    if (longest > LIMIT_VALUE_BYTES || bytes > LIMIT_REQUEST_BYTES) {
        give_up(job, "its name, or an item of it, is larger than %zu MiB", LIMIT_VALUE_BYTES / MIB);
        return;
    }
    if (batch->broken) return;
    query_send(batch->copier->store, batch->argv.count, batch->argv.items);
    *VEC_PUSH(&batch->unanswered) = job;
    job->begun = true;
    batch->copier->bytes += bytes - batch->argv.count * ITEM_WEIGHT_BYTES;
    batch->unanswered_bytes += bytes;
    if (batch->unanswered_bytes >= ROUND_BYTES) collect_answers(batch);
}

static void delete_key(struct batch *batch, struct job *job) {
    begin_command(batch, "DEL", job);
    tell(batch, job);
    job->key->copied = false;
}

/* Before each command that adds to a collection. */
static void begin_adding(struct batch *batch, struct job *job) {
    if (!job->begun) delete_key(batch, job);
    job->key->copied = true;
    begin_command(batch, shapes[job->shape].add, job);
}

static struct slice next_text(struct slice *elements) {
    struct reply element = {0};
    return reply_read(elements, &element) == REPLY_READ ? element.text : (*elements = SLICE(""));
}

static void add_items(struct batch *batch, struct job *job, struct slice elements) {
    while (elements.len > 0 && going(batch, job)) {
        begin_adding(batch, job);
        for (size_t start = elements.len; elements.len > 0 && start - elements.len < COMMAND_BYTES;) {
            struct slice first = next_text(&elements);
            if (job->shape == SHAPE_ZSET) push(batch, next_text(&elements));
            push(batch, first);
            if (job->shape == SHAPE_HASH) push(batch, next_text(&elements));
        }
        tell(batch, job);
    }
}

static void ask_deadline(struct batch *batch, const struct job *job) {
    ask_source(batch, batch->copier->absolute_expiry ? "PEXPIRETIME" : "PTTL", job, "");
}

/* Since 1970; or negative, as PTTL has it. */
static int64_t hear_deadline(struct batch *batch, struct job *job) {
    struct reply reply;
    if (!hear(batch, job, REPLY_INTEGER, &reply)) return GONE;
    if (reply.number < 0 || batch->copier->absolute_expiry) return reply.number;
    struct timeval now;
    gettimeofday(&now, NULL);
    int64_t now_ms = (int64_t)now.tv_sec * 1000 + now.tv_usec / 1000;
    return reply.number > INT64_MAX - now_ms ? INT64_MAX : now_ms + reply.number;
}

/* Ends the command in hand with the deadline. */
static void tell_with_deadline(struct batch *batch, struct job *job, int64_t deadline_ms) {
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, deadline_ms);
    push(batch, slice_of(text));
    tell(batch, job);
}

static void set_deadline(struct batch *batch, struct job *job, int64_t deadline_ms) {
    if (!going(batch, job) || !job->key->copied) return;
    begin_command(batch, "PEXPIREAT", job);
    if (deadline_ms >= 0) tell_with_deadline(batch, job, deadline_ms);
    if (deadline_ms == GONE) delete_key(batch, job);
}

static void ask_whole(struct batch *batch, const struct job *job) {
    ask_deadline(batch, job);
    ask_source(batch, shapes[job->shape].read_whole, job, shapes[job->shape].whole_options);
}

static void take_whole(struct batch *batch, struct job *job) {
    int64_t deadline_ms = hear_deadline(batch, job);
    struct reply value;
    if (!hear(batch, job, job->shape == SHAPE_STRING ? REPLY_STRING : REPLY_ARRAY, &value) ||
        deadline_ms == GONE)
        return;
    if (job->shape != SHAPE_STRING) {
        add_items(batch, job, value.text);
        set_deadline(batch, job, deadline_ms);
        return;
    }
    job->key->copied = true;
    begin_command(batch, "SET", job);
    push(batch, value.text);
    if (deadline_ms < 0) {
        tell(batch, job);
    } else {
        push(batch, SLICE("PXAT"));
        tell_with_deadline(batch, job, deadline_ms);
    }
}

static bool read_piece(struct batch *batch, struct job *job, const char *command, const char *options,
                       struct reply *piece) {
    if (!going(batch, job)) return false;
    batch->copier->on_progress(batch->copier->ctx);
    ask_source(batch, command, job, options);
    return hear(batch, job, REPLY_ARRAY, piece) && piece->number > 0;
}

static void copy_list(struct batch *batch, struct job *job, int64_t length, int64_t piece_items) {
    struct reply piece;
    for (int64_t at = 0; at < length; at += piece_items) {
        char range[48];
        snprintf(range, sizeof range, "%" PRId64 " %" PRId64, at, at + piece_items - 1);
        if (!read_piece(batch, job, "LRANGE", range, &piece)) return;
        add_items(batch, job, piece.text);
    }
}

static void copy_by_scan(struct batch *batch, struct job *job, int64_t piece_items) {
    struct slice cursor = SLICE("0");
    do {
        char options[80];
        struct reply piece;
        snprintf(options, sizeof options, "%.*s COUNT %" PRId64, (int)min_u64(cursor.len, 40), cursor.data,
                 piece_items);
        if (!read_piece(batch, job, shapes[job->shape].scan, options, &piece)) return;
        cursor = next_text(&piece.text);
        add_items(batch, job, next_text(&piece.text));
    } while (!slice_equal(cursor, SLICE("0")));
}

struct stream_facts {
    char last_id[ID_BYTES], max_deleted_id[ID_BYTES]; /* The second is empty before Redis 7. */
    int64_t entries_added, groups;
};

static void keep_id(char id[ID_BYTES], struct slice text) {
    snprintf(id, ID_BYTES, "%.*s", (int)min_u64(text.len, ID_BYTES), text.data);
}

static bool read_stream_facts(struct batch *batch, struct job *job, struct stream_facts *facts) {
    struct reply info, value;
    if (!read_piece(batch, job, "XINFO STREAM", "", &info)) return false;
    while (info.text.len > 0) {
        struct slice name = next_text(&info.text);
        if (reply_read(&info.text, &value) != REPLY_READ) break;
        if (arg_is(name, "last-generated-id")) keep_id(facts->last_id, value.text);
        if (arg_is(name, "max-deleted-entry-id")) keep_id(facts->max_deleted_id, value.text);
        if (arg_is(name, "entries-added")) facts->entries_added = value.number;
        if (arg_is(name, "groups")) facts->groups = value.number;
    }
    return true;
}

/* Redis before 6.2 has no exclusive ranges. */
static void step_past(char id[ID_BYTES]) {
    char *dash;
    uint64_t ms = strtoull(id, &dash, 10), sequence = strtoull(dash + (*dash == '-'), NULL, 10) + 1;
    snprintf(id, ID_BYTES, "%" PRIu64 "-%" PRIu64, ms + (sequence == 0), sequence);
}

static void copy_entries(struct batch *batch, struct job *job, const char *last_id, int64_t piece_items) {
    char id[ID_BYTES] = "0-0", range[3 * ID_BYTES];
    for (;; step_past(id)) {
        struct reply piece;
        snprintf(range, sizeof range, "%s %s COUNT %" PRId64, id, last_id, piece_items);
        if (!read_piece(batch, job, "XRANGE", range, &piece)) return;
        while (piece.text.len > 0 && going(batch, job)) {
            struct slice entry = next_text(&piece.text);
            keep_id(id, next_text(&entry));
            begin_adding(batch, job);
            push(batch, slice_of(id));
            for (struct slice fields = next_text(&entry); fields.len > 0;) push(batch, next_text(&fields));
            tell(batch, job);
        }
        if (piece.number < piece_items || strcmp(id, last_id) == 0) return;
    }
}

static void copy_stream(struct batch *batch, struct job *job, int64_t piece_items) {
    struct stream_facts facts = {0};
    if (!read_stream_facts(batch, job, &facts)) return;
    copy_entries(batch, job, facts.last_id, piece_items);
    if (!going(batch, job)) return;
    if (!job->begun) {
        begin_adding(batch, job);
        push_words(batch, "MAXLEN 0 0-1 empty stream");
        tell(batch, job);
    }
    char history[2 * ID_BYTES + 32] = "";
    if (facts.max_deleted_id[0] != '\0') {
        snprintf(history, sizeof history, "ENTRIESADDED %" PRId64 " MAXDELETEDID %s", facts.entries_added,
                 facts.max_deleted_id);
    }
    begin_command(batch, "XSETID", job);
    push(batch, slice_of(facts.last_id));
    push_words(batch, history);
    tell(batch, job);
    if (facts.groups > 0 && !job->failed) {
        snprintf(job->key->why, sizeof job->key->why,
                 "its %" PRId64 " consumer group%s, which Redoubt does not have. Its entries are copied",
                 facts.groups, facts.groups == 1 ? "" : "s");
    }
}

static void copy_large(struct batch *batch, struct job *job) {
    struct reply length;
    ask_source(batch, shapes[job->shape].length, job, "");
    if (!hear(batch, job, REPLY_INTEGER, &length)) return;
    if (job->shape == SHAPE_STRING && length.number > (int64_t)LIMIT_VALUE_BYTES) {
        give_up(job, "it has %" PRId64 " bytes, and a string may have %zu MiB", length.number,
                LIMIT_VALUE_BYTES / MIB);
        return;
    }
    if (job->shape == SHAPE_STRING) {
        ask_whole(batch, job);
        take_whole(batch, job);
        return;
    }
    int64_t piece_items = UNKNOWN_PIECE_ITEMS;
    if (job->bytes > 0 && length.number > 0)
        piece_items =
            (int64_t)min_u64(1 + ROUND_BYTES / (1 + (uint64_t)(job->bytes / length.number)), PIECE_ITEMS);
    if (job->shape == SHAPE_LIST) {
        copy_list(batch, job, length.number, piece_items);
    } else if (job->shape == SHAPE_STREAM) {
        copy_stream(batch, job, piece_items);
    } else {
        copy_by_scan(batch, job, piece_items);
    }
    if (!going(batch, job)) return;
    ask_deadline(batch, job);
    set_deadline(batch, job, hear_deadline(batch, job));
}

static void classify(struct batch *batch, struct job *jobs, size_t count) {
    for (size_t i = 0; i < count; i++) {
        ask_source(batch, "TYPE", &jobs[i], "");
        ask_source(batch, "MEMORY USAGE", &jobs[i], "");
    }
    for (struct job *job = jobs; job < jobs + count && !batch->broken; job++) {
        struct reply reply;
        if (hear(batch, job, REPLY_STATUS, &reply)) {
            for (job->shape = 0; job->shape < SHAPE_NONE && !arg_is(reply.text, shapes[job->shape].type);)
                job->shape++;
            if (job->shape == SHAPE_NONE && !arg_is(reply.text, "none"))
                give_up(job, "its type, %.*s, is a module's", ARG_QUOTED(reply.text));
        }
        /* Some hosts of Redis turn this command off. */
        if (!batch->broken && receive(batch, batch->copier->source, &reply) && reply.type == REPLY_INTEGER)
            job->bytes = reply.number;
    }
}

static bool is_small(const struct job *job) {
    return job->shape < SHAPE_STREAM && job->bytes > 0 && job->bytes <= (int64_t)SMALL_KEY_BYTES;
}

static void copy_small(struct batch *batch, struct job *jobs, size_t count) {
    for (size_t from = 0, to = 0; from < count && !batch->broken;) {
        for (int64_t bytes = 0; to < count && bytes < (int64_t)ROUND_BYTES; to++) {
            if (!is_small(&jobs[to])) continue;
            ask_whole(batch, &jobs[to]);
            bytes += jobs[to].bytes;
        }
        for (; from < to; from++) {
            if (is_small(&jobs[from])) take_whole(batch, &jobs[from]);
        }
    }
}

static void delete_if_failed(struct batch *batch, struct job *job) {
    if (!job->failed) return;
    if (job->begun) delete_key(batch, job);
    job->begun = job->key->copied = false;
}

int copier_copy(struct copier *copier, struct copied_key *keys, size_t count, struct err *err) {
    struct batch batch = {.copier = copier, .err = err};
    struct job *jobs = mem_alloc((count + 1) * sizeof *jobs);
    for (size_t i = 0; i < count; i++) {
        keys[i].copied = false;
        keys[i].why[0] = '\0';
        jobs[i] = (struct job){.key = &keys[i], .shape = SHAPE_NONE};
    }
    copier->failed_ms = 0;
    classify(&batch, jobs, count);
    copy_small(&batch, jobs, count);
    for (size_t i = 0; i < count && !batch.broken; i++) {
        if (jobs[i].shape == SHAPE_NONE || is_small(&jobs[i])) continue;
        uint64_t bytes_before = copier->bytes;
        copy_large(&batch, &jobs[i]);
        /* At once, or the part that was taken would crowd out the keys after it. */
        if (copier->bytes - bytes_before > SMALL_KEY_BYTES) collect_answers(&batch);
        delete_if_failed(&batch, &jobs[i]);
    }
    collect_answers(&batch);
    for (size_t i = 0; i < count; i++) delete_if_failed(&batch, &jobs[i]);
    collect_answers(&batch);
    free(jobs);
    free(batch.argv.items);
    free((void *)batch.unanswered.items);
    return batch.broken ? -1 : 0;
}
