/* BITFIELD and BITFIELD_RO: integers of any width at any bit of a string. */
#include "base/limits.h"
#include "node/commands/bits/bitmap.h"

#define ERROR_FIELD_TYPE                                                                                     \
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."

/* Holds any sum of a field and an argument. */
typedef __int128 wide_int;

enum verb {
    VERB_GET,
    VERB_SET,
    VERB_INCRBY,
};

enum overflow {
    OVERFLOW_WRAP,
    OVERFLOW_SAT,
    OVERFLOW_FAIL,
};

struct action {
    enum verb verb;
    enum overflow overflow;
    bool is_signed;
    struct bit_span span;
    int64_t argument;
};

struct script {
    VEC(struct action) actions;
    size_t written_bytes; /* The length that its writes need; 0 if it only reads. */
};

/* Redis reads a type or a policy only up to a zero byte. */
static struct slice before_zero(struct slice word) {
    return (struct slice){word.data, word.len > 0 ? strnlen(word.data, word.len) : 0};
}

static bool parse_type(struct slice word, struct action *action) {
    int64_t width = 0;
    word = before_zero(word);
    if (word.len == 0 || (word.data[0] != 'i' && word.data[0] != 'u')) return false;
    action->is_signed = word.data[0] == 'i';
    if (!arg_int64(slice_skip(word, 1), &width) || width < 1 || width > 63 + action->is_signed) return false;
    action->span.width = (unsigned)width;
    return true;
}

static bool parse_overflow(struct slice word, enum overflow *overflow) {
    static const char *const names[] = {
        [OVERFLOW_WRAP] = "wrap", [OVERFLOW_SAT] = "sat", [OVERFLOW_FAIL] = "fail"};
    for (*overflow = 0; *overflow < COUNT_OF(names); ++*overflow) {
        if (arg_is(before_zero(word), names[*overflow])) return true;
    }
    return false;
}

/* The parsers return the error, or NULL. `words` starts at the verb, and has `count` words left. */
static const char *parse_action(const struct slice *words, size_t count, struct action *action) {
    if (count >= 3 && arg_is(words[0], "get")) {
        action->verb = VERB_GET;
    } else if (count >= 4 && arg_is(words[0], "set")) {
        action->verb = VERB_SET;
    } else if (count >= 4 && arg_is(words[0], "incrby")) {
        action->verb = VERB_INCRBY;
    } else {
        return ERROR_SYNTAX;
    }
    if (!parse_type(words[1], action)) return ERROR_FIELD_TYPE;
    bool in_fields = words[2].len > 0 && words[2].data[0] == '#';
    if (!bitmap_parse_offset(slice_skip(words[2], in_fields), in_fields ? action->span.width : 1,
                             &action->span.offset)) {
        return ERROR_BIT_OFFSET;
    }
    return action->verb == VERB_GET || arg_int64(words[3], &action->argument) ? NULL : ERROR_NOT_INTEGER;
}

static const char *parse_script(const struct step *step, struct script *script) {
    struct action action = {.overflow = OVERFLOW_WRAP};
    for (size_t at = 2; at < step->argc;) {
        if (at + 1 < step->argc && arg_is(step->argv[at], "overflow")) {
            if (!parse_overflow(step->argv[at + 1], &action.overflow))
                return "ERR Invalid OVERFLOW type specified";
            at += 2;
            continue;
        }
        const char *error = parse_action(step->argv + at, step->argc - at, &action);
        if (error != NULL) return error;
        *VEC_PUSH(&script->actions) = action;
        at += action.verb == VERB_GET ? 3 : 4;
        if (action.verb != VERB_GET) {
            script->written_bytes = max_u64(script->written_bytes, bit_span_end_bytes(action.span));
        }
    }
    return NULL;
}

/* The number that the low bits stand for in the action's type. */
static int64_t wrap(const struct action *action, uint64_t bits) {
    uint64_t top = (uint64_t)1 << (action->span.width - 1);
    bits &= top | (top - 1);
    return (int64_t)(action->is_signed ? (bits ^ top) - top : bits);
}

/* False if the number does not fit and the action is to fail then. */
static bool fit(const struct action *action, wide_int number, int64_t *fitted) {
    wide_int most = ((wide_int)1 << (action->span.width - action->is_signed)) - 1;
    wide_int least = action->is_signed ? -most - 1 : 0;
    *fitted = wrap(action, (uint64_t)number);
    if (number >= least && number <= most) return true;
    if (action->overflow == OVERFLOW_SAT) *fitted = (int64_t)(number > most ? most : least);
    return action->overflow != OVERFLOW_FAIL;
}

static void run_action(struct step *step, const struct action *action) {
    struct value value = {0};
    step_get(step, &value);
    int64_t old = wrap(action, bitmap_read(value.bytes, action->span));
    if (action->verb == VERB_GET) {
        reply_integer(step->result, old);
        return;
    }
    wide_int wanted = action->argument;
    if (action->verb == VERB_INCRBY) {
        wanted += old;
    } else if (!action->is_signed) {
        wanted = (uint64_t)action->argument; /* As in Redis, a negative number is then too large. */
    }
    int64_t fitted = 0;
    if (!fit(action, wanted, &fitted)) {
        reply_null(step->result, step->resp3);
        return;
    }
    step_write_bits(step, action->span, (uint64_t)fitted);
    reply_integer(step->result, action->verb == VERB_SET ? old : fitted);
}

static void run_script(struct step *step, const struct script *script) {
    struct value value;
    bool present = false;
    bool writes = script->written_bytes > 0;
    if (writes ? !step_widen_bitmap(step, script->written_bytes) : !step_get_string(step, &value, &present)) {
        return;
    }
    reply_array(step->result, script->actions.count);
    for (size_t i = 0; i < script->actions.count; i++) run_action(step, &script->actions.items[i]);
}

static void parse_and_run(struct step *step, bool may_write) {
    struct script script = {0};
    const char *error = parse_script(step, &script);
    if (error == NULL && !may_write && script.written_bytes > 0) {
        error = "ERR BITFIELD_RO only supports the GET subcommand";
    }
    /* Each action compares the key's name anew, and each write logs it. */
    if (error == NULL && script.actions.count > LIMIT_TRANSACTION_BYTES / (step->key.len + 1)) {
        error = "ERR too large: the key's length times the number of subcommands may be 256 MiB at most";
    }
    if (error != NULL) {
        reply_error(step->result, error);
    } else {
        run_script(step, &script);
    }
    VEC_FREE(&script.actions);
}

static void run_bitfield(struct step *step) {
    parse_and_run(step, true);
}

static void run_bitfield_ro(struct step *step) {
    parse_and_run(step, false);
}

// clang-format off
static const struct command rows[] = {
    {"bitfield", -2, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_BITMAP, .step = run_bitfield,
     .arguments = "key [GET type offset | SET type offset value | INCRBY type offset amount | "
                  "OVERFLOW WRAP | OVERFLOW SAT | OVERFLOW FAIL] ...",
     .summary = "Reads, writes and adds to integers of any width in a string.",
     .differences = OFFSET_DIFFERENCES},
    {"bitfield_ro", -2, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_BITMAP, .step = run_bitfield_ro,
     .arguments = "key [GET type offset ...]", .summary = "Reads integers of any width in a string."},
};
// clang-format on

const struct command_family bitfield_commands = COMMAND_FAMILY(rows);
