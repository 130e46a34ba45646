#include "node/resp/args.h"

bool arg_is(struct slice arg, const char *word) {
    for (size_t i = 0; i < arg.len; i++) {
        if (word[i] == '\0' || ascii_lower(arg.data[i]) != word[i]) return false;
    }
    return word[arg.len] == '\0';
}

bool arg_int64(struct slice arg, int64_t *value) {
    bool negative = arg.len > 0 && arg.data[0] == '-';
    struct slice digits = slice_skip(arg, negative);
    /* 19 digits cannot overflow an unsigned sum. */
    if (digits.len == 0 || digits.len > 19 || (digits.data[0] == '0' && arg.len > 1)) return false;
    uint64_t magnitude = 0;
    for (size_t i = 0; i < digits.len; i++) {
        if (digits.data[i] < '0' || digits.data[i] > '9') return false;
        magnitude = magnitude * 10 + (uint64_t)(digits.data[i] - '0');
    }
    if (magnitude > (uint64_t)INT64_MAX + negative) return false;
    *value = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}
