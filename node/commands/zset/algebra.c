/* ZUNION, ZINTER, ZDIFF and their relatives, as programs.
 *
 * A union fetches every input. The others can only yield members of one input, their *base*: the first of a
 * difference, and the smallest of an intersection. So they glance at all inputs, fetch the base, and ask each
 * heavier input about the base's names alone. With light inputs, the glance is the only round. */
#include "base/limits.h"
#include "node/commands/zset/combine.h"
#include "node/commands/zset/common.h"
#include "partition/packed.h"

/* For the copies of the base's names that one call sends. Past it, inputs are fetched whole. */
#define PROBE_BYTES LIMIT_VALUE_BYTES

enum output {
    OUTPUT_MEMBERS,
    OUTPUT_STORE,
    OUTPUT_COUNT
};

struct form {
    const char *name;
    enum combination combination;
    enum output output;
    const char *error_without_keys;
};

// clang-format off
#define FORM(name, combination, output) \
    {name, combination, output, "ERR at least 1 input key is needed for '" name "' command"}
// clang-format on

static const struct form forms[] = {
    FORM("zunionstore", COMBINE_UNION, OUTPUT_STORE),
    FORM("zinterstore", COMBINE_INTERSECTION, OUTPUT_STORE),
    FORM("zdiffstore", COMBINE_DIFFERENCE, OUTPUT_STORE),
    FORM("zunion", COMBINE_UNION, OUTPUT_MEMBERS),
    FORM("zinter", COMBINE_INTERSECTION, OUTPUT_MEMBERS),
    FORM("zdiff", COMBINE_DIFFERENCE, OUTPUT_MEMBERS),
    FORM("zintercard", COMBINE_INTERSECTION, OUTPUT_COUNT),
};

struct request {
    const struct form *form;
    const struct slice *keys;
    struct input *inputs; /* Owned. One for each key. */
    size_t count;
    enum aggregate aggregate;
    bool scores;
    int64_t limit;            /* 0 is none. */
    const char *option_error; /* Reported only if no key has the wrong type, as in Redis. */
};

static const char *parse_weights(const struct slice *argv, struct request *request) {
    for (size_t i = 0; i < request->count; i++) {
        if (!score_parse(argv[i], &request->inputs[i].factor)) return "ERR weight value is not a float";
    }
    return NULL;
}

static const char *parse_aggregate(struct slice arg, struct request *request) {
    static const char *const names[] = {
        [AGGREGATE_SUM] = "sum", [AGGREGATE_MIN] = "min", [AGGREGATE_MAX] = "max"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (!arg_is(arg, names[i])) continue;
        request->aggregate = (enum aggregate)i;
        return NULL;
    }
    return ERROR_SYNTAX;
}

static const char *parse_options(size_t argc, const struct slice *argv, struct request *request) {
    enum output output = request->form->output;
    bool weighs = request->form->combination != COMBINE_DIFFERENCE && output != OUTPUT_COUNT;
    const char *error = NULL;
    for (size_t at = 0; at < argc && error == NULL;) {
        struct slice option = argv[at++];
        if (weighs && argc - at >= request->count && arg_is(option, "weights")) {
            error = parse_weights(argv + at, request);
            at += request->count;
        } else if (weighs && at < argc && arg_is(option, "aggregate")) {
            error = parse_aggregate(argv[at++], request);
        } else if (output == OUTPUT_MEMBERS && arg_is(option, "withscores")) {
            request->scores = true;
        } else if (output == OUTPUT_COUNT && at < argc && arg_is(option, "limit")) {
            bool good = arg_int64(argv[at++], &request->limit) && request->limit >= 0;
            error = good ? NULL : "ERR LIMIT can't be negative";
        } else {
            error = ERROR_SYNTAX;
        }
    }
    return error;
}

