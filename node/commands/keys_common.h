/* keys_common.h: what the families of key commands share. */
#pragma once

#include "node/commands/command.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

/* Gives the key's string, or an empty one without a deadline if the key is absent, which `*present` tells.
 * For a key of another type it writes the error as the step's result, and returns false. */
static inline bool step_get_string(struct step *step, struct value *value, bool *present) {
    *value = (struct value){VALUE_STRING, SLICE(""), NO_DEADLINE};
    *present = step_get(step, value);
    if (value->type == VALUE_STRING) return true;
    reply_error(step->result, ERROR_WRONG_TYPE);
    return false;
}

static inline void step_put_string(struct step *step, struct slice bytes, int64_t deadline_ms) {
    step_put(step, &(struct value){VALUE_STRING, bytes, deadline_ms});
}

/* False, with the error as the step's result, if the argument is no integer. */
bool step_integer_arg(struct step *step, struct slice arg, int64_t *value);

/* How a command states a deadline. */
struct time_form {
    int64_t unit_ms;
    bool absolute;
};
#define IN_SECONDS ((struct time_form){1000, false})
#define IN_MILLISECONDS ((struct time_form){1, false})
#define AT_SECONDS ((struct time_form){1000, true})
#define AT_MILLISECONDS ((struct time_form){1, true})

/* False, with the error as the step's result, if the argument is no integer, overflows, or is below `least`.
 * The deadline may be past, and even negative. */
bool step_deadline_arg(struct step *step, struct slice arg, struct time_form form, int64_t least,
                       int64_t *deadline_ms);
/* Gives the key, which is there, that deadline; or deletes it, if the time has come. */
void step_expire_at(struct step *step, int64_t deadline_ms);

/* Adds a step of `operation` for each key in argv, followed by the `stride` - 1 arguments that go with it. */
void call_each_key(struct call *call, enum step_kind kind, struct slice operation, size_t stride);
/* Adds the same step for every segment. */
void call_each_segment(struct call *call, enum step_kind kind, size_t argc, const struct slice *argv);

/* If a step of the call gave an error, makes the first one the reply and returns true. */
bool reply_first_error(const struct call *call, struct buf *out);
/* A row's `reply`: the sum of the steps' integers, or OK. */
void reply_sum_of_steps(const struct call *call, struct buf *out);
void reply_ok_after_steps(const struct call *call, struct buf *out);
