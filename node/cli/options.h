/* options.h: reads a subcommand's options, as its table describes them.
 *
 * `--secret-file F`, `--secret-file=F` and REDOUBT_SECRET_FILE=F mean the same. The command line wins over
 * the environment, where an empty variable counts as unset, and one that ends in " # comment" is refused. */
#pragma once

#include "base/err.h"
#include "base/slice.h"

enum option_kind {
    OPTION_TEXT,
    OPTION_NUMBER,
    OPTION_SIZE, /* Bytes, or with one of the units that Redis knows. 0 is always allowed. */
    OPTION_FLAG,
    OPTION_OPERAND, /* A bare word, and not read from the environment. */
};

struct option_row {
    const char *name; /* Without the dashes. */
    enum option_kind kind;
    const char *placeholder; /* Stands for the value in the help. */
    const char *help;
    const char *fallback; /* The default, as a user would type it; or NULL. */
    bool required;
    uint32_t min, max; /* Of a number; of a size, in MiB. */
};

struct option_value {
    bool given;       /* By the user, not by the fallback. Of a flag: whether it is on. */
    const char *text; /* Borrowed from the words, the environment or the row. NULL if there is none. */
    uint32_t number;
    uint64_t bytes;  /* Of a size. */
    char source[40]; /* "--port" or "REDOUBT_PORT", for errors. */
};

/* Fills one zeroed value for each row. The error names the option, and what would be right. */
int options_parse(const struct option_row *rows, size_t row_count, char **words, size_t word_count,
                  struct option_value *values, struct err *err);
void options_print_help(const struct option_row *rows, size_t row_count);

/* Decimal digits only, for a number from `min` to `max`. */
bool options_read_number(struct slice text, uint32_t min, uint32_t max, uint32_t *number);
