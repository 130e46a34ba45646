/* survey.h: lists and counts the keys of one database in one segment, with no lock (rule T6).
 *
 * A survey sees through the open changes of other transactions: it shows their keys as they were before. It
 * does show the step's own changes. It costs O(open changes) to open, and lasts only within its step. */
#pragma once

#include "partition/step.h"

#define SURVEY_CURSOR_BITS 41

struct survey;

/* Of the step's segment and database. */
struct survey *survey_open(const struct step *step);
void survey_close(struct survey *survey);

/* O(1), so it includes keys that have expired but are not yet deleted. */
uint64_t survey_count(const struct survey *survey);

/* False if the database is unloaded: a walk would then miss keys. */
bool survey_can_walk(const struct survey *survey);

/* A cursor from which a walk starts at a place that `chance`, any number, picks. */
uint64_t survey_cursor_at(const struct survey *survey, uint64_t chance);

/* `name` is borrowed until the survey is closed. */
typedef void survey_key_fn(void *ctx, struct slice name, enum value_type type);

/* Looks at about `wanted` keys from `*cursor` on, gives `each` those that have not expired, and returns how
 * many it looked at. A cursor is 0 at the start and again at the end; any number is safe.
 *
 * From start to end, a key that is there all the while comes exactly once. The order follows the node's hash
 * secret, so a cursor carries a stamp of that: where the segment has moved, the walk starts over, and repeats
 * keys rather than miss any. One pair of secrets in 2^25 shares a stamp. */
size_t survey_walk(struct survey *survey, uint64_t *cursor, size_t wanted, survey_key_fn *each, void *ctx);
