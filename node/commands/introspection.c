/* introspection.c: COMMAND, which describes the table's rows to clients. */
#include "node/client/session.h"
#include "node/commands/help.h"
#include "node/commands/name_pattern.h"
#include "node/commands/table.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#define MAX_LABELS 8
#define ERROR_KEY_ARGUMENTS "ERR Invalid arguments specified for command"

struct labels {
    const char *items[MAX_LABELS];
    size_t count;
};

static void label_if(struct labels *labels, bool condition, const char *label) {
    if (condition) labels->items[labels->count++] = label;
}

static void reply_labels(struct buf *out, bool resp3, struct labels labels) {
    reply_set(out, resp3, labels.count);
    for (size_t i = 0; i < labels.count; i++) reply_status(out, labels.items[i]);
}

static struct labels flags_of(const struct command *command) {
    struct labels labels = {0};
    label_if(&labels, command->flags & COMMAND_WRITE, "write");
    label_if(&labels, command->flags & COMMAND_READONLY, "readonly");
    label_if(&labels, command->flags & COMMAND_GROWS, "denyoom");
    label_if(&labels, command->flags & COMMAND_ADMIN, "admin");
    label_if(&labels, command->group == GROUP_PUBSUB, "pubsub");
    label_if(&labels, command->flags & COMMAND_BLOCKS, "blocking");
    label_if(&labels, command->flags & COMMAND_FAST, "fast");
    label_if(&labels, command->flags & COMMAND_NO_MULTI, "no_multi");
    label_if(&labels, command->key_count_at > 0 || command->keys_after != NULL, "movablekeys");
    return labels;
}

static struct labels categories_of(const struct command *command) {
    struct labels labels = {0};
    label_if(&labels, command->group == GROUP_GENERIC, "@keyspace");
    label_if(&labels, command->flags & COMMAND_READONLY, "@read");
    label_if(&labels, command->flags & COMMAND_WRITE, "@write");
    label_if(&labels, command->group == GROUP_STRING, "@string");
    label_if(&labels, command->group == GROUP_BITMAP, "@bitmap");
    label_if(&labels, command->group == GROUP_LIST, "@list");
    label_if(&labels, command->group == GROUP_HASH, "@hash");
    label_if(&labels, command->group == GROUP_SET, "@set");
    label_if(&labels, command->group == GROUP_ZSET, "@sortedset");
    label_if(&labels, command->group == GROUP_STREAM, "@stream");
    label_if(&labels, command->group == GROUP_PUBSUB, "@pubsub");
    label_if(&labels, command->flags & COMMAND_ADMIN, "@admin");
    label_if(&labels, true, (command->flags & COMMAND_FAST) != 0 ? "@fast" : "@slow");
    label_if(&labels, command->flags & COMMAND_BLOCKS, "@blocking");
    label_if(&labels, command->group == GROUP_CONNECTION, "@connection");
    label_if(&labels, command->group == GROUP_SCRIPTING, "@scripting");
    label_if(&labels, command->group == GROUP_TRANSACTIONS, "@transaction");
    return labels;
}

static size_t subcommand_count(const struct command *command) {
    return command->subcommands != NULL ? command->subcommands->count : 0;
}

static size_t command_count(void) {
    size_t count = 0;
    for (const struct command *row = command_next(NULL); row != NULL; row = command_next(row)) count++;
    return count;
}

/* Also finds a subcommand, by its full name. */
static const struct command *find_named(struct slice name) {
    const char *bar = name.len > 0 ? memchr(name.data, '|', name.len) : NULL;
    if (bar == NULL) return command_find(name);
    size_t parent_len = (size_t)(bar - name.data);
    const struct command *parent = command_find((struct slice){name.data, parent_len});
    return parent != NULL ? command_find_sub(parent, slice_skip(name, parent_len + 1)) : NULL;
}

static void reply_integer_pair(struct buf *out, const char *name, int64_t value) {
    reply_bulk_text(out, name);
    reply_integer(out, value);
}

/* Opens one half of a key specification. Its `fields` pairs follow. */
static void reply_key_search(struct buf *out, bool resp3, const char *half, const char *type, size_t fields) {
    reply_bulk_text(out, half);
    reply_map(out, resp3, 2);
    reply_text_pair(out, "type", type);
    reply_bulk_text(out, "spec");
    reply_map(out, resp3, fields);
}

static void reply_key_spec_flags(struct buf *out, bool resp3, bool writes) {
    reply_map(out, resp3, 3);
    reply_bulk_text(out, "flags");
    reply_labels(out, resp3, (struct labels){{writes ? "RW" : "RO"}, 1});
}

static void reply_key_range(struct buf *out, bool resp3, int last, int stride, int limit) {
    reply_key_search(out, resp3, "find_keys", "range", 3);
    reply_integer_pair(out, "lastkey", last);
    reply_integer_pair(out, "keystep", stride);
    reply_integer_pair(out, "limit", limit);
}

