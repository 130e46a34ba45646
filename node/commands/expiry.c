/* The commands that set and read a key's deadline. The clock is the owner's. */
#include "node/commands/keys_common.h"

struct conditions {
    bool nx, xx, gt, lt;
};

static bool read_conditions(struct step *step, struct conditions *given) {
    *given = (struct conditions){0};
    for (size_t at = 3; at < step->argc; at++) {
        struct slice word = step->argv[at];
        if (arg_is(word, "nx")) {
            given->nx = true;
        } else if (arg_is(word, "xx")) {
            given->xx = true;
        } else if (arg_is(word, "gt")) {
            given->gt = true;
        } else if (arg_is(word, "lt")) {
            given->lt = true;
        } else {
            reply_errorf(step->result, "ERR Unsupported option %.*s", ARG_QUOTED(word));
            return false;
        }
    }
    if (given->nx && (given->xx || given->gt || given->lt)) {
        reply_error(step->result, "ERR NX and XX, GT or LT options at the same time are not compatible");
        return false;
    }
    if (given->gt && given->lt) {
        reply_error(step->result, "ERR GT and LT options at the same time are not compatible");
        return false;
    }
    return true;
}

/* A key without a deadline counts as having the latest of all. */
static bool conditions_hold(struct conditions given, int64_t old_ms, int64_t new_ms) {
    if (old_ms == NO_DEADLINE) return !given.xx && !given.gt;
    return !given.nx && (!given.gt || new_ms > old_ms) && (!given.lt || new_ms < old_ms);
}

static void expire(struct step *step, struct time_form form) {
    struct conditions given;
    int64_t deadline_ms = 0;
    if (!read_conditions(step, &given)) return;
    if (!step_deadline_arg(step, step->argv[2], form, INT64_MIN, &deadline_ms)) return;
    struct value value;
    bool applies = step_get(step, &value) && conditions_hold(given, value.deadline_ms, deadline_ms);
    if (applies) step_expire_at(step, deadline_ms);
    reply_integer(step->result, applies);
}

static void run_expire(struct step *step) {
    expire(step, IN_SECONDS);
}

static void run_pexpire(struct step *step) {
    expire(step, IN_MILLISECONDS);
}

static void run_expireat(struct step *step) {
    expire(step, AT_SECONDS);
}

static void run_pexpireat(struct step *step) {
    expire(step, AT_MILLISECONDS);
}

static void run_persist(struct step *step) {
    struct value value;
    bool had_deadline = step_get(step, &value) && value.deadline_ms != NO_DEADLINE;
    if (had_deadline) step_set_deadline(step, NO_DEADLINE);
    reply_integer(step->result, had_deadline);
}

/* To the nearest unit; -2 for an absent key, and -1 for one that lasts. */
static void tell_deadline(struct step *step, struct time_form form) {
    struct value value;
    if (!step_get(step, &value)) {
        reply_integer(step->result, -2);
    } else if (value.deadline_ms == NO_DEADLINE) {
        reply_integer(step->result, -1);
    } else {
        int64_t since_ms = form.absolute ? 0 : step->now_ms;
        int64_t ms = value.deadline_ms > since_ms ? value.deadline_ms - since_ms : 0;
        reply_integer(step->result, ms / form.unit_ms + (2 * (ms % form.unit_ms) >= form.unit_ms));
    }
}

static void run_ttl(struct step *step) {
    tell_deadline(step, IN_SECONDS);
}

static void run_pttl(struct step *step) {
    tell_deadline(step, IN_MILLISECONDS);
}

static void run_expiretime(struct step *step) {
    tell_deadline(step, AT_SECONDS);
}

static void run_pexpiretime(struct step *step) {
    tell_deadline(step, AT_MILLISECONDS);
}

#define SETS (COMMAND_WRITE | COMMAND_FAST)
#define TELLS (COMMAND_READONLY | COMMAND_FAST)

// clang-format off
static const struct command rows[] = {
    {"expire", -3, SETS, KEYS_FIRST, GROUP_GENERIC, .step = run_expire,
     .arguments = "key seconds [NX | XX | GT | LT]", .summary = "Sets a key's life, in seconds.",
     .differences = "Deadlines go by the clock of the node that owns the key."},
    {"expireat", -3, SETS, KEYS_FIRST, GROUP_GENERIC, .step = run_expireat,
     .arguments = "key unix-seconds [NX | XX | GT | LT]", .summary = "Sets a key's deadline, in seconds."},
    {"expiretime", 2, TELLS, KEYS_FIRST, GROUP_GENERIC, .step = run_expiretime,
     .arguments = "key", .summary = "Gives a key's deadline, in seconds since 1970."},
    {"persist", 2, SETS, KEYS_FIRST, GROUP_GENERIC, .step = run_persist,
     .arguments = "key", .summary = "Removes a key's deadline."},
    {"pexpire", -3, SETS, KEYS_FIRST, GROUP_GENERIC, .step = run_pexpire,
     .arguments = "key milliseconds [NX | XX | GT | LT]", .summary = "Sets a key's life, in milliseconds."},
    {"pexpireat", -3, SETS, KEYS_FIRST, GROUP_GENERIC, .step = run_pexpireat,
     .arguments = "key unix-milliseconds [NX | XX | GT | LT]",
     .summary = "Sets a key's deadline, in milliseconds."},
    {"pexpiretime", 2, TELLS, KEYS_FIRST, GROUP_GENERIC, .step = run_pexpiretime,
     .arguments = "key", .summary = "Gives a key's deadline, in milliseconds since 1970."},
    {"pttl", 2, TELLS, KEYS_FIRST, GROUP_GENERIC, .step = run_pttl,
     .arguments = "key", .summary = "Gives the milliseconds that a key has left."},
    {"ttl", 2, TELLS, KEYS_FIRST, GROUP_GENERIC, .step = run_ttl,
     .arguments = "key", .summary = "Gives the seconds that a key has left."},
};
// clang-format on

const struct command_family expiry_commands = COMMAND_FAMILY(rows);
