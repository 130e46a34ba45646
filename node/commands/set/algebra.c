/* Intersections, unions and differences of sets, wherever the sets live.
 *
 * One set is the *base*: the smallest for an intersection, the largest for a union, the first for a
 * difference. The program goes through these stages, and skips those that have no steps:
 *
 *   count    Locks each key, checks its type and takes its size.
 *   gather   Fetches the sets that go to the base: all of a union's, and a difference's smaller ones.
 *   combine  The base's owner adds those or takes them away. What is left are the *candidates*.
 *   probe    Each other set says which candidates it has, so a larger set is never read whole.
 *   store    Writes the destination, if there is one. */
#include "node/commands/fields_common.h"

/* Starts a result that is not an error. */
#define MARK "+"

#define ERROR_TOO_MUCH_TO_SEND                                                                               \
    "ERR too large: the command would send more than 256 MiB of members to other sets"
#define SIZE_DIFFERENCES "The members that it reads, or sends to other sets, may take 256 MiB at most."
_Static_assert(LIMIT_TRANSACTION_BYTES / MIB == 256, "the texts above state the limit");

/* A bit for each of `count` things, all 0. */
static uint8_t *add_flags(struct buf *out, size_t count) {
    size_t bytes = count / 8 + 1;
    uint8_t *flags = memset(buf_reserve(out, bytes), 0, bytes);
    out->len += bytes;
    return flags;
}

static void set_flag(uint8_t *flags, size_t index) {
    flags[index / 8] |= (uint8_t)(1U << index % 8);
}

static bool has_flag(const uint8_t *flags, size_t index) {
    return (flags[index / 8] >> index % 8 & 1) != 0;
}

/* Gives the set's members and the packed ones of argv[2], each once. */
static void run_with(struct step *step) {
    struct value set;
    if (!step_get_fields(step, VALUE_SET, &set)) return;
    struct buf all = {0};
    struct fields_walk walk = fields_walk(&set);
    for (struct field member; fields_next(&walk, &member);) packed_add(&all, member.name);
    buf_add_slice(&all, step->argv[2]);
    buf_add_slice(step->result, SLICE(MARK));
    fields_distinct_names(step, buf_slice(&all), step->result);
    buf_free(&all);
}

/* False, with an error as the result, unless the key is a set or absent and argv[2] is packed. */
static bool get_set_and_members(struct step *step, struct value *set, size_t *member_count) {
    if (packed_check(step->argv[2], member_count)) return step_get_fields(step, VALUE_SET, set);
    reply_error(step->result, "ERR the node that owns this key cannot read the members that it was sent");
    return false;
}

/* Gives the set's members but for those of argv[2]. */
static void run_without(struct step *step) {
    struct value set;
    size_t count = 0;
    if (!get_set_and_members(step, &set, &count)) return;
    struct buf flags = {0};
    uint8_t *removed = add_flags(&flags, fields_count(&set));
    struct slice rest = step->argv[2];
    for (struct slice member; packed_next(&rest, &member);) {
        size_t index = fields_index(&set, member);
        if (index != FIELD_ABSENT) set_flag(removed, index);
    }
    buf_add_slice(step->result, SLICE(MARK));
    struct fields_walk walk = fields_walk(&set);
    struct field member;
    for (size_t index = 0; fields_next(&walk, &member); index++) {
        if (!has_flag(removed, index)) packed_add(step->result, member.name);
    }
    buf_free(&flags);
}

/* Gives a flag for each member of argv[2], set if the set has it. */
static void run_probe(struct step *step) {
    struct value set;
    size_t count = 0;
    if (!get_set_and_members(step, &set, &count)) return;
    buf_add_slice(step->result, SLICE(MARK));
    uint8_t *found = add_flags(step->result, count);
    struct slice rest = step->argv[2];
    struct slice member;
    for (size_t index = 0; packed_next(&rest, &member); index++) {
        if (fields_find(&set, member, NULL)) set_flag(found, index);
    }
}

