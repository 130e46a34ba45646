/* absent.h: the commands of Redis 7.0 that Redoubt does not offer. */
#pragma once

#include "base/slice.h"

struct absent_group {
    const char *title;
    const char *names; /* In lower case, with a space between them. A subcommand's is "client|pause". */
};

/* Ends with a NULL title. */
extern const struct absent_group absent_groups[];

/* `parent` is the name of the command whose subcommand `name` is, or NULL. */
bool command_is_absent(const char *parent, struct slice name);
