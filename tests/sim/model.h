/* model.h: what one operation does to a store that runs one at a time. */
#pragma once

#include "tests/sim/history.h"

/* Near its deadline a key may or may not have expired. These are the answers, in the order of asking. All
 * zeroes is the first combination, in which nothing expires that need not. */
struct expiry_choices {
    uint64_t answers; /* The first is the lowest bit. */
    uint32_t asked;
};

/* After model_apply(): moves on to the next combination, or returns false. */
bool expiry_choices_next(struct expiry_choices *choices);

/* False if the operation cannot have seen what it saw; the model is then spoilt. Counts and lengths are not
 * checked for the `uncertain` keys. */
bool model_apply(struct model *model, struct shelf *shelf, const struct operation *operation,
                 key_set uncertain, struct expiry_choices *choices);

key_set operation_keys(const struct operation *operation);
