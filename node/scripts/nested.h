/* nested.h: runs a command that a script has called, as further rounds of the script's own transaction. */
#pragma once

#include "node/commands/command.h"

struct nested_call {
    /* For the whole script. */
    uint8_t db;
    bool read_only;
    bool exclusive; /* A read of one key locks it as a write does. */
    bool wrote;
    bool marked;
    struct txn_mark mark; /* The results after this are of the command in hand. */

    /* The command in hand. */
    const struct command *command;
    struct call call;
    bool planned;
};

/* `argv` is borrowed until the reply. Returns the error if the script may not run this, or NULL. */
const char *nested_begin(struct nested_call *nested, const struct call *outer, size_t argc,
                         const struct slice *argv, bool resp3);
/* Returns true, having appended the reply, or false if it needs another round first. */
bool nested_continue(struct nested_call *nested, struct buf *out);
