/* help.h: the HELP subcommand, made from the rows of its siblings. */
#pragma once

#include "node/commands/command.h"

// clang-format off
#define HELP_ROW(parent, parent_group) \
    {.name = parent "|help", .arity = 2, .group = (parent_group), .local = help_run, \
     .summary = "Lists the subcommands."}
// clang-format on

void help_run(struct session *session, size_t argc, const struct slice *argv, struct buf *out);
/* Appends the command as a user types it: "CLIENT SETNAME name". */
void help_usage(const struct command *command, struct buf *out);
