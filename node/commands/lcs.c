/* LCS reads both strings, and compares them at the front, once their locks are gone. */
#include "node/commands/keys_common.h"

#include "node/commands/subsequence.h"

/* Redis's limit, where a cell takes 4 bytes of at most 512 MiB. Here it takes a bit. */
#define MAX_CELLS (128 * MIB)
/* Against a very short string the cells are few, but the way back still takes a step for each byte. */
#define MAX_STRING_BYTES (8 * MIB)

struct lcs_options {
    bool length_only, indexes, run_lengths;
    int64_t shortest_run;
};

/* Returns the error, or NULL. */
static const char *parse_options(const struct call *call, struct lcs_options *options) {
    *options = (struct lcs_options){0};
    for (size_t at = 3; at < call->argc; at++) {
        struct slice word = call->argv[at];
        if (arg_is(word, "len")) {
            options->length_only = true;
        } else if (arg_is(word, "idx")) {
            options->indexes = true;
        } else if (arg_is(word, "withmatchlen")) {
            options->run_lengths = true;
        } else if (arg_is(word, "minmatchlen") && at + 1 < call->argc) {
            if (!arg_int64(call->argv[++at], &options->shortest_run)) return ERROR_NOT_INTEGER;
        } else {
            return ERROR_SYNTAX;
        }
    }
    if (!options->length_only || !options->indexes) return NULL;
    return "ERR If you want both the length and indexes, please just use IDX.";
}

static void run_lcs_one(struct step *step) {
    struct value value = {.type = VALUE_STRING};
    if (step_get(step, &value) && value.type != VALUE_STRING) {
        reply_error(step->result, "ERR The specified keys must contain string values");
    } else {
        reply_bulk(step->result, value.bytes);
    }
}

static bool plan_lcs(struct call *call) {
    call_key_step(call, STEP_READ, 2, (struct slice[]){call->argv[0], call->argv[1]});
    call_key_step(call, STEP_READ, 2, (struct slice[]){call->argv[0], call->argv[2]});
    return true;
}

static void reply_bytes(const struct subsequence *found, struct slice a, struct buf *out) {
    struct buf bytes = {0};
    for (size_t i = found->runs.count; i-- > 0;) {
        buf_add(&bytes, a.data + found->runs.items[i].in_a, found->runs.items[i].length);
    }
    reply_bulk(out, buf_slice(&bytes));
    buf_free(&bytes);
}

static void reply_span(struct buf *out, size_t first, size_t length) {
    reply_array(out, 2);
    reply_integer(out, (int64_t)first);
    reply_integer(out, (int64_t)(first + length - 1));
}

static void reply_indexes(const struct subsequence *found, const struct lcs_options *options, bool resp3,
                          struct buf *out) {
    size_t shown = 0;
    for (size_t i = 0; i < found->runs.count; i++) {
        shown += (int64_t)found->runs.items[i].length >= options->shortest_run;
    }
    reply_map(out, resp3, 2);
    reply_bulk_text(out, "matches");
    reply_array(out, shown);
    for (size_t i = 0; i < found->runs.count; i++) {
        struct common_run run = found->runs.items[i];
        if ((int64_t)run.length < options->shortest_run) continue;
        reply_array(out, options->run_lengths ? 3 : 2);
        reply_span(out, run.in_a, run.length);
        reply_span(out, run.in_b, run.length);
        if (options->run_lengths) reply_integer(out, (int64_t)run.length);
    }
    reply_bulk_text(out, "len");
    reply_integer(out, (int64_t)found->length);
}

/* Returns the error, or NULL. */
static const char *check_lengths(size_t a, size_t b) {
    if ((a + 1) * (b + 1) > MAX_CELLS) {
        return "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len";
    }
    return max_u64(a, b) > MAX_STRING_BYTES ? "ERR too large: LCS takes strings of 8 MiB at most" : NULL;
}

static void reply_lcs(const struct call *call, struct buf *out) {
    if (reply_first_error(call, out)) return;
    struct slice a = {0};
    struct slice b = {0};
    reply_read_bulk(call_result(call, 0), &a);
    reply_read_bulk(call_result(call, 1), &b);
    struct lcs_options options;
    const char *error = parse_options(call, &options);
    if (error == NULL) error = check_lengths(a.len, b.len);
    if (error != NULL) {
        reply_error(out, error);
        return;
    }
    struct subsequence found = subsequence_find(a, b);
    if (options.indexes) {
        reply_indexes(&found, &options, call->resp3, out);
    } else if (options.length_only) {
        reply_integer(out, (int64_t)found.length);
    } else {
        reply_bytes(&found, a, out);
    }
    VEC_FREE(&found.runs);
}

/* It runs alone, so that the loop has a turn between two comparisons of a pipeline. */
// clang-format off
static const struct command rows[] = {
    {"lcs", -3, COMMAND_READONLY | COMMAND_ALONE, KEYS_TWO, GROUP_STRING,
     .step = run_lcs_one, .plan = plan_lcs, .reply = reply_lcs,
     .arguments = "key1 key2 [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]",
     .summary = "Finds the longest common subsequence of two strings, whose lengths may multiply to 2^27.",
     .differences = "Neither string may be longer than 8 MiB."},
};
// clang-format on

const struct command_family lcs_commands = COMMAND_FAMILY(rows);
