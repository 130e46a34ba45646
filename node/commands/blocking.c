/* The blocking pops. Each looks for the first of its keys that has elements, and then pops from that one as
 * the command without the B does. */
#include "node/commands/mpop.h"
#include "node/commands/table.h"
#include "node/commands/waiting.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

/* Both are 0 until a key is chosen. */
enum {
    MEMO_CHOSEN, /* The key's index in argv. */
    MEMO_LOOKS,  /* How many steps that took, one for each key from the first on. */
};

struct search {
    enum value_type type;
    size_t first_key, key_count;
    struct slice timeout;
};

static void look(struct call *call, const struct search *search, size_t until) {
    while (call->step_count < until) {
        struct slice key = call->argv[search->first_key + call->step_count];
        if (call->may_block) {
            call_await(call, key);
        } else {
            struct slice measure = search->type == VALUE_LIST ? SLICE("llen") : SLICE("zcard");
            call_key_step(call, STEP_WRITE, 2, (struct slice[]){measure, key});
        }
    }
}

static enum txn_turn seen(const struct call *call, uint32_t step) {
    if (call->may_block) {
        enum txn_turn turn = call_turn(call, step);
        return turn == TURN_WRONG_TYPE && call_has_blocked(call) ? TURN_EMPTY : turn;
    }
    struct slice size = call_result(call, step);
    if (reply_is_error(size)) return TURN_WRONG_TYPE;
    return reply_read_integer(size) > 0 ? TURN_NOW : TURN_EMPTY;
}

static bool chosen(const struct call *call) {
    return call->memo[MEMO_CHOSEN] != 0;
}

/* Returns what `plan` must, unless it leaves a key chosen. The first key has a round to itself: a busy queue
 * then involves no other owner. */
static bool choose(struct call *call, struct search search) {
    if (call->round == 0) {
        uint64_t timeout_ms = 0;
        const char *error = parse_timeout_seconds(search.timeout, &timeout_ms);
        if (error != NULL) return call_fail(call, error);
        if (search.key_count > WAIT_KEYS) return call_fail(call, ERROR_WAIT_KEYS);
        if (call->may_block) call_begin_turns(call, search.type, timeout_ms);
        look(call, &search, 1);
        return false;
    }
    for (uint32_t i = 0; i < call->step_count; i++) {
        enum txn_turn turn = seen(call, i);
        if (turn == TURN_WRONG_TYPE) return call_fail(call, ERROR_WRONG_TYPE);
        if (turn == TURN_LATER) return call_defer(call);
        if (turn == TURN_EMPTY) continue;
        call->memo[MEMO_CHOSEN] = search.first_key + i;
        call->memo[MEMO_LOOKS] = call->step_count;
        return false;
    }
    if (call->step_count == search.key_count) return !call->may_block || call_block(call, SLICE(""));
    look(call, &search, search.key_count);
    return false;
}

/* The pop is one step: `operation`, the chosen key, and up to two more arguments. */
static bool plan_pop(struct call *call, struct search search, const char *operation, size_t extra_count,
                     const struct slice *extra) {
    bool done = choose(call, search);
    if (!chosen(call)) return done;
    struct slice argv[4] = {slice_of(operation), call->argv[call->memo[MEMO_CHOSEN]]};
    for (size_t i = 0; i < extra_count; i++) argv[2 + i] = extra[i];
    call_key_step(call, STEP_WRITE, 2 + extra_count, argv);
    if (call->may_block) txn_shed_readers(call->txn);
    return true;
}

static bool plan_single(struct call *call, enum value_type type, const char *operation) {
    return plan_pop(call, (struct search){type, 1, call->argc - 2, call->argv[call->argc - 1]}, operation, 0,
                    NULL);
}

static bool plan_blpop(struct call *call) {
    return plan_single(call, VALUE_LIST, "lpop");
}

static bool plan_brpop(struct call *call) {
    return plan_single(call, VALUE_LIST, "rpop");
}

static bool plan_bzpopmin(struct call *call) {
    return plan_single(call, VALUE_ZSET, "zpopmin");
}

static bool plan_bzpopmax(struct call *call) {
    return plan_single(call, VALUE_ZSET, "zpopmax");
}

static bool plan_blmpop(struct call *call) {
    struct mpop mpop;
    const char *error = parse_mpop(call, 2, "left", "right", &mpop);
    if (error != NULL) return call_fail(call, error);
    return plan_pop(call, (struct search){VALUE_LIST, 3, mpop.key_count, call->argv[1]},
                    arg_is(mpop.end, "left") ? "lpop" : "rpop", 1, &mpop.count);
}

static bool plan_bzmpop(struct call *call) {
    struct mpop mpop;
    const char *error = parse_mpop(call, 2, "min", "max", &mpop);
    if (error != NULL) return call_fail(call, error);
    return plan_pop(call, (struct search){VALUE_ZSET, 3, mpop.key_count, call->argv[1]}, "zmpop", 2,
                    (struct slice[]){mpop.end, mpop.count});
}

/* False, having written the reply, if there was nothing to pop. */
static bool popped(const struct call *call, struct slice *result, struct buf *out) {
    if (chosen(call)) {
        *result = call_result(call, (uint32_t)call->memo[MEMO_LOOKS]);
    } else {
        reply_null_array(out, call->resp3);
    }
    return chosen(call);
}

