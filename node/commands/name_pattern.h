/* name_pattern.h: matches the names of commands and settings against a client's glob pattern. */
#pragma once

#include "base/slice.h"

/* In any case. `name` is in lower case. A pattern far longer than any name never matches. */
bool name_pattern_matches(struct slice pattern, const char *name);
