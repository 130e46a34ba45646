/* shebang.h: reads the line "#!lua flags=..." with which a script may start. */
#pragma once

#include "base/buf.h"

struct shebang {
    bool present, no_writes;
    struct slice code; /* What follows, from the line break on, so that line numbers hold. */
};

/* Returns false, having written the error as a reply. */
bool shebang_parse(struct slice text, struct shebang *shebang, struct buf *out);
