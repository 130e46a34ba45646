/* pattern.h: matches the names of commands and settings against a client's glob pattern. */
#pragma once

#include "base/slice.h"

/* In any case. `name` is in lower case. Not for keys: a pattern that is long or holds a NUL never matches. */
bool pattern_matches_name(struct slice pattern, const char *name);
