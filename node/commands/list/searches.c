/* The commands that search one list for an item. */
#include "node/commands/list/common.h"

#include "base/pack.h"

/* An edit rewrites all that lies between its copies, so LREM starts another after a longer gap. */
#define LONGEST_GAP 4096

struct search {
    struct slice item;
    bool backwards;
    uint64_t skipped;  /* Matches to pass over first. */
    uint64_t wanted;   /* 0 for all. */
    uint64_t compared; /* Items to look at; 0 for all. */
};

typedef VEC(uint32_t) indexes;

/* In the order found. The caller frees them. */
static indexes find_matches(const struct held_list *list, struct search search) {
    indexes found = {0};
    if (list->length == 0) return found;
    struct list_reader reader;
    list_reader_open(&reader, &list->value, search.backwards ? list->length - 1 : 0, search.backwards);
    struct slice item;
    for (size_t i = 0; (search.compared == 0 || i < search.compared) && list_read(&reader, &item); i++) {
        if (!slice_equal(item, search.item)) continue;
        if (search.skipped > 0) {
            search.skipped--;
            continue;
        }
        *VEC_PUSH(&found) = (uint32_t)(search.backwards ? list->length - 1 - i : i);
        if (found.count == search.wanted) break;
    }
    return found;
}

static uint64_t magnitude(int64_t number) {
    return number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
}

static void run_linsert(struct step *step) {
    bool after = arg_is(step->argv[2], "after");
    struct held_list list;
    if (!after && !arg_is(step->argv[2], "before")) {
        reply_error(step->result, ERROR_SYNTAX);
        return;
    }
    if (!step_get_list(step, &list)) return;
    indexes pivot = find_matches(&list, (struct search){.item = step->argv[3], .wanted = 1});
    if (pivot.count == 0) {
        reply_integer(step->result, list.length > 0 ? -1 : 0);
    } else if (step_has_room(step, &list.value, 4)) {
        step_splice_list(step, &list, (size_t)pivot.items[0] + after, 0, 1, &step->argv[4], false);
        reply_integer(step->result, (int64_t)list.length);
    }
    VEC_FREE(&pivot);
}

static const char *parse_rank(struct slice arg, struct search *search) {
    int64_t rank = 0;
    if (!arg_int64(arg, &rank)) return ERROR_NOT_INTEGER;
    if (rank == INT64_MIN) {
        return "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807";
    }
    if (rank == 0) {
        return "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use "
               "negative to start from the end of the list";
    }
    search->backwards = rank < 0;
    search->skipped = magnitude(rank) - 1;
    return NULL;
}

static bool parse_amount(struct slice arg, uint64_t *amount) {
    int64_t number = 0;
    if (!arg_int64(arg, &number) || number < 0) return false;
    *amount = (uint64_t)number;
    return true;
}

/* Returns the error, or NULL. */
static const char *parse_lpos(const struct step *step, struct search *search, bool *counted) {
    for (size_t at = 3; at < step->argc; at += 2) {
        if (at + 1 == step->argc) return ERROR_SYNTAX;
        struct slice value = step->argv[at + 1];
        if (arg_is(step->argv[at], "rank")) {
            const char *error = parse_rank(value, search);
            if (error != NULL) return error;
        } else if (arg_is(step->argv[at], "count")) {
            *counted = true;
            if (!parse_amount(value, &search->wanted)) return "ERR COUNT can't be negative";
        } else if (arg_is(step->argv[at], "maxlen")) {
            if (!parse_amount(value, &search->compared)) return "ERR MAXLEN can't be negative";
        } else {
            return ERROR_SYNTAX;
        }
    }
    return NULL;
}

static void run_lpos(struct step *step) {
    struct search search = {.item = step->argv[2], .wanted = 1};
    bool counted = false;
    struct held_list list;
    const char *error = parse_lpos(step, &search, &counted);
    if (error != NULL) {
        reply_error(step->result, error);
        return;
    }
    if (!step_get_list(step, &list)) return;
    indexes found = find_matches(&list, search);
    if (counted) reply_array(step->result, found.count);
    if (!counted && found.count == 0) reply_null(step->result, step->resp3);
    for (size_t i = 0; i < found.count; i++) reply_integer(step->result, found.items[i]);
    VEC_FREE(&found);
}

static size_t nth_lowest(const indexes *found, bool backwards, size_t n) {
    return found->items[backwards ? found->count - 1 - n : n];
}

static void remove_matches(struct step *step, const struct search *search, const indexes *found) {
    struct buf gaps = {0};
    for (size_t removed = 0, next = 1; removed < found->count; removed = next++) {
        size_t first = nth_lowest(found, search->backwards, removed);
        gaps.len = 0;
        for (size_t last = first; next < found->count; next++) {
            size_t gap = nth_lowest(found, search->backwards, next) - last - 1;
            if (gap > max_u64(LONGEST_GAP, step->key.len)) break; /* Each edit logs the name again. */
            pack_uint(&gaps, gap);
            last += gap + 1;
        }
        struct value_edit edit = list_remove_copies(first - removed, search->item, buf_slice(&gaps));
        step_edit(step, &edit);
    }
    buf_free(&gaps);
}

static void run_lrem(struct step *step) {
    int64_t count = 0;
    struct held_list list;
    if (!step_integer_arg(step, step->argv[2], &count) || !step_get_list(step, &list)) return;
    struct search search = {.item = step->argv[3], .backwards = count < 0, .wanted = magnitude(count)};
    indexes found = find_matches(&list, search);
    if (found.count == list.length) {
        step_delete(step);
    } else {
        remove_matches(step, &search, &found);
    }
    reply_integer(step->result, (int64_t)found.count);
    VEC_FREE(&found);
}

// clang-format off
static const struct command rows[] = {
    {"linsert", 5, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_LIST, .step = run_linsert,
     .arguments = "key BEFORE | AFTER pivot item",
     .summary = "Adds an item next to the first that equals the pivot."},
    {"lpos", -3, COMMAND_READONLY, KEYS_FIRST, GROUP_LIST, .step = run_lpos,
     .arguments = "key item [RANK rank] [COUNT count] [MAXLEN length]",
     .summary = "Gives the indexes at which a list has an item.",
     .differences = "It refuses the rank -9223372036854775808, on which Redis 7.0 overflows."},
    {"lrem", 4, COMMAND_WRITE, KEYS_FIRST, GROUP_LIST, .step = run_lrem,
     .arguments = "key count item", .summary = "Removes the first, the last or all copies of an item."},
};
// clang-format on

const struct command_family list_search_commands = COMMAND_FAMILY(rows);
