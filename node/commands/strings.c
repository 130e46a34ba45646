/* The commands on one string. */
#include "node/commands/keys_common.h"

#include "base/limits.h"

#define ERROR_TOO_LONG "ERR string exceeds maximum allowed size (proto-max-bulk-len)"
#define LENGTH_LIMIT "A string holds at most 64 MiB."

/* The options of SET and GETEX. */
enum option {
    OPTION_NX = 1 << 0,
    OPTION_XX = 1 << 1,
    OPTION_GET = 1 << 2,
    OPTION_KEEPTTL = 1 << 3,
    OPTION_PERSIST = 1 << 4,
    OPTION_EX = 1 << 5,
    OPTION_PX = 1 << 6,
    OPTION_EXAT = 1 << 7,
    OPTION_PXAT = 1 << 8,

    OPTIONS_CONDITION = OPTION_NX | OPTION_XX,
    OPTIONS_TIME = OPTION_EX | OPTION_PX | OPTION_EXAT | OPTION_PXAT,
    OPTIONS_LIFETIME = OPTIONS_TIME | OPTION_KEEPTTL | OPTION_PERSIST,
};

static const struct option_row {
    const char *word;
    unsigned option;
    unsigned rivals; /* Only one of these may be given, though any number of times. */
    struct time_form form;
} option_rows[] = {
    {"ex", OPTION_EX, OPTIONS_LIFETIME, {1000, false}},
    {"px", OPTION_PX, OPTIONS_LIFETIME, {1, false}},
    {"nx", OPTION_NX, OPTIONS_CONDITION, {0}},
    {"xx", OPTION_XX, OPTIONS_CONDITION, {0}},
    {"get", OPTION_GET, 0, {0}},
    {"exat", OPTION_EXAT, OPTIONS_LIFETIME, {1000, true}},
    {"pxat", OPTION_PXAT, OPTIONS_LIFETIME, {1, true}},
    {"keepttl", OPTION_KEEPTTL, OPTIONS_LIFETIME, {0}},
    {"persist", OPTION_PERSIST, OPTIONS_LIFETIME, {0}},
};

struct set_options {
    unsigned given;
    struct slice time; /* With one of OPTIONS_TIME. */
    struct time_form form;
};

static const struct option_row *find_option(struct slice word) {
    for (size_t i = 0; i < COUNT_OF(option_rows); i++) {
        if (arg_is(word, option_rows[i].word)) return &option_rows[i];
    }
    return NULL;
}

static bool read_options(struct step *step, size_t first, unsigned allowed, struct set_options *options) {
    *options = (struct set_options){0};
    for (size_t at = first; at < step->argc; at++) {
        const struct option_row *row = find_option(step->argv[at]);
        bool timed = row != NULL && (row->option & OPTIONS_TIME) != 0;
        if (row == NULL || (row->option & allowed) == 0 ||
            (options->given & row->rivals & ~row->option) != 0 || (timed && at + 1 == step->argc)) {
            reply_error(step->result, ERROR_SYNTAX);
            return false;
        }
        options->given |= row->option;
        if (!timed) continue;
        options->time = step->argv[++at];
        options->form = row->form;
    }
    return true;
}

static bool read_deadline(struct step *step, const struct set_options *options, int64_t *deadline_ms) {
    *deadline_ms = NO_DEADLINE;
    return (options->given & OPTIONS_TIME) == 0 ||
           step_deadline_arg(step, options->time, options->form, 1, deadline_ms);
}

/* Replies as GET does, and returns whether that was with a string. */
static bool reply_with_string(struct step *step) {
    struct value value;
    bool present = false;
    if (!step_get_string(step, &value, &present)) return false;
    if (present) {
        reply_bulk(step->result, value.bytes);
    } else {
        reply_null(step->result, step->resp3);
    }
    return present;
}

