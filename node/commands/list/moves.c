/* The commands on several lists. */
#include "node/commands/list/common.h"

#include "base/limits.h"
#include "node/commands/mpop.h"

static bool is_head(struct slice end) {
    return arg_is(end, "left");
}

static bool is_end(struct slice end) {
    return is_head(end) || arg_is(end, "right");
}

static struct slice pop_name(struct slice end) {
    return is_head(end) ? SLICE("lpop") : SLICE("rpop");
}

/* "list.room key": the weight that the list may still gain. */
static void run_room(struct step *step) {
    struct held_list list;
    if (!step_get_list(step, &list)) return;
    reply_integer(step->result, (int64_t)LIMIT_COLLECTION_BYTES - (int64_t)value_weight(&list.value));
}

/* "list.rotate key from to": LMOVE within one list, which keeps its deadline even if it has one item. */
static void run_rotate(struct step *step) {
    struct held_list list;
    if (!step_get_list(step, &list)) return;
    if (list.length == 0) {
        reply_null(step->result, step->resp3);
        return;
    }
    bool from_head = is_head(step->argv[2]);
    size_t from = from_head ? 0 : list.length - 1;
    size_t start = step->result->len;
    reply_list_items(step->result, &list.value, from, 1, false);
    if (list.length == 1 || from_head == is_head(step->argv[3])) return;
    struct slice item = {0};
    reply_read_bulk(slice_skip(buf_slice(step->result), start), &item);
    step_splice_list(step, &list, from, 1, 0, NULL, false);
    step_splice_list(step, &list, from_head ? list.length : 0, 0, 1, &item, false);
}

/* The steps of a move's first round. */
enum {
    MOVED_ITEM,
    DESTINATION_ROOM,
};

/* Looks before it changes anything, since either key may hold another type. */
static bool plan_move(struct call *call, struct slice from, struct slice to) {
    struct slice source = call->argv[1];
    struct slice destination = call->argv[2];
    if (slice_equal(source, destination)) {
        call_key_step(call, STEP_WRITE, 4, (struct slice[]){SLICE("list.rotate"), source, from, to});
        return true;
    }
    if (call->round == 0) {
        struct slice index = is_head(from) ? SLICE("0") : SLICE("-1");
        call_key_step(call, STEP_WRITE, 3, (struct slice[]){SLICE("lindex"), source, index});
        call_key_step(call, STEP_WRITE, 2, (struct slice[]){SLICE("list.room"), destination});
        return false;
    }
    struct slice item = {0};
    if (!reply_read_bulk(call_result(call, MOVED_ITEM), &item)) return true;
    struct slice room = call_result(call, DESTINATION_ROOM);
    if (reply_is_error(room)) return call_fail(call, ERROR_WRONG_TYPE);
    if (reply_read_integer(room) < (int64_t)items_weight(1, item.len)) {
        return call_fail(call, ERROR_COLLECTION_FULL);
    }
    struct slice push = is_head(to) ? SLICE("lpush") : SLICE("rpush");
    call_key_step(call, STEP_WRITE, 2, (struct slice[]){pop_name(from), source});
    call_key_step(call, STEP_WRITE, 3, (struct slice[]){push, destination, item});
    return true;
}

static bool plan_lmove(struct call *call) {
    if (!is_end(call->argv[3]) || !is_end(call->argv[4])) return call_fail(call, ERROR_SYNTAX);
    return plan_move(call, call->argv[3], call->argv[4]);
}

static bool plan_rpoplpush(struct call *call) {
    return plan_move(call, SLICE("right"), SLICE("left"));
}

static void reply_move(const struct call *call, struct buf *out) {
    buf_add_slice(out, call_result(call, MOVED_ITEM));
}

/* An LMPOP's memo: how many of its keys have been tried. */
enum {
    MEMO_TRIED,
};

static bool is_null(const struct call *call, struct slice result) {
    return slice_equal(result, call->resp3 ? SLICE("_\r\n") : SLICE("*-1\r\n"));
}

/* Measures all lists, and pops from the first with items; or from the next, if that one expires meanwhile.
 * The last step's result is the outcome. */
static bool plan_lmpop(struct call *call) {
    struct mpop lmpop;
    const char *error = parse_mpop(call, 1, "left", "right", &lmpop);
    if (error != NULL) return call_fail(call, error);
    size_t last = lmpop.key_count - 1;
    if (call->round == 0 && last > 0) {
        for (size_t i = 0; i < last; i++) {
            call_key_step(call, STEP_WRITE, 2, (struct slice[]){SLICE("llen"), lmpop.keys[i]});
        }
        return false;
    }
    size_t next = call->memo[MEMO_TRIED];
    if (next > 0 && !is_null(call, call_result(call, call->step_count - 1))) return true;
    while (next < last && slice_equal(call_result(call, (uint32_t)next), SLICE(":0\r\n"))) next++;
    call_key_step(call, STEP_WRITE, 3, (struct slice[]){pop_name(lmpop.end), lmpop.keys[next], lmpop.count});
    call->memo[MEMO_TRIED] = next + 1;
    return next == last;
}

static void reply_lmpop(const struct call *call, struct buf *out) {
    struct slice popped = call_result(call, call->step_count - 1);
    if (!reply_is_error(popped) && !is_null(call, popped)) {
        reply_array(out, 2);
        reply_bulk(out, call->argv[1 + call->memo[MEMO_TRIED]]);
    }
    buf_add_slice(out, popped);
}

// clang-format off
static const struct command rows[] = {
    {"list.room", 2, COMMAND_OPERATION, KEYS_FIRST, GROUP_LIST, .step = run_room},
    {"list.rotate", 4, COMMAND_OPERATION, KEYS_FIRST, GROUP_LIST, .step = run_rotate},
    {"lmove", 5, COMMAND_WRITE | COMMAND_GROWS, KEYS_TWO, GROUP_LIST, .plan = plan_lmove, .reply = reply_move,
     .arguments = "source destination LEFT | RIGHT LEFT | RIGHT",
     .summary = "Moves an item from an end of one list to an end of another."},
    {"lmpop", -4, COMMAND_WRITE, {0}, GROUP_LIST, .key_count_at = 1, .plan = plan_lmpop, .reply = reply_lmpop,
     .arguments = "numkeys key [key ...] LEFT | RIGHT [COUNT count]",
     .summary = "Takes items off the first of several lists that has any."},
    {"rpoplpush", 3, COMMAND_WRITE | COMMAND_GROWS, KEYS_TWO, GROUP_LIST,
     .plan = plan_rpoplpush, .reply = reply_move,
     .arguments = "source destination", .summary = "The same as LMOVE with RIGHT LEFT."},
};
// clang-format on

const struct command_family list_move_commands = COMMAND_FAMILY(rows);
