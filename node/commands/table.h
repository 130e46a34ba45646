/* table.h: finds commands among all the families. */
#pragma once

#include "node/commands/command.h"

/* In any case. NULL if there is none, or it is only an operation. */
const struct command *command_find(struct slice name);
const struct command *command_find_sub(const struct command *parent, struct slice name);

static inline bool command_accepts(const struct command *command, size_t argc) {
    return command->arity >= 0 ? argc == (size_t)command->arity : argc >= (size_t)-command->arity;
}

/* Whether release 0.1 lacks it, and so could not read what it sends or stores. */
static inline bool command_needs_upgrade(const struct command *command) {
    return command->group == GROUP_STREAM || command->group == GROUP_PUBSUB ||
           command->group == GROUP_SCRIPTING || (command->flags & COMMAND_BLOCKS) != 0;
}

/* The next command that clients can call, by name: the first after NULL, and NULL after the last. */
const struct command *command_next(const struct command *previous);
/* The first row that is out of order, or whose name another row has too. NULL in a sound table. */
const struct command *command_misplaced(void);
/* As COMMAND DOCS gives it. */
const char *command_group_name(enum command_group group);
