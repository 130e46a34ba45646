#include "node/commands/waiting.h"

#include "node/commands/number_text.h"
#include "node/resp/args.h"

#include <math.h>

#define ERROR_NEGATIVE "ERR timeout is negative"

const char *parse_timeout_ms(struct slice arg, uint64_t *ms) {
    int64_t number = 0;
    if (!arg_int64(arg, &number)) return "ERR timeout is not an integer or out of range";
    *ms = (uint64_t)number;
    return number < 0 ? ERROR_NEGATIVE : NULL;
}

const char *parse_timeout_seconds(struct slice arg, uint64_t *ms) {
    long double seconds = 0;
    if (!parse_float(arg, &seconds)) return "ERR timeout is not a float or out of range";
    long double rounded = ceill(seconds * 1000);
    /* Redis 7.0 says the same of one that overflows. */
    if (rounded < 0 || rounded > (long double)INT64_MAX) return ERROR_NEGATIVE;
    *ms = (uint64_t)rounded;
    return NULL;
}

void call_begin_wait(struct call *call, uint64_t timeout_ms) {
    txn_begin_wait(call->txn, WANT_CHANGE, timeout_ms);
}

void call_begin_turns(struct call *call, enum value_type type, uint64_t timeout_ms) {
    txn_begin_wait(call->txn, WANT_TYPE(type), timeout_ms);
}

void call_await(struct call *call, struct slice key) {
    uint32_t step = txn_await(call->txn, call->db, key);
    if (call->step_count++ == 0) call->first_step = step;
}

enum txn_turn call_turn(const struct call *call, uint32_t step) {
    return txn_turn(call->txn, call->first_step + step);
}

bool call_block(struct call *call, struct slice note) {
    txn_block(call->txn, note);
    return true;
}

bool call_defer(struct call *call) {
    txn_defer(call->txn);
    return true;
}

bool call_has_blocked(const struct call *call) {
    struct slice note;
    return txn_has_blocked(call->txn, &note);
}

struct slice call_note(const struct call *call) {
    struct slice note = SLICE("");
    txn_has_blocked(call->txn, &note);
    return note;
}
