/* The commands that list and count keys, by surveying segment after segment (rule T6).
 *
 * A SCAN cursor is a segment's number above a survey's cursor. It stays below 2^53, for clients that hold it
 * in a double. */
#include "node/commands/keys_common.h"

#include "base/limits.h"
#include "base/pack.h"
#include "node/commands/pattern.h"
#include "node/commands/scan_options.h"
#include "partition/survey.h"

#include <inttypes.h>
#include <stdio.h>

/* A round of a SCAN asks at most this many segments for each one that it has found too empty. */
#define WIDENING 16

#define SURVEY_CURSOR_MASK (((uint64_t)1 << SURVEY_CURSOR_BITS) - 1)
_Static_assert((uint64_t)LIMIT_SEGMENTS << SURVEY_CURSOR_BITS <= (uint64_t)1 << 53, "a cursor fits a double");

/* What the front asks of one segment: the packed argv[1] of a "scan" step. */
struct query {
    uint64_t cursor;
    struct scan_options options;
};

/* What the segment answers, unless it is an error: PAGE_MARK, the three numbers packed, then the names. */
struct page {
    uint64_t cursor, looked, name_count;
    struct slice names; /* As bulk strings. */
};
#define PAGE_MARK "+"

static struct buf pack_query(const struct query *query) {
    struct buf out = {0};
    pack_uint(&out, query->cursor);
    pack_uint(&out, query->options.wanted);
    pack_bytes(&out, query->options.pattern);
    pack_uint(&out, query->options.typed);
    pack_bytes(&out, query->options.type);
    return out;
}

static struct query unpack_query(struct slice bytes) {
    struct unpacker in = unpacker_of(bytes);
    struct query query;
    query.cursor = unpack_uint(&in);
    query.options.wanted = unpack_uint(&in);
    query.options.pattern = unpack_bytes(&in);
    query.options.typed = unpack_bool(&in);
    query.options.type = unpack_bytes(&in);
    return query;
}

/* The step's result must be no error. */
static struct page page_of(const struct call *call, uint32_t step) {
    struct slice result = call_result(call, step);
    struct unpacker in = unpacker_of(slice_skip(result, result.len > 0));
    struct page page;
    page.cursor = unpack_uint(&in);
    page.looked = unpack_uint(&in);
    page.name_count = unpack_uint(&in);
    page.names = in.rest;
    return page;
}

struct listing {
    struct query query;
    struct pattern *pattern;
    VEC(struct slice) names;
};

static void consider_key(void *ctx, struct slice name, enum value_type type) {
    struct listing *listing = ctx;
    if (listing->query.options.typed && !arg_is(listing->query.options.type, value_type_name(type))) return;
    if (pattern_matches(listing->pattern, name)) *VEC_PUSH(&listing->names) = name;
}

static void run_scan_segment(struct step *step) {
    struct listing listing = {.query = unpack_query(step->argv[1])};
    listing.pattern = pattern_compile(listing.query.options.pattern);
    struct survey *survey = survey_open(step);
    uint64_t cursor = listing.query.cursor;
    size_t looked = survey_walk(survey, &cursor, listing.query.options.wanted, consider_key, &listing);
    if (pattern_gave_up(listing.pattern)) {
        reply_error(step->result, ERROR_COSTLY_PATTERN);
    } else {
        buf_add_slice(step->result, SLICE(PAGE_MARK));
        pack_uint(step->result, cursor);
        pack_uint(step->result, looked);
        pack_uint(step->result, listing.names.count);
        for (size_t i = 0; i < listing.names.count; i++) reply_bulk(step->result, listing.names.items[i]);
    }
    survey_close(survey);
    pattern_free(listing.pattern);
    VEC_FREE(&listing.names);
}

static void ask_segments(struct call *call, const struct query *query, uint64_t first, uint64_t count) {
    struct buf packed = pack_query(query);
    struct slice argv[] = {SLICE("scan"), buf_slice(&packed)};
    for (uint64_t segment = first; segment < min_u64(first + count, call_segment_count(call)); segment++) {
        call_segment_step(call, STEP_SURVEY, (uint32_t)segment, COUNT_OF(argv), argv);
    }
    buf_free(&packed);
}

static void reply_names(const struct call *call, uint32_t pages, struct buf *out) {
    size_t count = 0;
    for (uint32_t i = 0; i < pages; i++) count += page_of(call, i).name_count;
    reply_array(out, count);
    for (uint32_t i = 0; i < pages; i++) buf_add_slice(out, page_of(call, i).names);
}

/* Returns the error, or NULL. The query's cursor is the client's. */
static const char *parse_scan(const struct call *call, struct query *query) {
    if (!scan_parse_cursor(call->argv[1], &query->cursor)) return ERROR_CURSOR;
    return scan_parse_options(call->argc - 2, call->argv + 2, true, &query->options);
}

