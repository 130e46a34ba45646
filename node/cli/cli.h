/* cli.h: the command line. Each subcommand is a row, defined in the file of its name. */
#pragma once

#include "node/cli/options.h"

enum exit_status {
    STATUS_OK = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
};

struct subcommand {
    const char *name;
    const char *summary; /* One line, for the list of subcommands. */
    const char *usage;   /* What follows the name. */
    const char *details;
    const char *example;
    const struct option_row *options;
    size_t option_count;
    /* `values` has one entry for each option. Fills `err`, for printing, unless it returns STATUS_OK. */
    enum exit_status (*run)(const struct option_value *values, struct err *err);
};

extern const struct subcommand subcommand_serve, subcommand_keygen, subcommand_local, subcommand_status,
    subcommand_remove, subcommand_backup, subcommand_restore, subcommand_import, subcommand_inspect,
    subcommand_verify, subcommand_load;

#define usage_error(err, ...) (err_fill(err, ERR_INVALID, __VA_ARGS__), STATUS_USAGE)

/* `words` are those after the program's name. */
enum exit_status cli_run(int count, char **words);
