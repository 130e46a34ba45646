/* config.c: CONFIG, for the clients and test suites that ask about Redis's settings.
 *
 * A *fact* says how Redoubt behaves, in Redis's terms, and can be set only to what it is. A *hint* tunes an
 * encoding that Redoubt does not have: no reply depends on it, so it takes any number. The slow log's two
 * settings work as in Redis. */
#include "node/client/session.h"
#include "node/commands/help.h"
#include "node/commands/name_pattern.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#include <inttypes.h>
#include <stdio.h>

#define VALUE_BYTES 24

enum setting_kind {
    FACT_TEXT,
    FACT_NUMBER,
    FACT_PORT,
    FACT_MAX_CLIENTS,
    FACT_MAX_MEMORY,
    HINT,
    SLOWLOG_THRESHOLD,
    SLOWLOG_LENGTH,
};

struct setting {
    const char *name;
    enum setting_kind kind;
    unsigned slot;  /* Of a hint, in the server. Two names for one setting share it. */
    int64_t number; /* Of a hint, its default. */
    const char *text;
};

static const struct setting settings[] = {
    {"appendfsync", FACT_TEXT, .text = "always"},
    {"appendonly", FACT_TEXT, .text = "yes"},
    {"cluster-enabled", FACT_TEXT, .text = "no"},
    {"databases", FACT_NUMBER, .number = LIMIT_DATABASES},
    {"maxclients", .kind = FACT_MAX_CLIENTS},
    {"maxmemory", .kind = FACT_MAX_MEMORY},
    {"maxmemory-policy", FACT_TEXT, .text = "noeviction"},
    {"notify-keyspace-events", FACT_TEXT, .text = ""},
    {"port", .kind = FACT_PORT},
    {"proto-max-bulk-len", FACT_NUMBER, .number = LIMIT_VALUE_BYTES},
    {"save", FACT_TEXT, .text = ""},
    {"slowlog-log-slower-than", .kind = SLOWLOG_THRESHOLD},
    {"slowlog-max-len", .kind = SLOWLOG_LENGTH},
    {"timeout", FACT_NUMBER, .number = 0},

    {"hash-max-listpack-entries", HINT, 0, .number = 512},
    {"hash-max-ziplist-entries", HINT, 0, .number = 512},
    {"hash-max-listpack-value", HINT, 1, .number = 64},
    {"hash-max-ziplist-value", HINT, 1, .number = 64},
    {"hll-sparse-max-bytes", HINT, 2, .number = 3000},
    {"list-compress-depth", HINT, 3, .number = 0},
    {"list-max-listpack-size", HINT, 4, .number = -2},
    {"list-max-ziplist-size", HINT, 4, .number = -2},
    {"set-max-intset-entries", HINT, 5, .number = 512},
    {"stream-node-max-bytes", HINT, 6, .number = 4096},
    {"stream-node-max-entries", HINT, 7, .number = 100},
    {"zset-max-listpack-entries", HINT, 8, .number = 128},
    {"zset-max-ziplist-entries", HINT, 8, .number = 128},
    {"zset-max-listpack-value", HINT, 9, .number = 64},
    {"zset-max-ziplist-value", HINT, 9, .number = 64},
};

static const struct setting *find_setting(struct slice name) {
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (arg_is(name, settings[i].name)) return &settings[i];
    }
    return NULL;
}

static const char *value_of(const struct server *server, const struct setting *setting,
                            char digits[VALUE_BYTES]) {
    if (setting->kind == FACT_TEXT) return setting->text;
    int64_t number = setting->number;
    if (setting->kind == FACT_PORT) number = server->port;
    if (setting->kind == FACT_MAX_CLIENTS) number = server->max_clients;
    if (setting->kind == FACT_MAX_MEMORY) number = (int64_t)server->max_memory_bytes;
    if (setting->kind == SLOWLOG_THRESHOLD) number = server->slowlog.threshold_us;
    if (setting->kind == SLOWLOG_LENGTH) number = (int64_t)server->slowlog.max_length;
    if (setting->kind == HINT && server->hints[setting->slot].set)
        number = server->hints[setting->slot].value;
    (void)snprintf(digits, VALUE_BYTES, "%" PRId64, number);
    return digits;
}

static void run_get(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    bool wanted[COUNT_OF(settings)] = {0};
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        for (size_t j = 2; j < argc && !wanted[i]; j++)
            wanted[i] = name_pattern_matches(argv[j], settings[i].name);
        count += wanted[i];
    }
    reply_map(out, session->resp3, count);
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        char digits[VALUE_BYTES];
        if (wanted[i])
            reply_text_pair(out, settings[i].name, value_of(session->server, &settings[i], digits));
    }
}