/* The part of a key specification that says where its search begins. */
static void reply_key_spec_start(struct buf *out, bool resp3, bool writes, int index) {
    reply_key_spec_flags(out, resp3, writes);
    reply_key_search(out, resp3, "begin_search", "index", 1);
    reply_integer_pair(out, "index", index);
}

static void reply_key_specs(struct buf *out, bool resp3, const struct command *command) {
    struct key_positions keys = command->keys;
    bool writes = (command->flags & COMMAND_WRITE) != 0;
    reply_set(out, resp3,
              (size_t)(keys.first > 0) + (command->key_count_at > 0) + (command->keys_after != NULL));
    if (keys.first > 0) {
        reply_key_spec_start(out, resp3, writes, keys.first);
        reply_key_range(out, resp3, keys.last < 0 ? keys.last : keys.last - keys.first, keys.stride, 0);
    }
    if (command->keys_after != NULL) {
        reply_key_spec_flags(out, resp3, writes);
        reply_key_search(out, resp3, "begin_search", "keyword", 2);
        reply_text_pair(out, "keyword", command->keys_after);
        reply_integer_pair(out, "startfrom", 1);
        reply_key_range(out, resp3, -1, 1, 2);
    }
    if (command->key_count_at > 0) {
        /* Counted keys that follow a destination are only read. */
        reply_key_spec_start(out, resp3, writes && keys.first == 0, command->key_count_at);
        reply_key_search(out, resp3, "find_keys", "keynum", 3);
        reply_integer_pair(out, "keynumidx", 0);
        reply_integer_pair(out, "firstkey", 1);
        reply_integer_pair(out, "keystep", 1);
    }
}

static void reply_info(struct buf *out, bool resp3, const struct command *command) {
    if (command == NULL) {
        reply_null(out, resp3);
        return;
    }
    reply_array(out, 10);
    reply_bulk_text(out, command->name);
    reply_integer(out, command->arity);
    reply_labels(out, resp3, flags_of(command));
    reply_integer(out, command->keys.first);
    reply_integer(out, command->keys.last);
    reply_integer(out, command->keys.stride);
    reply_labels(out, resp3, categories_of(command));
    reply_set(out, resp3, 0); /* Tips, which are for cluster clients. */
    reply_key_specs(out, resp3, command);
    reply_array(out, subcommand_count(command));
    for (size_t i = 0; i < subcommand_count(command); i++)
        reply_info(out, resp3, &command->subcommands->rows[i]);
}

static void run_info(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    if (argc > 2) {
        reply_array(out, argc - 2);
        for (size_t i = 2; i < argc; i++) reply_info(out, session->resp3, find_named(argv[i]));
        return;
    }
    reply_array(out, command_count());
    for (const struct command *row = command_next(NULL); row != NULL; row = command_next(row)) {
        reply_info(out, session->resp3, row);
    }
}

static void run_count(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)session;
    (void)argc;
    (void)argv;
    reply_integer(out, (int64_t)command_count());
}

/* Appends the name and the docs. redis-cli makes its hints from the names of the arguments. */
static void reply_docs(struct buf *out, bool resp3, const struct command *command) {
    reply_bulk_text(out, command->name);
    reply_map(out, resp3, (size_t)2 + (command->arguments != NULL) + (command->subcommands != NULL));
    reply_text_pair(out, "summary", command->summary);
    reply_text_pair(out, "group", command_group_name(command->group));
    if (command->arguments != NULL) {
        reply_bulk_text(out, "arguments");
        reply_array(out, 1);
        reply_map(out, resp3, 2);
        reply_text_pair(out, "name", command->arguments);
        reply_text_pair(out, "type", "string");
    }
    if (command->subcommands == NULL) return;
    reply_bulk_text(out, "subcommands");
    reply_map(out, resp3, subcommand_count(command));
    for (size_t i = 0; i < subcommand_count(command); i++)
        reply_docs(out, resp3, &command->subcommands->rows[i]);
}

static void run_docs(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    if (argc == 2) {
        reply_map(out, session->resp3, command_count());
        for (const struct command *row = command_next(NULL); row != NULL; row = command_next(row)) {
            reply_docs(out, session->resp3, row);
        }
        return;
    }
    size_t found = 0;
    for (size_t i = 2; i < argc; i++) found += find_named(argv[i]) != NULL;
    reply_map(out, session->resp3, found);
    for (size_t i = 2; i < argc; i++) {
        const struct command *command = find_named(argv[i]);
        if (command != NULL) reply_docs(out, session->resp3, command);
    }
}

static bool passes_filter(const struct command *command, struct slice kind, struct slice value) {
    if (arg_is(kind, "pattern")) return name_pattern_matches(value, command->name);
    struct labels categories = categories_of(command);
    for (size_t i = 0; arg_is(kind, "aclcat") && i < categories.count; i++) {
        if (arg_is(value, categories.items[i] + 1)) return true;
    }
    return false;
}

