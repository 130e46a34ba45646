/* target.h: the server that a subcommand talks to, and the options that name it. */
#pragma once

#include "node/cli/address.h"
#include "node/cli/cli.h"

struct target_tls {
    bool on;
    const char *ca_file; /* Borrowed. NULL for the system's authorities. */
    bool trusts_loopback;
};

struct target {
    char address[LIMIT_ADDRESS_BYTES + 1];
    char user[CLIENTS_PASSWORD_BYTES + 1];     /* Empty for the default user. */
    char password[CLIENTS_PASSWORD_BYTES + 1]; /* Empty for none. */
    bool foreign;                              /* Named by a URL, and not expected to be a Redoubt node. */
    struct target_tls tls;
};

/* A subcommand's table starts with TARGET_OPTIONS, and numbers its own rows from TARGET_OPTION_COUNT on. */
enum {
    TARGET_HOST,
    TARGET_PORT,
    TARGET_PASSWORD_FILE,
    TARGET_TLS,
    TARGET_TLS_CA,
    TARGET_TLS_LOCAL,
    TARGET_OPTION_COUNT,
};

// clang-format off
#define TARGET_OPTIONS                                                                                       \
    [TARGET_HOST] = {"host", OPTION_TEXT, "HOST", "any node's host", .fallback = ADDRESS_LOOPBACK},          \
    [TARGET_PORT] = {"port", OPTION_NUMBER, "PORT", "its port for clients", ADDRESS_DEFAULT_PORT, .min = 1,  \
                     .max = ADDRESS_MAX_PORT},                                                               \
    [TARGET_PASSWORD_FILE] = {"password-file", OPTION_TEXT, "FILE",                                          \
                              .help = "a file with its password, if it has one"},                      \
    [TARGET_TLS] = {"tls", OPTION_FLAG, .help = "use TLS, and trust the system's certificate authorities"},  \
    [TARGET_TLS_CA] = {"tls-ca", OPTION_TEXT, "FILE", .help = "use TLS, and trust those in this PEM file"},  \
    [TARGET_TLS_LOCAL] = {"tls-local", OPTION_FLAG,                                                          \
                          .help = "use TLS, and accept any certificate from 127.0.0.1 or ::1"}
// clang-format on
#define TARGET_USAGE "[--host HOST] [--port PORT] [--password-file FILE] [--tls] [--tls-ca FILE]"

/* Fills `err` unless it returns STATUS_OK. */
enum exit_status target_read(const struct option_value *values, struct target *target, struct err *err);
/* Only the password and TLS. */
int target_read_access(const struct option_value *values, struct target *target, struct err *err);
/* Fails if the file of authorities is of no use. */
int target_check_tls(const struct target_tls *tls, struct err *err);
