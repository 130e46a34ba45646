/* spelling.h: tells what a mistyped word may have meant. */
#pragma once

#include "base/slice.h"

/* Whether `typed` begins `known`, or differs from it by a slip or two. Case does not count. */
bool spelling_is_close(struct slice typed, const char *known);