/* A SCAN's memo: how many of its steps make up the reply, and the cursor after them. */
enum {
    MEMO_PAGES,
    MEMO_CURSOR,
};

/* Takes pages in order, and returns true once they are enough. Later ones go unused. */
static bool take_pages(struct call *call, uint64_t first_segment, uint64_t wanted, uint64_t *looked) {
    for (uint32_t i = 0; i < call->step_count; i++) {
        if (reply_is_error(call_result(call, i))) return true;
        struct page page = page_of(call, i);
        uint64_t segment = first_segment + i + (page.cursor == 0);
        bool ended = segment == call_segment_count(call);
        call->memo[MEMO_PAGES] = i + 1;
        call->memo[MEMO_CURSOR] = ended ? 0 : segment << SURVEY_CURSOR_BITS | page.cursor;
        *looked += page.looked;
        if (ended || page.cursor != 0 || *looked >= wanted) return true;
    }
    return false;
}

/* Goes on through segments until it has looked at COUNT keys, so that a small database takes one call. */
static bool plan_scan(struct call *call) {
    struct query query;
    const char *error = parse_scan(call, &query);
    if (error != NULL) return call_fail(call, error);
    uint64_t first_segment = query.cursor >> SURVEY_CURSOR_BITS;
    if (call->round == 0) {
        query.cursor &= SURVEY_CURSOR_MASK;
        ask_segments(call, &query, first_segment, 1);
        return call->step_count == 0;
    }
    uint64_t looked = 0;
    if (take_pages(call, first_segment, query.options.wanted, &looked)) return true;
    /* The first page may be a segment's last few keys, so it says nothing of how full the next one is. */
    uint64_t asked = call->step_count;
    uint64_t keys_each = looked / asked + 1;
    query.options.wanted -= looked;
    query.cursor = 0;
    uint64_t width =
        looked == 0 ? WIDENING * asked : min_u64(query.options.wanted / keys_each + 1, WIDENING * asked);
    ask_segments(call, &query, first_segment + asked, asked == 1 ? 1 : width);
    return false;
}

static void reply_scan(const struct call *call, struct buf *out) {
    if (reply_first_error(call, out)) return;
    char cursor[sizeof "18446744073709551615"];
    (void)snprintf(cursor, sizeof cursor, "%" PRIu64, call->memo[MEMO_CURSOR]);
    reply_array(out, 2);
    reply_bulk_text(out, cursor);
    reply_names(call, (uint32_t)call->memo[MEMO_PAGES], out);
}

static bool plan_keys(struct call *call) {
    if (call->argv[1].len > PATTERN_BYTES) return call_fail(call, ERROR_LONG_PATTERN);
    struct query query = {.options = {.wanted = UINT64_MAX, .pattern = call->argv[1]}};
    ask_segments(call, &query, 0, call_segment_count(call));
    return true;
}

static void reply_keys(const struct call *call, struct buf *out) {
    if (!reply_first_error(call, out)) reply_names(call, call->step_count, out);
}

static void run_dbsize_segment(struct step *step) {
    struct survey *survey = survey_open(step);
    reply_integer(step->result, (int64_t)survey_count(survey));
    survey_close(survey);
}

static bool plan_dbsize(struct call *call) {
    call_each_segment(call, STEP_SURVEY, 1, call->argv);
    return true;
}

#define NO_SNAPSHOT "Outside MULTI it reads one segment after another, and not all at one moment."
#define PATTERN_LIMITS                                                                                       \
    " A pattern has at most 64 KiB, and one that would take quadratic time to match gets an error."

// clang-format off
static const struct command rows[] = {
    {"dbsize", 1, COMMAND_READONLY | COMMAND_FAST | COMMAND_ALONE, {0}, GROUP_SERVER,
     .step = run_dbsize_segment, .plan = plan_dbsize, .reply = reply_sum_of_steps,
     .summary = "Counts the keys of the selected database, on all nodes.", .differences = NO_SNAPSHOT},
    {"keys", 2, COMMAND_READONLY | COMMAND_ALONE, {0}, GROUP_GENERIC, .plan = plan_keys, .reply = reply_keys,
     .arguments = "pattern", .summary = "Lists all keys that match a pattern, on all nodes.",
     .differences = NO_SNAPSHOT PATTERN_LIMITS},
    {"scan", -2, COMMAND_READONLY | COMMAND_ALONE, {0}, GROUP_GENERIC,
     .step = run_scan_segment, .plan = plan_scan, .reply = reply_scan,
     .arguments = "cursor [MATCH pattern] [COUNT count] [TYPE type]",
     .summary = "Lists the keys of all nodes, a few at a time.",
     .differences = "A cursor works on any node, and across restarts and failovers, after which keys may "
                    "come again." PATTERN_LIMITS},
};
// clang-format on

const struct command_family scan_commands = COMMAND_FAMILY(rows);
