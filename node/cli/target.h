/* target.h: the server that a subcommand talks to, and the options that name it. */
#pragma once

#include "node/cli/address.h"
#include "node/cli/cli.h"

struct target {
    char address[LIMIT_ADDRESS_BYTES + 1];
    char user[CLIENTS_PASSWORD_BYTES + 1];     /* Empty for the default user. */
    char password[CLIENTS_PASSWORD_BYTES + 1]; /* Empty for none. */
    bool foreign;                              /* Named by a URL, and not expected to be a Redoubt node. */
};

/* A subcommand's table starts with TARGET_OPTIONS, and numbers its own rows from TARGET_OPTION_COUNT on. */
enum {
    TARGET_HOST,
    TARGET_PORT,
    TARGET_PASSWORD_FILE,
    TARGET_OPTION_COUNT,
};

// clang-format off
#define TARGET_OPTIONS                                                                                       \
    [TARGET_HOST] = {"host", OPTION_TEXT, "HOST", "any node's host", .fallback = ADDRESS_LOOPBACK},          \
    [TARGET_PORT] = {"port", OPTION_NUMBER, "PORT", "its port for clients", ADDRESS_DEFAULT_PORT, .min = 1,  \
                     .max = ADDRESS_MAX_PORT},                                                               \
    [TARGET_PASSWORD_FILE] = {"password-file", OPTION_TEXT, "FILE",                                          \
                              .help = "a file with its password, if it has one"}
// clang-format on
#define TARGET_USAGE "[--host HOST] [--port PORT] [--password-file FILE]"

/* Fills `err` unless it returns STATUS_OK. */
enum exit_status target_read(const struct option_value *values, struct target *target, struct err *err);
