/* fields_common.h: what the commands of hashes and of sets share. */
#pragma once

#include "base/limits.h"
#include "node/commands/values.h"
#include "partition/fields.h"

#define FAST_READ (COMMAND_READONLY | COMMAND_FAST)
#define FAST_GROWTH (COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST)

#define PICK_DIFFERENCES "A negative count may be -1048576 at least."
#define SCAN_DIFFERENCES                                                                                     \
    "A scan starts again, and so repeats itself, if the key's owner changes or restarts. A pattern has "     \
    "64 KiB at most."

/* In a step. Those that return false have written an error as its result. */

/* An absent key reads as an empty value. */
bool step_get_fields(struct step *step, enum value_type type, struct value *value);
/* Adds or replaces encoded fields, in a key that is made if `value` is empty. `value` is stale afterwards. */
void step_put_fields(struct step *step, const struct value *value, struct slice encoded);
/* Removes packed names, and the key with its last field. */
void step_remove_fields(struct step *step, struct slice packed_names);

/* The owner refuses a result past this size, so a step that repeats itself stops there. */
static inline bool step_result_full(const struct step *step) {
    return step->result->len > LIMIT_TRANSACTION_BYTES;
}

/* Whole commands: HLEN and SCARD, HEXISTS and SISMEMBER, HDEL and SREM, HSCAN and SSCAN. */
void run_fields_count(struct step *step, enum value_type type);
void run_fields_exists(struct step *step, enum value_type type);
void run_fields_remove(struct step *step, enum value_type type);
void run_fields_scan(struct step *step, enum value_type type);
/* HRANDFIELD and SRANDMEMBER. */
void run_fields_pick(struct step *step, enum value_type type);

/* Finds many fields by index, each in O(1) even in a small value. It borrows the value. */
struct picker {
    const struct value *value;
    size_t count;
    struct field small[SMALL_FIELDS];
};
void picker_init(struct picker *picker, const struct value *value);
struct field picker_at(const struct picker *picker, size_t index);