/* Returns the error in the list of keys, or NULL; only then is there anything to free. */
static const char *parse_request(const struct call *call, struct request *request) {
    const struct form *form = forms;
    while (form < forms + COUNT_OF(forms) - 1 && !arg_is(call->argv[0], form->name)) form++;
    *request = (struct request){.form = form};
    size_t first_key = form->output == OUTPUT_STORE ? 3 : 2;
    int64_t count = 0;
    if (!arg_int64(call->argv[first_key - 1], &count)) return ERROR_NOT_INTEGER;
    if (count < 1) return form->error_without_keys;
    if ((uint64_t)count > call->argc - first_key) return ERROR_SYNTAX;
    request->keys = call->argv + first_key;
    request->count = (size_t)count;
    request->inputs = mem_alloc(request->count * sizeof *request->inputs);
    for (size_t i = 0; i < request->count; i++) request->inputs[i] = (struct input){.factor = 1};
    size_t first_option = first_key + request->count;
    request->option_error = parse_options(call->argc - first_option, call->argv + first_option, request);
    return NULL;
}

/* The first step of a command that stores locks its destination. */
static bool read_inputs(const struct call *call, struct request *request) {
    return inputs_read(call, request->form->output == OUTPUT_STORE, request->inputs, request->count);
}

static struct combined combine_inputs(const struct request *request) {
    return combine(request->form->combination, request->aggregate, request->inputs, request->count);
}

static void ask_first(struct call *call, const struct request *request) {
    enum combination combination = request->form->combination;
    if (request->form->output == OUTPUT_STORE) call_type_step(call, STEP_WRITE, call->argv[1]);
    for (size_t i = 0; i < request->count; i++) {
        bool needed = combination == COMBINE_UNION || (combination == COMBINE_DIFFERENCE && i == 0);
        if (needed && request->option_error == NULL) {
            call_fetch_input(call, i, request->keys[i]);
        } else {
            call_glance_at_input(call, i, request->keys[i]);
        }
    }
}

static size_t base_of(const struct request *request) {
    size_t base = 0;
    for (size_t i = 1; request->form->combination == COMBINE_INTERSECTION && i < request->count; i++) {
        if (request->inputs[i].count < request->inputs[base].count) base = i;
    }
    return base;
}

static void ask_about_base(struct call *call, const struct request *request, const struct input *base) {
    struct buf names = {0};
    struct zset_member member;
    for (struct slice rest = base->members; zset_unpack(&rest, &member);) packed_add(&names, member.name);
    size_t sent_bytes = 0;
    for (size_t i = 0; i < request->count; i++) {
        if (request->inputs[i].fetched) continue;
        if (request->inputs[i].weight > base->weight && sent_bytes + names.len <= PROBE_BYTES) {
            call_probe_input(call, i, request->keys[i], buf_slice(&names));
            sent_bytes += names.len;
        } else {
            call_fetch_input(call, i, request->keys[i]);
        }
    }
    buf_free(&names);
}

/* False if all that the result depends on is here. */
static bool ask_for_more(struct call *call, const struct request *request) {
    if (request->form->combination == COMBINE_UNION) return false;
    uint32_t before = call->step_count;
    size_t base = base_of(request);
    if (!request->inputs[base].fetched) {
        call_fetch_input(call, base, request->keys[base]);
    } else if (request->inputs[base].count > 0) {
        ask_about_base(call, request, &request->inputs[base]);
    }
    return call->step_count > before;
}

static void store_result(struct call *call, const struct request *request) {
    struct combined result = combine_inputs(request);
    struct buf encoded = {0};
    for (size_t i = 0; i < result.members.count; i++) zset_pack(&encoded, result.members.items[i]);
    VEC_FREE(&result.members);
    call_store_members(call, buf_slice(&encoded));
    buf_free(&encoded);
}