static bool in_range(const struct setting *setting, struct slice value, int64_t min, int64_t max,
                     struct buf *out) {
    int64_t number;
    if (arg_int64(value, &number) && number >= min && number <= max) return true;
    reply_errorf(out, "ERR CONFIG SET failed: '%s' takes an integer from %" PRId64 " to %" PRId64,
                 setting->name, min, max);
    return false;
}

static bool may_set(const struct server *server, struct slice name, struct slice value, struct buf *out) {
    const struct setting *setting = find_setting(name);
    if (setting == NULL) {
        reply_errorf(out, "ERR Unknown option or number of arguments for CONFIG SET - '%.*s'",
                     ARG_QUOTED(name));
        return false;
    }
    if (setting->kind == SLOWLOG_THRESHOLD) return in_range(setting, value, -1, INT64_MAX, out);
    if (setting->kind == SLOWLOG_LENGTH) return in_range(setting, value, 0, SLOWLOG_LENGTH_MAX, out);
    char digits[VALUE_BYTES];
    const char *present = value_of(server, setting, digits);
    int64_t number;
    if (setting->kind == HINT ? arg_int64(value, &number) : arg_is(value, present)) return true;
    if (setting->kind == HINT) {
        reply_errorf(out, "ERR CONFIG SET failed: '%s' takes an integer", setting->name);
    } else {
        reply_errorf(out, "ERR CONFIG SET failed: in Redoubt '%s' is '%s', and this command cannot change it",
                     setting->name, present);
    }
    return false;
}

static void apply_setting(struct server *server, const struct setting *setting, int64_t number) {
    if (setting->kind == HINT) {
        server->hints[setting->slot].set = true;
        server->hints[setting->slot].value = number;
    } else if (setting->kind == SLOWLOG_THRESHOLD) {
        server->slowlog.threshold_us = number;
    } else if (setting->kind == SLOWLOG_LENGTH) {
        server->slowlog.max_length = (size_t)number;
        slowlog_trim(&server->slowlog, server->slowlog.max_length);
    }
}

static void run_set(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    struct server *server = session->server;
    if (argc % 2 != 0) {
        reply_error(out, ERROR_SYNTAX);
        return;
    }
    for (size_t i = 2; i < argc; i += 2) {
        if (!may_set(server, argv[i], argv[i + 1], out)) return;
    }
    for (size_t i = 2; i < argc; i += 2) {
        const struct setting *setting = find_setting(argv[i]);
        int64_t number;
        if (setting != NULL && arg_int64(argv[i + 1], &number)) apply_setting(server, setting, number);
    }
    reply_ok(out);
}

static void run_resetstat(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    session->server->stats = (struct server_stats){0};
    reply_ok(out);
}

static const struct command subcommand_rows[] = {
    {.name = "config|get",
     .arity = -3,
     .flags = COMMAND_ADMIN | COMMAND_LISTS,
     .group = GROUP_SERVER,
     .local = run_get,
     .arguments = "pattern [pattern ...]",
     .summary = "Returns the settings whose names match.",
     .differences =
         "It knows the few that describe Redoubt too, such as `appendfsync always`, and those that "
         "tune Redis's encodings."},
    HELP_ROW("config", GROUP_SERVER),
    {.name = "config|resetstat",
     .arity = 2,
     .flags = COMMAND_ADMIN,
     .group = GROUP_SERVER,
     .local = run_resetstat,
     .summary = "Zeroes the counters of INFO's sections `stats` and `commandstats`."},
    {.name = "config|set",
     .arity = -4,
     .flags = COMMAND_ADMIN | COMMAND_LISTS,
     .group = GROUP_SERVER,
     .local = run_set,
     .arguments = "name value [name value ...]",
     .summary = "Sets the slow log's settings, and accepts those that would change no behaviour.",
     .differences = "`slowlog-max-len` is 10000 at most. An encoding setting, such as "
                    "`set-max-intset-entries`, is remembered by this node and has "
                    "no effect. Any other can be set only to the value that it has."},
};
static const struct command_family subcommands = COMMAND_FAMILY(subcommand_rows);

static const struct command rows[] = {
    {.name = "config",
     .arity = -2,
     .group = GROUP_SERVER,
     .subcommands = &subcommands,
     .summary = "Answers for Redis's settings."},
};

const struct command_family config_commands = COMMAND_FAMILY(rows);
