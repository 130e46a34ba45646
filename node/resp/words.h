/* words.h: splits an inline command into words, with the quoting that redis-cli uses. */
#pragma once

#include "base/slice.h"

/* What is left of the line. Escapes are resolved in place. */
struct words {
    char *at, *end;
};

enum word_result {
    WORD_FOUND,
    WORD_END,
    WORD_UNBALANCED, /* A quote is not closed, or more than a space follows it. */
};

/* `*word` points into the line. */
enum word_result words_next(struct words *words, struct slice *word);
