/* xread.c: XREAD, which reads streams on any nodes at one instant, or waits until one has news. */
#include "node/commands/stream/common.h"
#include "node/commands/waiting.h"

/* What a step read is this mark, which no error starts with, the ID after which it looked, and then an array
 * of entries. */
#define READ_MARK "+"

#define ERROR_ONLY_IN_GROUPS(option)                                                                         \
    "ERR The " option " option is only supported by XREADGROUP. You called XREAD instead."

struct xread {
    size_t key_count;
    const struct slice *keys, *ids;
    struct slice count;
    bool waits; /* Then each key has two steps: one awaits it, and one reads. */
    uint64_t timeout_ms;
};

/* Returns the error, or NULL. */
static const char *parse_xread(const struct call *call, struct xread *xread) {
    *xread = (struct xread){.count = SLICE("0")};
    for (size_t at = 1; at < call->argc; at += 2) {
        struct slice word = call->argv[at];
        size_t more = call->argc - at - 1;
        int64_t count = 0;
        if (more > 0 && arg_is(word, "streams")) {
            xread->key_count = more / 2;
            xread->keys = call->argv + at + 1;
            xread->ids = xread->keys + xread->key_count;
            if (more % 2 == 0) return NULL;
            return "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be "
                   "specified.";
        }
        if (more > 1 && arg_is(word, "group")) return ERROR_ONLY_IN_GROUPS("GROUP");
        if (arg_is(word, "noack")) return ERROR_ONLY_IN_GROUPS("NOACK");
        if (more > 0 && arg_is(word, "block")) {
            const char *error = parse_timeout_ms(call->argv[at + 1], &xread->timeout_ms);
            if (error != NULL) return error;
            xread->waits = call->may_block;
            continue;
        }
        if (more == 0 || !arg_is(word, "count")) return ERROR_SYNTAX;
        xread->count = call->argv[at + 1];
        if (!arg_int64(xread->count, &count)) return ERROR_NOT_INTEGER;
    }
    return ERROR_SYNTAX;
}

/* stream.after key id count */
static void run_after(struct step *step) {
    struct held_stream stream;
    if (!step_get_stream(step, &stream)) return;
    if (arg_is(step->argv[2], ">")) {
        reply_error(step->result,
                    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP "
                    "<group> <consumer> option.");
        return;
    }
    struct stream_range range = {.low = stream.head.last_id, .high = STREAM_ID_MAX};
    int64_t count = 0;
    if (!arg_is(step->argv[2], "$") && !step_stream_id_arg(step, step->argv[2], &range.low)) return;
    if (!step_integer_arg(step, step->argv[3], &count)) return;
    buf_add_slice(step->result, SLICE(READ_MARK));
    pack_stream_id(step->result, range.low);
    if (stream_id_step(&range.low, false)) range.most = count > 0 ? (size_t)count : SIZE_MAX;
    reply_stream_range(step, &stream.value, range);
}

struct reading {
    struct slice error; /* The reply, if the step failed. */
    struct stream_id after;
    struct slice entries; /* An array, or no bytes if there were none. */
};

static struct reading reading_of(const struct call *call, const struct xread *xread, uint32_t key) {
    struct slice result = call_result(call, xread->waits ? 2 * key + 1 : key);
    if (reply_is_error(result)) {
        /* A client that is waiting already goes on if its key turns into another type. */
        bool ignored =
            xread->waits && call_has_blocked(call) && slice_equal(result, SLICE("-" ERROR_WRONG_TYPE "\r\n"));
        return (struct reading){.error = ignored ? SLICE("") : result};
    }
    struct unpacker in = unpacker_of(slice_skip(result, strlen(READ_MARK)));
    struct reading reading = {.after = unpack_stream_id(&in)};
    if (!slice_equal(in.rest, SLICE("*0\r\n"))) reading.entries = in.rest;
    return reading;
}

/* Later attempts take the IDs from the note, so that "$" stays what it was when the command arrived. */
static void add_steps(struct call *call, const struct xread *xread) {
    struct slice noted = xread->waits ? call_note(call) : SLICE("");
    if (xread->waits) call_begin_wait(call, xread->timeout_ms);
    for (size_t i = 0; i < xread->key_count; i++) {
        struct slice id;
        if (!packed_next(&noted, &id)) id = xread->ids[i];
        if (xread->waits) call_await(call, xread->keys[i]);
        call_key_step(call, STEP_READ, 4,
                      (struct slice[]){SLICE("stream.after"), xread->keys[i], id, xread->count});
    }
}

static bool block_unless_answered(struct call *call, const struct xread *xread) {
    for (uint32_t i = 0; i < xread->key_count; i++) {
        struct reading reading = reading_of(call, xread, i);
        if (reading.error.len > 0 || reading.entries.len > 0) return true;
    }
    if (call_has_blocked(call)) return call_block(call, call_note(call));
    struct buf note = {0};
    for (uint32_t i = 0; i < xread->key_count; i++) {
        char text[STREAM_ID_BYTES];
        packed_add(&note, stream_id_text(reading_of(call, xread, i).after, text));
    }
    call_block(call, buf_slice(&note));
    buf_free(&note);
    return true;
}

static bool plan_xread(struct call *call) {
    struct xread xread;
    const char *error = parse_xread(call, &xread);
    if (error != NULL) return call_fail(call, error);
    if (xread.waits && xread.key_count > WAIT_KEYS) return call_fail(call, ERROR_WAIT_KEYS);
    if (call->round > 0) return block_unless_answered(call, &xread);
    add_steps(call, &xread);
    return !xread.waits;
}

static void reply_xread(const struct call *call, struct buf *out) {
    struct xread xread;
    parse_xread(call, &xread);
    size_t found = 0;
    for (uint32_t i = 0; i < xread.key_count; i++) {
        struct reading reading = reading_of(call, &xread, i);
        buf_add_slice(out, reading.error);
        if (reading.error.len > 0) return;
        found += reading.entries.len > 0;
    }
    if (found == 0) {
        reply_null_array(out, call->resp3);
    } else if (call->resp3) {
        reply_map(out, true, found);
    } else {
        reply_array(out, found);
    }
    for (uint32_t i = 0; i < xread.key_count; i++) {
        struct slice entries = reading_of(call, &xread, i).entries;
        if (entries.len == 0) continue;
        if (!call->resp3) reply_array(out, 2);
        reply_bulk(out, xread.keys[i]);
        buf_add_slice(out, entries);
    }
}

// clang-format off
static const struct command rows[] = {
    {"stream.after", 4, COMMAND_OPERATION, KEYS_FIRST, GROUP_STREAM, .step = run_after},
    {"xread", -4, COMMAND_READONLY | COMMAND_BLOCKS, {0}, GROUP_STREAM, .keys_after = "streams",
     .plan = plan_xread, .reply = reply_xread,
     .arguments = "[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]",
     .summary = "Returns the entries that follow an ID in each of several streams, or waits for some.",
     .differences = "A client that has waited gets the news of all its streams, and not just of one."},
};
// clang-format on

const struct command_family xread_commands = COMMAND_FAMILY(rows);
