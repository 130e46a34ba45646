/* inputs.h: brings the inputs of a union, intersection or difference from their owners to the front.
 *
 * An input is a sorted set, or a plain set whose members all score 1. Each function that takes a call adds
 * one step, under a shared lock. What a later step brings for an input replaces what an earlier one did. */
#pragma once

#include "node/commands/values.h"

struct input {
    size_t count, weight; /* Of the whole key. */
    bool fetched;
    struct slice members; /* If fetched: encoded, in any order, and borrowed from a step's result. */
    double factor;        /* From WEIGHTS. */
};

/* `index` numbers the input. A glance brings the count and the weight, and the members only if they are few.
 */
void call_glance_at_input(struct call *call, size_t index, struct slice key);
void call_fetch_input(struct call *call, size_t index, struct slice key);
/* Brings only the members with these packed names. */
void call_probe_input(struct call *call, size_t index, struct slice key, struct slice names);

/* Fills in what the steps from `first` on have brought, which must all be of the kinds above. False if one
 * gave an error. */
bool inputs_read(const struct call *call, uint32_t first, struct input *inputs, size_t count);
