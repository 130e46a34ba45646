/* args.h: reads a command's arguments the way Redis does. */
#pragma once

#include "base/slice.h"

/* For "%.*s" in an error: the start of an argument, as much of it as Redis quotes. */
#define ARG_QUOTED(arg) (int)((arg).len < 128 ? (arg).len : 128), ((arg).len > 0 ? (arg).data : "")

static inline char ascii_lower(char c) {
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

/* Whether `arg` is `word`, in any case. `word` is in lower case. */
bool arg_is(struct slice arg, const char *word);
/* Accepts only the one way to write each number: no plus sign, spaces, leading zeroes or "-0". */
bool arg_int64(struct slice arg, int64_t *value);