static bool plan_round(struct call *call, struct request *request) {
    bool stores = request->form->output == OUTPUT_STORE;
    if (call->round == 0) {
        ask_first(call, request);
        return !stores && request->form->combination == COMBINE_UNION && request->option_error == NULL;
    }
    if (!read_inputs(call, request)) return true;
    if (request->option_error != NULL) return call_fail(call, request->option_error);
    if (ask_for_more(call, request)) return false;
    if (stores) store_result(call, request);
    return true;
}

static bool plan_combination(struct call *call) {
    struct request request;
    const char *error = parse_request(call, &request);
    if (error != NULL) return call_fail(call, error);
    bool done = plan_round(call, &request);
    free(request.inputs);
    return done;
}

static void reply_result(const struct request *request, bool resp3, struct buf *out) {
    struct combined result = combine_inputs(request);
    size_t count = result.members.count;
    if (request->form->output == OUTPUT_COUNT) {
        reply_integer(out, (int64_t)(request->limit > 0 ? min_u64(count, (uint64_t)request->limit) : count));
    } else {
        struct member_listing listing = member_listing(out, resp3, request->scores);
        reply_members_header(&listing, count);
        for (size_t i = 0; i < count; i++) reply_member(&listing, result.members.items[i]);
    }
    VEC_FREE(&result.members);
}

static void reply_combination(const struct call *call, struct buf *out) {
    struct request request;
    const char *error = parse_request(call, &request);
    ASSERT(error == NULL, "a call that failed has no reply of its own");
    if (read_inputs(call, &request)) {
        reply_result(&request, call->resp3, out);
    } else if (!reply_first_error(call, out)) {
        reply_error(out, "ERR the node that owns one of these keys runs another version of Redoubt");
    }
    free(request.inputs);
}

#define WEIGHING "[WEIGHTS weight [weight ...]] [AGGREGATE SUM | MIN | MAX]"

// clang-format off
static const struct command rows[] = {
    {"zdiff", -3, COMMAND_READONLY, {0}, GROUP_ZSET, .key_count_at = 1,
     .plan = plan_combination, .reply = reply_combination,
     .arguments = "numkeys key [key ...] [WITHSCORES]",
     .summary = "Gives the members of the first set that are in none of the others."},
    {"zdiffstore", -4, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_ZSET, .key_count_at = 2,
     .plan = plan_combination, .reply = reply_stored_count,
     .arguments = "destination numkeys key [key ...]", .summary = "Stores what ZDIFF gives."},
    {"zinter", -3, COMMAND_READONLY, {0}, GROUP_ZSET, .key_count_at = 1,
     .plan = plan_combination, .reply = reply_combination,
     .arguments = "numkeys key [key ...] " WEIGHING " [WITHSCORES]",
     .summary = "Gives the members that are in all the sets, with their scores combined."},
    {"zintercard", -3, COMMAND_READONLY, {0}, GROUP_ZSET, .key_count_at = 1,
     .plan = plan_combination, .reply = reply_combination,
     .arguments = "numkeys key [key ...] [LIMIT limit]", .summary = "Counts what ZINTER gives.",
     .differences = "LIMIT caps the reply, but not the work."},
    {"zinterstore", -4, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_ZSET, .key_count_at = 2,
     .plan = plan_combination, .reply = reply_stored_count,
     .arguments = "destination numkeys key [key ...] " WEIGHING, .summary = "Stores what ZINTER gives."},
    {"zunion", -3, COMMAND_READONLY, {0}, GROUP_ZSET, .key_count_at = 1,
     .plan = plan_combination, .reply = reply_combination,
     .arguments = "numkeys key [key ...] " WEIGHING " [WITHSCORES]",
     .summary = "Gives the members that are in any of the sets, with their scores combined."},
    {"zunionstore", -4, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_ZSET, .key_count_at = 2,
     .plan = plan_combination, .reply = reply_stored_count,
     .arguments = "destination numkeys key [key ...] " WEIGHING, .summary = "Stores what ZUNION gives."},
};
// clang-format on

const struct command_family zset_algebra_commands = COMMAND_FAMILY(rows);