enum operation {
    INTERSECTION,
    UNION,
    DIFFERENCE,
};

struct query {
    enum operation operation;
    const struct slice *keys; /* The call's first steps count them, in this order. */
    size_t key_count;
    const struct slice *destination; /* NULL if there is none. */
};

enum stage {
    STAGE_COUNT,
    STAGE_GATHER,
    STAGE_COMBINE,
    STAGE_PROBE,
    STAGE_STORE,
    STAGE_DONE,
};

enum {
    MEMO_STAGE,   /* The next one. */
    MEMO_COMBINE, /* The number of that step; the probes follow it. 0 if the result is known to be empty. */
};

static int64_t size_of(const struct call *call, size_t key) {
    return reply_read_integer(call_result(call, (uint32_t)key));
}

static size_t base_of(const struct call *call, const struct query *query) {
    size_t base = 0;
    for (size_t key = 1; query->operation != DIFFERENCE && key < query->key_count; key++) {
        int64_t excess = size_of(call, key) - size_of(call, base);
        if (query->operation == UNION ? excess > 0 : excess < 0) base = key;
    }
    return base;
}

/* The stage that deals with a key: STAGE_GATHER, STAGE_PROBE, or STAGE_DONE for none. */
static enum stage stage_for(const struct call *call, const struct query *query, size_t base, size_t key) {
    if (key == base || size_of(call, key) == 0 || size_of(call, base) == 0) return STAGE_DONE;
    return query->operation == INTERSECTION || size_of(call, key) > size_of(call, base) ? STAGE_PROBE
                                                                                        : STAGE_GATHER;
}

static void plan_count(struct call *call, const struct query *query) {
    for (size_t i = 0; i < query->key_count; i++) {
        /* A lock that had to be upgraded later would make two such commands wound each other. */
        bool written = query->destination != NULL && slice_equal(query->keys[i], *query->destination);
        call_key_step(call, written ? STEP_WRITE : STEP_READ, 2,
                      (struct slice[]){SLICE("scard"), query->keys[i]});
    }
    if (query->destination != NULL) call_type_step(call, STEP_WRITE, *query->destination);
}

static void plan_gather(struct call *call, const struct query *query) {
    size_t base = base_of(call, query);
    for (size_t i = 0; i < query->key_count; i++) {
        if (stage_for(call, query, base, i) == STAGE_GATHER)
            call_fetch_value(call, STEP_READ, query->keys[i]);
    }
}

static void plan_combine(struct call *call, const struct query *query) {
    size_t base = base_of(call, query);
    if (size_of(call, base) == 0) return;
    struct buf gathered = {0};
    for (uint32_t step = (uint32_t)query->key_count + (query->destination != NULL); step < call->step_count;
         step++) {
        struct value set;
        if (!value_of_result(call_result(call, step), &set)) continue;
        if (gathered.len + set.bytes.len > LIMIT_TRANSACTION_BYTES) {
            call_fail(call, ERROR_TOO_MUCH_TO_SEND);
            buf_free(&gathered);
            return;
        }
        buf_add_slice(&gathered, set.bytes);
    }
    call->memo[MEMO_COMBINE] = call->step_count;
    struct slice operation = query->operation == UNION ? SLICE("set.with") : SLICE("set.without");
    call_key_step(call, STEP_READ, 3, (struct slice[]){operation, query->keys[base], buf_slice(&gathered)});
    buf_free(&gathered);
}

static struct slice marked_result(const struct call *call, uint64_t step) {
    return slice_skip(call_result(call, (uint32_t)step), strlen(MARK));
}

static struct slice candidates_of(const struct call *call) {
    return call->memo[MEMO_COMBINE] == 0 ? SLICE("") : marked_result(call, call->memo[MEMO_COMBINE]);
}

static size_t probe_count(const struct call *call, const struct query *query) {
    size_t base = base_of(call, query);
    size_t count = 0;
    for (size_t i = 0; i < query->key_count; i++) count += stage_for(call, query, base, i) == STAGE_PROBE;
    return count;
}

