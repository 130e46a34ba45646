/* failure.h: sorts what goes wrong with an operation into kinds, and says what each implies. */
#pragma once

#include "base/slice.h"

struct failure {
    char kind[24];     /* "unavailable", "READONLY", "timeout" ... */
    char message[160]; /* Printable ASCII. */
    bool no_effect;    /* If not, a write may have been applied, or may yet be. */
    bool passing;      /* The same request may soon succeed. */
    bool wrong_node;   /* Another node would do better. */
};

/* An error that it does not know may have had an effect. */
struct failure failure_of_reply(struct slice error);
/* For what leaves the outcome open, such as a lost connection. */
struct failure failure_in_doubt(const char *kind, const char *message);
