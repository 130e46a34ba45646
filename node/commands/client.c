/* client.c: CLIENT, which names, lists and closes the connections of this node. */
#include "node/client/session.h"
#include "node/commands/help.h"
#include "node/pubsub/subscriber.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#include <inttypes.h>

static void run_id(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    reply_integer(out, (int64_t)session->id);
}

static void run_getname(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    if (session->name.len > 0) {
        reply_bulk(out, buf_slice(&session->name));
    } else {
        reply_null(out, session->resp3);
    }
}

static void run_setname(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    if (session_set_name(session, argv[2], out)) reply_ok(out);
}

static void run_setinfo(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    bool is_name = arg_is(argv[2], "lib-name");
    if (!is_name && !arg_is(argv[2], "lib-ver")) {
        reply_errorf(out, "ERR Unrecognized option '%.*s'", ARG_QUOTED(argv[2]));
    } else if (!session_label_valid(argv[3])) {
        reply_errorf(out, "ERR %.*s cannot contain spaces, newlines or special characters.",
                     ARG_QUOTED(argv[2]));
    } else {
        struct buf *label = is_name ? &session->library_name : &session->library_version;
        buf_clear(label);
        buf_add_slice(label, argv[3]);
        reply_ok(out);
    }
}

static void add_label(struct buf *text, const char *field, const struct buf *label) {
    buf_printf(text, " %s=", field);
    buf_add_slice(text, buf_slice(label));
}

/* redis-py needs every one of these fields. */
static void describe_memory(const struct session *session, struct buf *text) {
    const struct buf *input = &session->reader.input;
    size_t argv_bytes = session->reader.args.capacity * sizeof(struct slice);
    size_t output_bytes = session->output.capacity + session->queued_bytes;
    buf_printf(text, " qbuf=%zu qbuf-free=%zu argv-mem=%zu obl=%zu oll=%d omem=%zu tot-mem=%zu", input->len,
               input->capacity - input->len, argv_bytes, session->output.len, session->queued_bytes > 0,
               session->queued_bytes, sizeof *session + input->capacity + argv_bytes + output_bytes);
}

static void add_flags(const struct session *session, struct buf *text) {
    size_t start = text->len;
    if (session->subscriber != NULL) buf_add_slice(text, SLICE("P"));
    if (session->multi.open) buf_add_slice(text, SLICE("x"));
    if (session->batch.blocked) buf_add_slice(text, SLICE("b"));
    if (text->len == start) buf_add_slice(text, SLICE("N"));
}

static void describe(const struct session *session, struct buf *text) {
    uint64_t now_ms = session->server->now_ms;
    const struct multi *multi = &session->multi;
    buf_printf(text, "id=%" PRIu64 " addr=%s laddr=%s", session->id, session->address,
               session->local_address);
    add_label(text, "name", &session->name);
    buf_printf(text, " age=%" PRIu64 " idle=%" PRIu64 " flags=", (now_ms - session->created_ms) / 1000,
               (now_ms - session->active_ms) / 1000);
    add_flags(session, text);
    buf_printf(text, " db=%d sub=%zu psub=%zu ssub=%zu multi=%" PRId64, session->db,
               subscriber_count(session, SUBJECT_CHANNEL), subscriber_count(session, SUBJECT_PATTERN),
               subscriber_count(session, SUBJECT_SHARD), multi->open ? (int64_t)multi->queue.count : -1);
    describe_memory(session, text);
    buf_printf(text, " cmd=%s user=default resp=%d",
               session->last_command != NULL ? session->last_command->name : "NULL", session->resp3 ? 3 : 2);
    add_label(text, "lib-name", &session->library_name);
    add_label(text, "lib-ver", &session->library_version);
    buf_add_slice(text, SLICE("\n"));
}

static void run_info(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    struct buf text = {0};
    describe(session, &text);
    reply_verbatim(out, session->resp3, buf_slice(&text));
    buf_free(&text);
}

/* Which connections a LIST or a KILL means. All zeroes means all. */
struct filter {
    bool no_normal, no_subscribers;
    VEC(uint64_t) ids;
    const struct slice *address, *local_address;
    const struct session *skipped;
};

