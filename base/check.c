#include "base/check.h"

#include <stdio.h>
#include <stdlib.h>

void check_failed(const char *file, int line, const char *condition, const char *why) {
    (void)fprintf(stderr,
                  "redoubt: internal error at %s:%d: %s (%s). Committed data is safe; restart the node "
                  "and report this line.\n",
                  file, line, condition, why);
    abort();
}
