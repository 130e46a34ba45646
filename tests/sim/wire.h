/* wire.h: RESP2 as a client speaks it, written apart from the node's own. */
#pragma once

#include "base/buf.h"

/* One value of a reply. An array's elements follow it. */
struct wire_item {
    char type; /* '+', '-', ':', '$' or '*' */
    bool null;
    int64_t number;    /* An integer, or the length of an array or a bulk string. */
    struct slice text; /* Borrowed from the input. */
};

/* Appends the command whose arguments are the words of `line`. */
void wire_put_command(struct buf *out, struct slice line);
/* Takes the next value off `*input`. False if it is not all there. */
bool wire_take_item(struct slice *input, struct wire_item *item);
/* The same for a whole reply. */
bool wire_take_reply(struct slice *input, struct slice *reply);
/* Appends a whole reply as `OK`, `-ERR why`, `7`, `text`, `nil` or `[a, b]`. A NUL follows. */
void wire_describe(struct buf *out, struct slice reply);
