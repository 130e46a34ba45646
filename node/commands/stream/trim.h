/* trim.h: the options of XADD and XTRIM, and the trimming that they ask for. */
#pragma once

#include "node/commands/stream/common.h"

enum trim_rule {
    TRIM_NOTHING,
    TRIM_TO_LENGTH,
    TRIM_TO_ID,
};

struct trim_options {
    enum trim_rule rule;
    size_t max_length;
    struct stream_id min_id;
    bool approximate;
    int64_t limit; /* -1 if it was not given. */

    /* XADD's. */
    bool needs_key;
    size_t id_at; /* The first argument that is no option; perhaps argc. */
};

/* Reads argv from 2 on. For XADD it stops at an unknown word. Returns the error, or NULL. */
const char *trim_options_read(const struct step *step, bool adding, struct trim_options *options);
/* The error of options that do not go together, or NULL. */
const char *trim_options_conflict(const struct trim_options *options);

/* Returns how many entries it removed. */
size_t step_trim_stream(struct step *step, struct held_stream *stream, const struct trim_options *options);