static void set_with_options(struct step *step, struct slice bytes, const struct set_options *options) {
    int64_t deadline_ms = NO_DEADLINE;
    if (!read_deadline(step, options, &deadline_ms)) return;
    struct value old = {.type = VALUE_STRING};
    bool present = (options->given & ~(unsigned)OPTIONS_TIME) != 0 && step_get(step, &old);
    bool refused = (options->given & (present ? OPTION_NX : OPTION_XX)) != 0;
    if ((options->given & OPTION_GET) != 0) {
        reply_with_string(step);
        if (old.type != VALUE_STRING) return;
    } else if (refused) {
        reply_null(step->result, step->resp3);
    } else {
        reply_ok(step->result);
    }
    if (refused) return;
    if (deadline_passed(deadline_ms, step->now_ms)) {
        step_delete(step);
    } else {
        step_put_string(step, bytes, (options->given & OPTION_KEEPTTL) != 0 ? old.deadline_ms : deadline_ms);
    }
}

static void run_set(struct step *step) {
    struct set_options options;
    if (read_options(step, 3, ~(unsigned)OPTION_PERSIST, &options)) {
        set_with_options(step, step->argv[2], &options);
    }
}

static void run_setex(struct step *step) {
    set_with_options(step, step->argv[3], &(struct set_options){OPTION_EX, step->argv[2], IN_SECONDS});
}

static void run_psetex(struct step *step) {
    set_with_options(step, step->argv[3], &(struct set_options){OPTION_PX, step->argv[2], IN_MILLISECONDS});
}

static void run_getset(struct step *step) {
    set_with_options(step, step->argv[2], &(struct set_options){.given = OPTION_GET});
}

static void run_setnx(struct step *step) {
    struct value old;
    bool absent = !step_get(step, &old);
    if (absent) step_put_string(step, step->argv[2], NO_DEADLINE);
    reply_integer(step->result, absent);
}

static void run_get(struct step *step) {
    reply_with_string(step);
}

static void run_getdel(struct step *step) {
    if (reply_with_string(step)) step_delete(step);
}

static void run_getex(struct step *step) {
    struct set_options options;
    struct value value;
    bool present = false;
    int64_t deadline_ms = NO_DEADLINE;
    if (!read_options(step, 2, OPTIONS_TIME | OPTION_PERSIST, &options)) return;
    if (!step_get_string(step, &value, &present)) return;
    if (!present) {
        reply_null(step->result, step->resp3);
        return;
    }
    if (!read_deadline(step, &options, &deadline_ms)) return;
    reply_bulk(step->result, value.bytes);
    if (deadline_ms != NO_DEADLINE) {
        step_expire_at(step, deadline_ms);
    } else if ((options.given & OPTION_PERSIST) != 0 && value.deadline_ms != NO_DEADLINE) {
        step_set_deadline(step, NO_DEADLINE);
    }
}

static void run_strlen(struct step *step) {
    struct value value;
    bool present = false;
    if (step_get_string(step, &value, &present)) reply_integer(step->result, (int64_t)value.bytes.len);
}

/* A negative index counts from the end, and stops at the start. */
static int64_t index_in(int64_t index, int64_t length) {
    if (index >= 0) return index;
    return index < -length ? 0 : length + index;
}

static struct slice range_of(struct slice bytes, int64_t first, int64_t last) {
    int64_t length = (int64_t)bytes.len;
    if (first < 0 && last < first) return SLICE("");
    first = index_in(first, length);
    last = index_in(last, length);
    if (last >= length) last = length - 1;
    return first > last ? SLICE("") : (struct slice){bytes.data + first, (size_t)(last - first + 1)};
}

static void run_getrange(struct step *step) {
    int64_t first = 0;
    int64_t last = 0;
    struct value value;
    bool present = false;
    if (step_integer_arg(step, step->argv[2], &first) && step_integer_arg(step, step->argv[3], &last) &&
        step_get_string(step, &value, &present)) {
        reply_bulk(step->result, range_of(value.bytes, first, last));
    }
}

