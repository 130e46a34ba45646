#include "node/commands/scan_options.h"

#include "node/resp/args.h"
#include "node/resp/reply.h"

#define DEFAULT_COUNT 10

bool scan_parse_cursor(struct slice text, uint64_t *cursor) {
    bool has_sign = text.len > 1 && (text.data[0] == '+' || text.data[0] == '-');
    *cursor = 0;
    for (size_t i = has_sign; i < text.len; i++) {
        unsigned digit = (unsigned)(text.data[i] - '0');
        if (digit > 9 || __builtin_mul_overflow(*cursor, 10, cursor) ||
            __builtin_add_overflow(*cursor, digit, cursor)) {
            return false;
        }
    }
    if (has_sign && text.data[0] == '-') *cursor = 0 - *cursor;
    return true;
}

const char *scan_parse_options(size_t argc, const struct slice *argv, bool takes_type,
                               struct scan_options *options) {
    *options = (struct scan_options){.wanted = DEFAULT_COUNT, .pattern = SLICE("*")};
    for (size_t at = 0; at < argc; at += 2) {
        if (at + 1 == argc) return ERROR_SYNTAX;
        struct slice value = argv[at + 1];
        if (arg_is(argv[at], "count")) {
            int64_t count = 0;
            if (!arg_int64(value, &count)) return ERROR_NOT_INTEGER;
            if (count < 1) return ERROR_SYNTAX;
            options->wanted = (uint64_t)count;
        } else if (arg_is(argv[at], "match")) {
            options->pattern = value;
        } else if (takes_type && arg_is(argv[at], "type")) {
            options->typed = true;
            options->type = value;
        } else {
            return ERROR_SYNTAX;
        }
    }
    return max_u64(options->pattern.len, options->type.len) > PATTERN_BYTES ? ERROR_LONG_PATTERN : NULL;
}