static void reply_after_key(const struct call *call, size_t items, struct slice rest, struct buf *out) {
    reply_array(out, items);
    reply_bulk(out, call->argv[call->memo[MEMO_CHOSEN]]);
    buf_add_slice(out, rest);
}

static void reply_list_pop(const struct call *call, struct buf *out) {
    struct slice result;
    if (popped(call, &result, out)) reply_after_key(call, 2, result, out);
}

static void reply_zset_pop(const struct call *call, struct buf *out) {
    struct slice result;
    if (popped(call, &result, out)) reply_after_key(call, 3, slice_skip(result, strlen("*2\r\n")), out);
}

static void reply_bzmpop(const struct call *call, struct buf *out) {
    struct slice result;
    if (popped(call, &result, out)) buf_add_slice(out, result);
}

/* The call as the row without the B sees it: no timeout, and neither the look nor its round. */
static struct call move_of(const struct call *call) {
    struct call move = *call;
    move.argc--;
    move.round--;
    move.first_step++;
    move.step_count--;
    return move;
}

static bool plan_move(struct call *call, struct slice plain_name) {
    if (!chosen(call)) {
        bool done = choose(call, (struct search){VALUE_LIST, 1, 1, call->argv[call->argc - 1]});
        if (!chosen(call)) return done;
    }
    struct call move = move_of(call);
    bool done = command_find(plain_name)->plan(&move);
    call->step_count = move.step_count + 1;
    call->error = move.error;
    return done;
}

static bool plan_blmove(struct call *call) {
    for (size_t i = 3; i <= 4; i++) {
        if (!arg_is(call->argv[i], "left") && !arg_is(call->argv[i], "right"))
            return call_fail(call, ERROR_SYNTAX);
    }
    return plan_move(call, SLICE("lmove"));
}

static bool plan_brpoplpush(struct call *call) {
    return plan_move(call, SLICE("rpoplpush"));
}

static void reply_blocking_move(const struct call *call, struct buf *out) {
    if (chosen(call)) {
        struct call move = move_of(call);
        command_find(SLICE("lmove"))->reply(&move, out);
    } else {
        reply_null(out, call->resp3);
    }
}

#define BLOCKING_POP (COMMAND_WRITE | COMMAND_BLOCKS)
// clang-format off
#define KEYS_BUT_LAST {1, -2, 1}

static const struct command rows[] = {
    {"blmove", 6, BLOCKING_POP | COMMAND_GROWS, KEYS_TWO, GROUP_LIST,
     .plan = plan_blmove, .reply = reply_blocking_move,
     .arguments = "source destination LEFT | RIGHT LEFT | RIGHT timeout",
     .summary = "LMOVE, which waits for the source to have an item."},
    {"blmpop", -5, BLOCKING_POP, {0}, GROUP_LIST, .key_count_at = 2, .plan = plan_blmpop, .reply = reply_list_pop,
     .arguments = "timeout numkeys key [key ...] LEFT | RIGHT [COUNT count]",
     .summary = "LMPOP, which waits for one of the lists to have an item."},
    {"blpop", -3, BLOCKING_POP, KEYS_BUT_LAST, GROUP_LIST, .plan = plan_blpop, .reply = reply_list_pop,
     .arguments = "key [key ...] timeout",
     .summary = "Takes the head of the first list that has any items, or waits for one."},
    {"brpop", -3, BLOCKING_POP, KEYS_BUT_LAST, GROUP_LIST, .plan = plan_brpop, .reply = reply_list_pop,
     .arguments = "key [key ...] timeout",
     .summary = "Takes the tail of the first list that has any items, or waits for one."},
    {"brpoplpush", 4, BLOCKING_POP | COMMAND_GROWS, KEYS_TWO, GROUP_LIST,
     .plan = plan_brpoplpush, .reply = reply_blocking_move,
     .arguments = "source destination timeout", .summary = "The same as BLMOVE with RIGHT LEFT."},
    {"bzmpop", -5, BLOCKING_POP, {0}, GROUP_ZSET, .key_count_at = 2, .plan = plan_bzmpop, .reply = reply_bzmpop,
     .arguments = "timeout numkeys key [key ...] MIN | MAX [COUNT count]",
     .summary = "ZMPOP, which waits for one of the sorted sets to have a member."},
    {"bzpopmax", -3, BLOCKING_POP | COMMAND_FAST, KEYS_BUT_LAST, GROUP_ZSET,
     .plan = plan_bzpopmax, .reply = reply_zset_pop, .arguments = "key [key ...] timeout",
     .summary = "Takes the highest member of the first sorted set that has any, or waits for one."},
    {"bzpopmin", -3, BLOCKING_POP | COMMAND_FAST, KEYS_BUT_LAST, GROUP_ZSET,
     .plan = plan_bzpopmin, .reply = reply_zset_pop, .arguments = "key [key ...] timeout",
     .summary = "Takes the lowest member of the first sorted set that has any, or waits for one."},
};
// clang-format on

const struct command_family blocking_commands = COMMAND_FAMILY(rows);