static bool filter_passes(const struct filter *filter, const struct session *session) {
    if (session->subscriber != NULL ? filter->no_subscribers : filter->no_normal) return false;
    if (session == filter->skipped || session->state == SESSION_DEAD) return false;
    if (filter->address != NULL && !slice_equal(*filter->address, slice_of(session->address))) return false;
    if (filter->local_address != NULL &&
        !slice_equal(*filter->local_address, slice_of(session->local_address))) {
        return false;
    }
    for (size_t i = 0; i < filter->ids.count; i++) {
        if (filter->ids.items[i] == session->id) return true;
    }
    return filter->ids.count == 0;
}

static bool filter_by_type(struct filter *filter, struct slice type, struct buf *out) {
    filter->no_normal = !arg_is(type, "normal");
    filter->no_subscribers = !arg_is(type, "pubsub");
    if (!filter->no_normal || arg_is(type, "master") || arg_is(type, "replica") || arg_is(type, "slave") ||
        !filter->no_subscribers) {
        return true;
    }
    reply_errorf(out, "ERR Unknown client type '%.*s'", ARG_QUOTED(type));
    return false;
}

static bool refuse(struct buf *out, const char *error) {
    reply_error(out, error);
    return false;
}

static bool read_list_filter(size_t argc, const struct slice *argv, struct filter *filter, struct buf *out) {
    if (argc == 2) return true;
    if (argc == 4 && arg_is(argv[2], "type")) return filter_by_type(filter, argv[3], out);
    if (argc < 4 || !arg_is(argv[2], "id")) return refuse(out, ERROR_SYNTAX);
    for (size_t i = 3; i < argc; i++) {
        int64_t id;
        if (!arg_int64(argv[i], &id)) return refuse(out, "ERR Invalid client ID");
        *VEC_PUSH(&filter->ids) = (uint64_t)id;
    }
    return true;
}

static void run_list(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    struct filter filter = {0};
    if (read_list_filter(argc, argv, &filter, out)) {
        struct buf text = {0};
        LIST_EACH(link, &session->server->sessions) {
            const struct session *other = CONTAINER_OF(link, struct session, link);
            if (filter_passes(&filter, other)) describe(other, &text);
        }
        reply_verbatim(out, session->resp3, buf_slice(&text));
        buf_free(&text);
    }
    VEC_FREE(&filter.ids);
}

/* `option` is a name, and its value follows it. */
static bool read_kill_option(const struct session *session, const struct slice *option, struct filter *filter,
                             struct buf *out) {
    const struct slice *value = option + 1;
    if (arg_is(*option, "type")) return filter_by_type(filter, *value, out);
    if (arg_is(*option, "id")) {
        int64_t id;
        if (!arg_int64(*value, &id) || id < 1) return refuse(out, "ERR client-id should be greater than 0");
        filter->ids.count = 0;
        *VEC_PUSH(&filter->ids) = (uint64_t)id;
    } else if (arg_is(*option, "addr")) {
        filter->address = value;
    } else if (arg_is(*option, "laddr")) {
        filter->local_address = value;
    } else if (arg_is(*option, "skipme") && (arg_is(*value, "yes") || arg_is(*value, "no"))) {
        filter->skipped = arg_is(*value, "yes") ? session : NULL;
    } else if (!arg_is(*option, "user")) {
        return refuse(out, ERROR_SYNTAX);
    } else if (!slice_equal(*value, SLICE("default"))) {
        reply_errorf(out, "ERR No such user '%.*s'", ARG_QUOTED(*value));
        return false;
    }
    return true;
}

static int64_t kill_sessions(struct session *killer, const struct filter *filter) {
    int64_t killed = 0;
    LIST_EACH(link, &killer->server->sessions) {
        struct session *session = CONTAINER_OF(link, struct session, link);
        if (!filter_passes(filter, session)) continue;
        killed++;
        session->state = session == killer ? SESSION_QUITTING : SESSION_DEAD;
        if (session != killer) session->on_change(session);
    }
    return killed;
}