static void run_list(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)session;
    bool filtered = argc == 5 && arg_is(argv[2], "filterby") &&
                    (arg_is(argv[3], "pattern") || arg_is(argv[3], "aclcat") || arg_is(argv[3], "module"));
    if (argc != 2 && !filtered) {
        reply_error(out, ERROR_SYNTAX);
        return;
    }
    struct buf names = {0};
    size_t count = 0;
    for (const struct command *row = command_next(NULL); row != NULL; row = command_next(row)) {
        for (size_t i = 0; i <= subcommand_count(row); i++) {
            const struct command *command = i == 0 ? row : &row->subcommands->rows[i - 1];
            if (filtered && !passes_filter(command, argv[3], argv[4])) continue;
            reply_bulk_text(&names, command->name);
            count++;
        }
    }
    reply_array(out, count);
    buf_add_slice(out, buf_slice(&names));
    buf_free(&names);
}

static void reply_keys_of(const struct command *command, size_t argc, const struct slice *argv,
                          struct buf *out) {
    size_t count_at = (size_t)command->key_count_at;
    int64_t counted = 0;
    if (count_at > 0 &&
        (!arg_int64(argv[count_at], &counted) || counted < 1 || (size_t)counted >= argc - count_at)) {
        reply_error(out, ERROR_KEY_ARGUMENTS);
        return;
    }
    struct key_positions keys = command->keys;
    size_t first = (size_t)keys.first;
    size_t last = keys.last < 0 ? argc - (size_t)-keys.last : (size_t)keys.last;
    size_t fixed = first > 0 ? (last - first) / (size_t)keys.stride + 1 : 0;
    reply_array(out, fixed + (size_t)counted);
    for (size_t i = 0; i < fixed; i++) reply_bulk(out, argv[first + i * (size_t)keys.stride]);
    for (size_t i = 1; i <= (size_t)counted; i++) reply_bulk(out, argv[count_at + i]);
}

static void reply_keys_after(const char *word, size_t argc, const struct slice *argv, struct buf *out) {
    size_t first = 2;
    while (first < argc && !arg_is(argv[first - 1], word)) first++;
    if (first == argc || (argc - first) % 2 != 0) {
        reply_error(out, ERROR_KEY_ARGUMENTS);
        return;
    }
    reply_array(out, (argc - first) / 2);
    for (size_t i = 0; i < (argc - first) / 2; i++) reply_bulk(out, argv[first + i]);
}

static void run_getkeys(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)session;
    argc -= 2;
    argv += 2;
    const struct command *command = command_find(argv[0]);
    if (command != NULL && command->subcommands != NULL) command = command_find_sub(command, argv[1]);
    if (command == NULL) {
        reply_error(out, "ERR Invalid command specified");
    } else if (command->keys.first == 0 && command->key_count_at == 0 && command->keys_after == NULL) {
        reply_error(out, "ERR The command has no key arguments");
    } else if (!command_accepts(command, argc)) {
        reply_error(out, "ERR Invalid number of arguments specified for command");
    } else if (command->keys_after != NULL) {
        reply_keys_after(command->keys_after, argc, argv, out);
    } else {
        reply_keys_of(command, argc, argv, out);
    }
}

static const struct command subcommand_rows[] = {
    {.name = "command|count",
     .arity = 2,
     .group = GROUP_SERVER,
     .local = run_count,
     .summary = "Returns the number of commands."},
    {.name = "command|docs",
     .arity = -2,
     .flags = COMMAND_LISTS,
     .group = GROUP_SERVER,
     .local = run_docs,
     .arguments = "[name ...]",
     .summary = "Returns the summary, group and arguments of commands.",
     .differences = "A command's arguments come as one, whose name is their whole syntax."},
    {.name = "command|getkeys",
     .arity = -4,
     .group = GROUP_SERVER,
     .local = run_getkeys,
     .arguments = "command argument [argument ...]",
     .summary = "Returns the keys among a command's arguments."},
    HELP_ROW("command", GROUP_SERVER),
    {.name = "command|info",
     .arity = -2,
     .flags = COMMAND_LISTS,
     .group = GROUP_SERVER,
     .local = run_info,
     .arguments = "[name ...]",
     .summary = "Returns the arity, flags and key positions of commands.",
     .differences = "Flags that mean nothing here, such as `loading` and `stale`, are left out."},
    {.name = "command|list",
     .arity = -2,
     .group = GROUP_SERVER,
     .local = run_list,
     .arguments = "[FILTERBY PATTERN|ACLCAT|MODULE value]",
     .summary = "Returns the names of commands."},
};
static const struct command_family subcommands = COMMAND_FAMILY(subcommand_rows);

static const struct command rows[] = {
    {.name = "command",
     .arity = -1,
     .group = GROUP_SERVER,
     .local = run_info,
     .subcommands = &subcommands,
     .summary = "Returns COMMAND INFO for every command."},
};

const struct command_family introspection_commands = COMMAND_FAMILY(rows);