/* Writes `bytes` at `offset` of a string that has `old_length`, or is absent, and replies with its length. */
static void write_range(struct step *step, bool present, size_t old_length, uint64_t offset,
                        struct slice bytes) {
    if (offset + bytes.len > LIMIT_VALUE_BYTES) {
        reply_error(step->result, ERROR_TOO_LONG);
        return;
    }
    size_t length = max_u64(old_length, offset + bytes.len);
    if (!present) step_put_string(step, offset == 0 ? bytes : SLICE(""), NO_DEADLINE);
    if (present || offset > 0) {
        struct value_edit edit = string_patch(length, offset, bytes);
        step_edit(step, &edit);
    }
    reply_integer(step->result, (int64_t)length);
}

static void run_append(struct step *step) {
    struct value value;
    bool present = false;
    if (!step_get_string(step, &value, &present)) return;
    write_range(step, present, value.bytes.len, value.bytes.len, step->argv[2]);
}

static void run_setrange(struct step *step) {
    int64_t offset = 0;
    struct value value;
    bool present = false;
    if (!step_integer_arg(step, step->argv[2], &offset)) return;
    if (offset < 0) {
        reply_error(step->result, "ERR offset is out of range");
        return;
    }
    if (!step_get_string(step, &value, &present)) return;
    if (step->argv[3].len == 0) {
        reply_integer(step->result, (int64_t)value.bytes.len);
    } else {
        write_range(step, present, value.bytes.len, (uint64_t)offset, step->argv[3]);
    }
}

// clang-format off
static const struct command rows[] = {
    {"append", 3, COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST, KEYS_FIRST, GROUP_STRING, .step = run_append,
     .arguments = "key value", .summary = "Adds bytes to the end of a string, and gives its new length.",
     .differences = LENGTH_LIMIT},
    {"get", 2, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_STRING, .step = run_get,
     .arguments = "key", .summary = "Gives a key's string, or null."},
    {"getdel", 2, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_STRING, .step = run_getdel,
     .arguments = "key", .summary = "Gives a key's string, and deletes the key."},
    {"getex", -2, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_STRING, .step = run_getex,
     .arguments = "key [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-milliseconds | PERSIST]",
     .summary = "Gives a key's string, and sets or removes its deadline."},
    {"getrange", 4, COMMAND_READONLY, KEYS_FIRST, GROUP_STRING, .step = run_getrange,
     .arguments = "key first last", .summary = "Gives a part of a string. Negative indexes count back."},
    {"getset", 3, COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST, KEYS_FIRST, GROUP_STRING, .step = run_getset,
     .arguments = "key value", .summary = "Stores a string, and gives the one that it replaces."},
    {"psetex", 4, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_STRING, .step = run_psetex,
     .arguments = "key milliseconds value", .summary = "Stores a string that lasts so many milliseconds."},
    {"set", -3, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_STRING, .step = run_set,
     .arguments = "key value [NX | XX] [GET] "
                  "[EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-milliseconds | KEEPTTL]",
     .summary = "Stores a string under a key.", .differences = LENGTH_LIMIT},
    {"setex", 4, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_STRING, .step = run_setex,
     .arguments = "key seconds value", .summary = "Stores a string that lasts so many seconds."},
    {"setnx", 3, COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST, KEYS_FIRST, GROUP_STRING, .step = run_setnx,
     .arguments = "key value", .summary = "Stores a string unless the key exists."},
    {"setrange", 4, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_STRING, .step = run_setrange,
     .arguments = "key offset value", .summary = "Overwrites a part of a string, padding it with zero bytes.",
     .differences = LENGTH_LIMIT},
    {"strlen", 2, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_STRING, .step = run_strlen,
     .arguments = "key", .summary = "Gives a string's length in bytes."},
    {"substr", 4, COMMAND_READONLY, KEYS_FIRST, GROUP_STRING, .step = run_getrange,
     .arguments = "key first last", .summary = "An older name for GETRANGE."},
};
// clang-format on

const struct command_family string_commands = COMMAND_FAMILY(rows);
