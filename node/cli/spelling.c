/* spelling.c: a bounded edit distance. */
#include "node/cli/spelling.h"

#include <ctype.h>
#include <strings.h>

/* A slip is a letter too many, too few or wrong, or two neighbours swapped. */
static bool within_slips(struct slice a, struct slice b, size_t slips) {
    while (a.len > 0 && b.len > 0 && tolower((unsigned char)a.data[0]) == b.data[0]) {
        a = slice_skip(a, 1);
        b = slice_skip(b, 1);
    }
    if (a.len == 0 || b.len == 0) return a.len + b.len <= slips;
    if (slips == 0) return false;
    bool swapped = a.len > 1 && b.len > 1 && a.data[0] == b.data[1] && a.data[1] == b.data[0];
    size_t wrong = swapped ? 2 : 1;
    return within_slips(slice_skip(a, 1), b, slips - 1) || within_slips(a, slice_skip(b, 1), slips - 1) ||
           within_slips(slice_skip(a, wrong), slice_skip(b, wrong), slips - 1);
}

bool spelling_is_close(struct slice typed, const char *known) {
    if (typed.len > 0 && strncasecmp(typed.data, known, typed.len) == 0) return true;
    return within_slips(typed, slice_of(known), strlen(known) > 5 ? 2 : 1);
}
