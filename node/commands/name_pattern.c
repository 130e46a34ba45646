#include "node/commands/name_pattern.h"

#include "node/commands/pattern.h"
#include "node/resp/args.h"

#define PATTERN_BYTES 256

bool name_pattern_matches(struct slice pattern, const char *name) {
    char lower[PATTERN_BYTES] = {0};
    if (pattern.len > sizeof lower) return false;
    for (size_t i = 0; i < pattern.len; i++) lower[i] = ascii_lower(pattern.data[i]);
    struct pattern *compiled = pattern_compile((struct slice){lower, pattern.len});
    bool matches = pattern_matches(compiled, slice_of(name));
    pattern_free(compiled);
    return matches;
}
