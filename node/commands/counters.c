/* The commands that take a string as a number. They log the result, so replay does no arithmetic. */
#include "node/commands/keys_common.h"
#include "node/commands/number_text.h"

#include <math.h>

static void add_integer(struct step *step, int64_t amount) {
    struct value value;
    bool present = false;
    int64_t number = 0;
    if (!step_get_string(step, &value, &present)) return;
    if (present && !step_integer_arg(step, value.bytes, &number)) return;
    if (__builtin_add_overflow(number, amount, &number)) {
        reply_error(step->result, "ERR increment or decrement would overflow");
        return;
    }
    char text[INTEGER_BYTES];
    step_put_string(step, format_integer(number, text), value.deadline_ms);
    reply_integer(step->result, number);
}

static void run_incr(struct step *step) {
    add_integer(step, 1);
}

static void run_decr(struct step *step) {
    add_integer(step, -1);
}

static void run_incrby(struct step *step) {
    int64_t amount = 0;
    if (step_integer_arg(step, step->argv[2], &amount)) add_integer(step, amount);
}

static void run_decrby(struct step *step) {
    int64_t amount = 0;
    if (!step_integer_arg(step, step->argv[2], &amount)) return;
    if (amount == INT64_MIN) {
        reply_error(step->result, "ERR decrement would overflow");
    } else {
        add_integer(step, -amount);
    }
}

static void run_incrbyfloat(struct step *step) {
    struct value value;
    bool present = false;
    long double number = 0;
    long double amount = 0;
    if (!step_get_string(step, &value, &present)) return;
    if ((present && !parse_float(value.bytes, &number)) || !parse_float(step->argv[2], &amount)) {
        reply_error(step->result, "ERR value is not a valid float");
        return;
    }
    number += amount;
    if (!isfinite(number)) {
        reply_error(step->result, "ERR increment would produce NaN or Infinity");
        return;
    }
    char text[FLOAT_BYTES];
    struct slice sum = format_float(number, text);
    step_put_string(step, sum, value.deadline_ms);
    reply_bulk(step->result, sum);
}

#define COUNTER_FLAGS (COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST)

// clang-format off
static const struct command rows[] = {
    {"decr", 2, COUNTER_FLAGS, KEYS_FIRST, GROUP_STRING, .step = run_decr,
     .arguments = "key", .summary = "Takes 1 from a 64-bit integer, which starts at 0."},
    {"decrby", 3, COUNTER_FLAGS, KEYS_FIRST, GROUP_STRING, .step = run_decrby,
     .arguments = "key amount", .summary = "Takes an amount from a 64-bit integer, which starts at 0."},
    {"incr", 2, COUNTER_FLAGS, KEYS_FIRST, GROUP_STRING, .step = run_incr,
     .arguments = "key", .summary = "Adds 1 to a 64-bit integer, which starts at 0."},
    {"incrby", 3, COUNTER_FLAGS, KEYS_FIRST, GROUP_STRING, .step = run_incrby,
     .arguments = "key amount", .summary = "Adds an amount to a 64-bit integer, which starts at 0."},
    {"incrbyfloat", 3, COUNTER_FLAGS, KEYS_FIRST, GROUP_STRING, .step = run_incrbyfloat,
     .arguments = "key amount", .summary = "Adds an amount to a floating-point number, which starts at 0."},
};
// clang-format on

const struct command_family counter_commands = COMMAND_FAMILY(rows);