static void plan_probe(struct call *call, const struct query *query) {
    size_t bytes = candidates_of(call).len;
    if (bytes == 0) return;
    if (probe_count(call, query) > LIMIT_TRANSACTION_BYTES / bytes) {
        call_fail(call, ERROR_TOO_MUCH_TO_SEND);
        return;
    }
    size_t base = base_of(call, query);
    for (size_t i = 0; i < query->key_count; i++) {
        if (stage_for(call, query, base, i) != STAGE_PROBE) continue;
        call_key_step(call, STEP_READ, 3,
                      (struct slice[]){SLICE("set.probe"), query->keys[i], candidates_of(call)});
    }
}

/* Counts the candidates that every probe lets pass, and packs them into `members` unless that is NULL. */
static size_t outcome_of(const struct call *call, const struct query *query, struct buf *members) {
    struct slice rest = candidates_of(call);
    if (rest.len == 0) return 0;
    struct buf flags = {0};
    uint8_t *dropped = add_flags(&flags, packed_count(rest));
    uint8_t flip = query->operation == INTERSECTION ? UINT8_MAX : 0;
    for (size_t probe = probe_count(call, query); probe > 0; probe--) {
        struct slice found = marked_result(call, call->memo[MEMO_COMBINE] + probe);
        for (size_t i = 0; i < min_u64(flags.len, found.len); i++)
            dropped[i] |= (uint8_t)found.data[i] ^ flip;
    }
    size_t count = 0;
    struct slice member;
    for (size_t index = 0; packed_next(&rest, &member); index++) {
        if (has_flag(dropped, index)) continue;
        count++;
        if (members != NULL) packed_add(members, member);
    }
    buf_free(&flags);
    return count;
}

static void plan_store(struct call *call, const struct query *query) {
    if (query->destination == NULL) return;
    struct buf members = {0};
    outcome_of(call, query, &members);
    call_store_value(call, *query->destination, &(struct value){VALUE_SET, buf_slice(&members), NO_DEADLINE});
    buf_free(&members);
}

static bool any_step_failed(const struct call *call) {
    for (uint32_t i = 0; i < call->step_count; i++) {
        if (reply_is_error(call_result(call, i))) return true;
    }
    return false;
}

static bool plan_query(struct call *call, const struct query *query) {
    static void (*const stages[STAGE_DONE])(struct call *, const struct query *) = {
        plan_count, plan_gather, plan_combine, plan_probe, plan_store};
    if (any_step_failed(call)) return true;
    uint32_t steps_before = call->step_count;
    uint64_t *next = &call->memo[MEMO_STAGE];
    while (*next < STAGE_DONE && call->step_count == steps_before) {
        stages[(*next)++](call, query);
        if (call->error != NULL) return true;
    }
    if (*next == STAGE_DONE || query->destination != NULL) return *next == STAGE_DONE;
    return *next == STAGE_STORE || (*next == STAGE_PROBE && probe_count(call, query) == 0);
}

/* SINTER, SUNION, SDIFF and their STORE forms, which their names tell apart. */
static struct query query_of(const struct call *call) {
    struct slice name = call->argv[0];
    bool stores = name.len > strlen("sunion");
    char letter = ascii_lower(name.data[1]);
    enum operation operation = letter == 'i' ? INTERSECTION : letter == 'u' ? UNION : DIFFERENCE;
    size_t first = stores ? 2 : 1;
    return (struct query){operation, call->argv + first, call->argc - first, stores ? &call->argv[1] : NULL};
}

static bool plan_algebra(struct call *call) {
    struct query query = query_of(call);
    return plan_query(call, &query);
}

