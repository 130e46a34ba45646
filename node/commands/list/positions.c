/* The commands that work at the ends of one list, or at its indexes. */
#include "node/commands/list/common.h"

static void push(struct step *step, bool at_head, bool creates) {
    struct held_list list;
    if (!step_get_list(step, &list)) return;
    if (list.length > 0 || creates) {
        if (!step_has_room(step, &list.value, 2)) return;
        step_splice_list(step, &list, at_head ? 0 : list.length, 0, step->argc - 2, step->argv + 2, at_head);
    }
    reply_integer(step->result, (int64_t)list.length);
}

static void run_lpush(struct step *step) {
    push(step, true, true);
}

static void run_rpush(struct step *step) {
    push(step, false, true);
}

static void run_lpushx(struct step *step) {
    push(step, true, false);
}

static void run_rpushx(struct step *step) {
    push(step, false, false);
}

static void pop(struct step *step, bool at_head) {
    bool counted = step->argc == 3;
    int64_t wanted = 1;
    struct held_list list;
    if (step->argc > 3) {
        reply_wrong_arity(step->result, at_head ? "lpop" : "rpop");
        return;
    }
    if (counted && (!arg_int64(step->argv[2], &wanted) || wanted < 0)) {
        reply_error(step->result, "ERR value is out of range, must be positive");
        return;
    }
    if (!step_get_list(step, &list)) return;
    if (list.length == 0) {
        (counted ? reply_null_array : reply_null)(step->result, step->resp3);
        return;
    }
    size_t count = min_u64((uint64_t)wanted, list.length);
    if (counted) reply_array(step->result, count);
    reply_list_items(step->result, &list.value, at_head ? 0 : list.length - 1, count, !at_head);
    step_splice_list(step, &list, at_head ? 0 : list.length - count, count, 0, NULL, false);
}

static void run_lpop(struct step *step) {
    pop(step, true);
}

static void run_rpop(struct step *step) {
    pop(step, false);
}

static void run_llen(struct step *step) {
    struct held_list list;
    if (step_get_list(step, &list)) reply_integer(step->result, (int64_t)list.length);
}

/* A negative index counts from the tail. The result may lie outside the list on either side. */
static int64_t from_head(int64_t index, const struct held_list *list) {
    return index < 0 ? index + (int64_t)list->length : index;
}

static void run_lindex(struct step *step) {
    struct held_list list;
    int64_t index = 0;
    if (!step_get_list(step, &list)) return;
    if (list.length > 0 && !step_integer_arg(step, step->argv[2], &index)) return;
    size_t at = (size_t)from_head(index, &list);
    if (at < list.length) {
        reply_list_items(step->result, &list.value, at, 1, false);
    } else {
        reply_null(step->result, step->resp3);
    }
}

static void run_lset(struct step *step) {
    struct held_list list;
    int64_t index = 0;
    if (!step_get_list(step, &list)) return;
    if (list.length > 0 && !step_integer_arg(step, step->argv[2], &index)) return;
    size_t at = (size_t)from_head(index, &list);
    if (at >= list.length) {
        reply_error(step->result, list.length == 0 ? "ERR no such key" : "ERR index out of range");
    } else if (step_has_room(step, &list.value, 3)) {
        step_splice_list(step, &list, at, 1, 1, &step->argv[3], false);
        reply_ok(step->result);
    }
}

struct range {
    size_t first, count;
};

/* Reads "key start stop". False after writing an error. */
static bool get_range(struct step *step, struct held_list *list, struct range *range) {
    int64_t first = 0;
    int64_t last = 0;
    if (!step_integer_arg(step, step->argv[2], &first) || !step_integer_arg(step, step->argv[3], &last) ||
        !step_get_list(step, list)) {
        return false;
    }
    first = from_head(first, list);
    last = from_head(last, list);
    if (first < 0) first = 0;
    if (last >= (int64_t)list->length) last = (int64_t)list->length - 1;
    *range = first > last ? (struct range){0} : (struct range){(size_t)first, (size_t)(last - first + 1)};
    return true;
}

static void run_lrange(struct step *step) {
    struct held_list list;
    struct range range;
    if (!get_range(step, &list, &range)) return;
    reply_array(step->result, range.count);
    reply_list_items(step->result, &list.value, range.first, range.count, false);
}

static void run_ltrim(struct step *step) {
    struct held_list list;
    struct range kept;
    if (!get_range(step, &list, &kept)) return;
    size_t end = kept.first + kept.count;
    step_splice_list(step, &list, end, list.length - end, 0, NULL, false);
    step_splice_list(step, &list, 0, kept.first, 0, NULL, false);
    reply_ok(step->result);
}

#define ADDS (COMMAND_WRITE | COMMAND_GROWS)

// clang-format off
static const struct command rows[] = {
    {"lindex", 3, COMMAND_READONLY, KEYS_FIRST, GROUP_LIST, .step = run_lindex,
     .arguments = "key index", .summary = "Gives the item at an index."},
    {"llen", 2, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_LIST, .step = run_llen,
     .arguments = "key", .summary = "Counts a list's items."},
    {"lpop", -2, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_LIST, .step = run_lpop,
     .arguments = "key [count]", .summary = "Takes items off the head of a list."},
    {"lpush", -3, ADDS | COMMAND_FAST, KEYS_FIRST, GROUP_LIST, .step = run_lpush,
     .arguments = "key item [item ...]", .summary = "Adds items at the head of a list, one after another."},
    {"lpushx", -3, ADDS | COMMAND_FAST, KEYS_FIRST, GROUP_LIST, .step = run_lpushx,
     .arguments = "key item [item ...]", .summary = "Like LPUSH, if the list exists."},
    {"lrange", 4, COMMAND_READONLY, KEYS_FIRST, GROUP_LIST, .step = run_lrange,
     .arguments = "key start stop", .summary = "Gives the items from one index to another."},
    {"lset", 4, ADDS, KEYS_FIRST, GROUP_LIST, .step = run_lset,
     .arguments = "key index item", .summary = "Replaces the item at an index."},
    {"ltrim", 4, COMMAND_WRITE, KEYS_FIRST, GROUP_LIST, .step = run_ltrim,
     .arguments = "key start stop", .summary = "Keeps only the items from one index to another."},
    {"rpop", -2, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_LIST, .step = run_rpop,
     .arguments = "key [count]", .summary = "Takes items off the tail of a list."},
    {"rpush", -3, ADDS | COMMAND_FAST, KEYS_FIRST, GROUP_LIST, .step = run_rpush,
     .arguments = "key item [item ...]", .summary = "Adds items at the tail of a list."},
    {"rpushx", -3, ADDS | COMMAND_FAST, KEYS_FIRST, GROUP_LIST, .step = run_rpushx,
     .arguments = "key item [item ...]", .summary = "Like RPUSH, if the list exists."},
};
// clang-format on

const struct command_family list_commands = COMMAND_FAMILY(rows);
