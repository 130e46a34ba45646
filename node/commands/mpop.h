/* mpop.h: the arguments that LMPOP, ZMPOP and their blocking forms share. */
#pragma once

#include "node/commands/call.h"

/* Borrowed from the call. */
struct mpop {
    uint32_t key_count;
    const struct slice *keys;
    struct slice end, count;
};

/* Reads "numkeys key [key ...] END [COUNT count]" from argv[at] on, where END is one of the two words, given
 * in lower case. Returns the error, or NULL. */
const char *parse_mpop(const struct call *call, size_t at, const char *one_end, const char *other_end,
                       struct mpop *mpop);