static void reply_algebra(const struct call *call, struct buf *out) {
    if (reply_first_error(call, out)) return;
    struct query query = query_of(call);
    if (query.destination != NULL) {
        reply_integer(out, (int64_t)outcome_of(call, &query, NULL));
        return;
    }
    struct buf members = {0};
    reply_set(out, call->resp3, outcome_of(call, &query, &members));
    struct slice rest = buf_slice(&members);
    for (struct slice member; packed_next(&rest, &member);) reply_bulk(out, member);
    buf_free(&members);
}

/* Returns the error, or NULL. */
static const char *parse_sintercard(const struct call *call, struct query *query, int64_t *limit) {
    int64_t count = 0;
    if (!arg_int64(call->argv[1], &count) || count < 1) return "ERR numkeys should be greater than 0";
    if ((uint64_t)count > call->argc - 2) return "ERR Number of keys can't be greater than number of args";
    *query = (struct query){INTERSECTION, call->argv + 2, (size_t)count, NULL};
    for (size_t at = 2 + query->key_count; at < call->argc; at += 2) {
        if (at + 1 == call->argc || !arg_is(call->argv[at], "limit")) return ERROR_SYNTAX;
        if (!arg_int64(call->argv[at + 1], limit) || *limit < 0) return "ERR LIMIT can't be negative";
    }
    return NULL;
}

static bool plan_sintercard(struct call *call) {
    struct query query = {0};
    int64_t limit = 0;
    const char *error = parse_sintercard(call, &query, &limit);
    return error != NULL ? call_fail(call, error) : plan_query(call, &query);
}

static void reply_sintercard(const struct call *call, struct buf *out) {
    if (reply_first_error(call, out)) return;
    struct query query = {0};
    int64_t limit = 0;
    parse_sintercard(call, &query, &limit);
    int64_t count = (int64_t)outcome_of(call, &query, NULL);
    reply_integer(out, limit > 0 && limit < count ? limit : count);
}

#define ALGEBRA                                                                                              \
    KEYS_ALL, GROUP_SET, .plan = plan_algebra, .reply = reply_algebra, .differences = SIZE_DIFFERENCES

// clang-format off
static const struct command rows[] = {
    {"sdiff", -2, COMMAND_READONLY, ALGEBRA,
     .arguments = "key [key ...]", .summary = "Gives the members of the first set that no other has."},
    {"sdiffstore", -3, COMMAND_WRITE | COMMAND_GROWS, ALGEBRA,
     .arguments = "destination key [key ...]", .summary = "Stores what SDIFF gives, and gives its size."},
    {"set.probe", 3, COMMAND_OPERATION, KEYS_FIRST, GROUP_SET, .step = run_probe},
    {"set.with", 3, COMMAND_OPERATION, KEYS_FIRST, GROUP_SET, .step = run_with},
    {"set.without", 3, COMMAND_OPERATION, KEYS_FIRST, GROUP_SET, .step = run_without},
    {"sinter", -2, COMMAND_READONLY, ALGEBRA,
     .arguments = "key [key ...]", .summary = "Gives the members that all the sets have."},
    {"sintercard", -3, COMMAND_READONLY, {0}, GROUP_SET, .key_count_at = 1,
     .plan = plan_sintercard, .reply = reply_sintercard,
     .arguments = "numkeys key [key ...] [LIMIT limit]",
     .summary = "Counts the members that all the sets have.",
     .differences = "LIMIT bounds the count, but saves no work. " SIZE_DIFFERENCES},
    {"sinterstore", -3, COMMAND_WRITE | COMMAND_GROWS, ALGEBRA,
     .arguments = "destination key [key ...]", .summary = "Stores what SINTER gives, and gives its size."},
    {"sunion", -2, COMMAND_READONLY, ALGEBRA,
     .arguments = "key [key ...]", .summary = "Gives the members that any of the sets has."},
    {"sunionstore", -3, COMMAND_WRITE | COMMAND_GROWS, ALGEBRA,
     .arguments = "destination key [key ...]", .summary = "Stores what SUNION gives, and gives its size."},
};
// clang-format on

const struct command_family set_algebra_commands = COMMAND_FAMILY(rows);
