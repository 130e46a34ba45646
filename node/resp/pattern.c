#include "node/resp/pattern.h"

#include "node/resp/args.h"

#include <fnmatch.h>

#define PATTERN_BYTES 128

bool pattern_matches_name(struct slice pattern, const char *name) {
    char text[PATTERN_BYTES] = {0};
    if (pattern.len >= sizeof text) return false;
    for (size_t i = 0; i < pattern.len; i++) {
        if (pattern.data[i] == '\0') return false;
        text[i] = ascii_lower(pattern.data[i]);
    }
    return fnmatch(text, name, 0) == 0;
}
