#include "node/commands/number_text.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

struct slice format_integer(int64_t number, char text[INTEGER_BYTES]) {
    size_t at = INTEGER_BYTES;
    uint64_t rest = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    do {
        text[--at] = (char)('0' + rest % 10);
        rest /= 10;
    } while (rest > 0);
    if (number < 0) text[--at] = '-';
    return (struct slice){text + at, INTEGER_BYTES - at};
}

bool parse_float(struct slice bytes, long double *number) {
    char text[FLOAT_BYTES];
    if (bytes.len == 0 || bytes.len >= sizeof text || isspace((unsigned char)bytes.data[0])) return false;
    memcpy(text, bytes.data, bytes.len);
    text[bytes.len] = '\0';
    char *end = NULL;
    errno = 0;
    *number = strtold(text, &end);
    bool lost = errno == ERANGE && (isinf(*number) || *number == 0);
    return end == text + bytes.len && !lost && !isnan(*number);
}

struct slice format_float(long double number, char text[FLOAT_BYTES]) {
    size_t len = (size_t)snprintf(text, FLOAT_BYTES, "%.17Lf", number);
    while (text[len - 1] == '0') len--;
    if (text[len - 1] == '.') len--;
    struct slice written = {text, len};
    return slice_equal(written, SLICE("-0")) ? SLICE("0") : written;
}
