/* pattern.h: Redis's glob patterns, matched in time that is linear in the names.
 *
 *   *  any bytes     ?  any one byte     [a-z_] [^a-z_]  one byte of, or not of, a set     \x  x itself */
#pragma once

#include "base/slice.h"

struct pattern;

/* Any bytes are a pattern. O(text), in time and memory. */
struct pattern *pattern_compile(struct slice text);
void pattern_free(struct pattern *pattern);
/* The memory that it takes once compiled, apart from a fixed header: up to 18 times the text. */
size_t pattern_bytes(struct slice text);

bool pattern_matches(struct pattern *pattern, struct slice name);
/* A long part between two stars can nearly match at every byte of a name. Rather than take quadratic time,
 * the pattern then gives up, and matches nothing from then on. */
bool pattern_gave_up(const struct pattern *pattern);

/* For pub/sub, where a pattern may never give up, and only the empty one matches the empty name. Adds the
 * comparisons made, at most the product of both lengths, to `*work`. */
bool pattern_matches_channel(struct pattern *pattern, struct slice name, uint64_t *work);