static void run_kill(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    if (argc == 3) {
        if (kill_sessions(session, &(struct filter){.address = &argv[2]}) > 0) {
            reply_ok(out);
        } else {
            reply_error(out, "ERR No such client");
        }
        return;
    }
    struct filter filter = {.skipped = session};
    bool valid = argc % 2 == 0 || refuse(out, ERROR_SYNTAX);
    for (size_t i = 2; valid && i < argc; i += 2) valid = read_kill_option(session, &argv[i], &filter, out);
    if (valid) reply_integer(out, kill_sessions(session, &filter));
    VEC_FREE(&filter.ids);
}

static void run_unblock(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    bool with_error = argc == 4 && arg_is(argv[3], "error");
    int64_t id = 0;
    if (argc > 4) {
        reply_errorf(out, "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try CLIENT HELP.",
                     ARG_QUOTED(argv[1]));
    } else if (argc == 4 && !with_error && !arg_is(argv[3], "timeout")) {
        reply_error(out, "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
    } else if (!arg_int64(argv[2], &id)) {
        reply_error(out, ERROR_NOT_INTEGER);
    } else {
        const char *error = with_error ? "UNBLOCKED client unblocked via CLIENT UNBLOCK" : NULL;
        bool unblocked = false;
        LIST_EACH(link, &session->server->sessions) {
            struct session *other = CONTAINER_OF(link, struct session, link);
            if (other->id == (uint64_t)id) unblocked = txn_unblock(other->batch.txn, error);
        }
        reply_integer(out, unblocked);
    }
}

static const struct command subcommand_rows[] = {
    {.name = "client|getname",
     .arity = 2,
     .group = GROUP_CONNECTION,
     .local = run_getname,
     .summary = "Returns the connection's name."},
    HELP_ROW("client", GROUP_CONNECTION),
    {.name = "client|id",
     .arity = 2,
     .group = GROUP_CONNECTION,
     .local = run_id,
     .summary = "Returns the connection's id.",
     .differences = "Ids are unique within one run of one node."},
    {.name = "client|info",
     .arity = 2,
     .group = GROUP_CONNECTION,
     .local = run_info,
     .summary = "Returns this connection's line of CLIENT LIST."},
    {.name = "client|kill",
     .arity = -3,
     .flags = COMMAND_ADMIN | COMMAND_ALONE,
     .group = GROUP_CONNECTION,
     .local = run_kill,
     .arguments =
         "[address] [ID id] [TYPE type] [USER username] [ADDR address] [LADDR address] [SKIPME yes|no]",
     .summary = "Closes connections to this node.",
     .differences = "A transaction that one of them has under way may still commit."},
    {.name = "client|list",
     .arity = -2,
     .flags = COMMAND_ADMIN | COMMAND_LISTS,
     .group = GROUP_CONNECTION,
     .local = run_list,
     .arguments = "[TYPE type | ID id [id ...]]",
     .summary = "Lists the connections to this node.",
     .differences = "Fields about Redis's internals, such as `fd` and `events`, are left out."},
    {.name = "client|setinfo",
     .arity = 4,
     .group = GROUP_CONNECTION,
     .local = run_setinfo,
     .arguments = "LIB-NAME|LIB-VER value",
     .summary = "Notes the client's library, for CLIENT LIST.",
     .differences = "Redis has it from 7.2 on."},
    {.name = "client|setname",
     .arity = 3,
     .group = GROUP_CONNECTION,
     .local = run_setname,
     .arguments = "name",
     .summary = "Names the connection."},
    {.name = "client|unblock",
     .arity = -3,
     .flags = COMMAND_ADMIN | COMMAND_ALONE,
     .group = GROUP_CONNECTION,
     .local = run_unblock,
     .arguments = "id [TIMEOUT | ERROR]",
     .summary = "Ends the wait of a blocked connection to this node.",
     .differences = "It returns 0 for one whose pop is being committed."},
};
static const struct command_family subcommands = COMMAND_FAMILY(subcommand_rows);

static const struct command rows[] = {
    {.name = "client",
     .arity = -2,
     .group = GROUP_CONNECTION,
     .subcommands = &subcommands,
     .summary = "Names, lists and closes connections."},
};

const struct command_family client_commands = COMMAND_FAMILY(rows);
