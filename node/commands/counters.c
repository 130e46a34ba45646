/* The commands that take a string as a number. They log the result, so replay does no arithmetic. */
#include "node/commands/keys_common.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define INTEGER_BYTES 20 /* A sign and 19 digits. */
#define FLOAT_BYTES 5120 /* Any long double fits, written without an exponent. */

/* Writes from the end of `text` backwards. */
static struct slice format_integer(int64_t number, char text[INTEGER_BYTES]) {
    size_t at = INTEGER_BYTES;
    uint64_t rest = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    do {
        text[--at] = (char)('0' + rest % 10);
        rest /= 10;
    } while (rest > 0);
    if (number < 0) text[--at] = '-';
    return (struct slice){text + at, INTEGER_BYTES - at};
}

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

/* Whatever strtold() takes, but for NaN, leading space and what is too large or too small to hold. */
static bool parse_float(struct slice bytes, long double *number) {
    char text[FLOAT_BYTES];
    if (bytes.len == 0 || bytes.len >= sizeof text || isspace((unsigned char)bytes.data[0])) return false;
    memcpy(text, bytes.data, bytes.len);
    text[bytes.len] = '\0';
    char *end = NULL;
    errno = 0;
    *number = strtold(text, &end);
    bool lost = errno == ERANGE && (isinf(*number) || *number == 0);
    return end == text + bytes.len && !lost && !isnan(*number);
}

/* To 17 decimal places, without the zeroes at the end. */
static struct slice format_float(long double number, char text[FLOAT_BYTES]) {
    size_t len = (size_t)snprintf(text, FLOAT_BYTES, "%.17Lf", number);
    while (text[len - 1] == '0') len--;
    if (text[len - 1] == '.') len--;
    struct slice written = {text, len};
    return slice_equal(written, SLICE("-0")) ? SLICE("0") : written;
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
