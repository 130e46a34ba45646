/* failure.c: the errors of Redoubt and of Redis. */
#include "loadgen/failure.h"

#include "base/check.h"

#include <stdio.h>

static const struct {
    const char *prefix, *kind;
    bool no_effect, passing, wrong_node;
} known[] = {
    {"ERR unavailable", "unavailable", .no_effect = true, .passing = true},
    {"ERR outcome unknown", "outcome unknown", .passing = true},
    {"ERR no space", "no space", .no_effect = true},
    {"ERR too large", "too large", .no_effect = true},
    {"ERR damaged", "damaged", .no_effect = true},
    {"ERR max number of clients", "too many clients", .no_effect = true, .passing = true},
    {"EXECABORT", "EXECABORT", .no_effect = true},
    {"OOM", "OOM", .no_effect = true},
    {"LOADING", "LOADING", .no_effect = true, .passing = true},
    {"NOREPLICAS", "NOREPLICAS", .no_effect = true, .passing = true},
    {"READONLY", "READONLY", .no_effect = true, .passing = true, .wrong_node = true},
    {"MASTERDOWN", "MASTERDOWN", .no_effect = true, .passing = true, .wrong_node = true},
};

static void copy_printable(char *out, size_t out_bytes, struct slice text) {
    size_t len = text.len < out_bytes ? text.len : out_bytes - 1;
    for (size_t i = 0; i < len; i++) out[i] = text.data[i] >= ' ' && text.data[i] <= '~' ? text.data[i] : '?';
    out[len] = '\0';
}

struct failure failure_of_reply(struct slice error) {
    struct failure failure = {0};
    copy_printable(failure.message, sizeof failure.message, error);
    struct slice kind = {failure.message, strcspn(failure.message, " ")};
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (strncmp(failure.message, known[i].prefix, strlen(known[i].prefix)) != 0) continue;
        kind = slice_of(known[i].kind);
        failure.no_effect = known[i].no_effect;
        failure.passing = known[i].passing;
        failure.wrong_node = known[i].wrong_node;
    }
    copy_printable(failure.kind, sizeof failure.kind, kind.len > 0 ? kind : SLICE("ERR"));
    return failure;
}

struct failure failure_in_doubt(const char *kind, const char *message) {
    struct failure failure = {.passing = true};
    copy_printable(failure.kind, sizeof failure.kind, slice_of(kind));
    copy_printable(failure.message, sizeof failure.message, slice_of(message));
    return failure;
}
