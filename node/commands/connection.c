/* connection.c: the commands that set up, probe and end a connection. */
#include "node/client/session.h"
#include "node/pubsub/subscriber.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

static void run_ping(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    if (argc <= 2 && session_only_listens(session)) {
        reply_array(out, 2);
        reply_bulk_text(out, "pong");
        reply_bulk(out, argc == 2 ? argv[1] : SLICE(""));
    } else if (argc == 1) {
        buf_add_slice(out, SLICE("+PONG\r\n"));
    } else if (argc == 2) {
        reply_bulk(out, argv[1]);
    } else {
        reply_wrong_arity(out, "ping");
    }
}

static void run_echo(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)session;
    (void)argc;
    reply_bulk(out, argv[1]);
}

static void run_quit(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    session->state = SESSION_QUITTING;
    reply_ok(out);
}

static void run_reset(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    session_discard(session);
    batch_roll_back(&session->batch);
    subscriber_quit(session);
    session->db = 0;
    session->resp3 = false;
    buf_free(&session->name);
    gate_hold(session);
    reply_status(out, "RESET");
}

static void run_select(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    int64_t db;
    if (!arg_int64(argv[1], &db)) {
        reply_error(out, ERROR_NOT_INTEGER);
    } else if (db < 0 || db >= LIMIT_DATABASES) {
        reply_error(out, "ERR DB index is out of range");
    } else {
        session->db = (uint8_t)db;
        reply_ok(out);
    }
}

static bool authenticate(struct session *session, struct slice user, struct slice password, struct buf *out) {
    if (gate_try(session, user, password)) return true;
    reply_error(out, "WRONGPASS invalid username-password pair or user is disabled.");
    return false;
}

static void run_auth(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    if (argc > 3) {
        reply_error(out, ERROR_SYNTAX);
    } else if (argc == 2 && !session->server->gate.locked) {
        /* redis-py knows this error by its whole text. */
        reply_error(out, "ERR AUTH <password> called without any password configured for the default user. "
                         "Are you sure your configuration is correct?");
    } else if (authenticate(session, argc == 3 ? argv[1] : SLICE("default"), argv[argc - 1], out)) {
        reply_ok(out);
    }
}

static bool apply_hello_options(struct session *session, size_t argc, const struct slice *argv,
                                struct buf *out) {
    const struct slice *login = NULL; /* The user, then the password. */
    const struct slice *name = NULL;
    for (size_t i = 2; i < argc;) {
        if (arg_is(argv[i], "auth") && i + 2 < argc) {
            login = &argv[i + 1];
            i += 3;
        } else if (arg_is(argv[i], "setname") && i + 1 < argc) {
            name = &argv[i + 1];
            i += 2;
        } else {
            reply_errorf(out, "ERR Syntax error in HELLO option '%.*s'", ARG_QUOTED(argv[i]));
            return false;
        }
    }
    if (login != NULL && !authenticate(session, login[0], login[1], out)) return false;
    if (session->guest.waiting) {
        reply_error(out, "NOAUTH HELLO must be called with the client already authenticated, otherwise the "
                         "HELLO AUTH <user> <pass> option can be used to authenticate the client and select "
                         "the RESP protocol version at the same time");
        return false;
    }
    return name == NULL || session_set_name(session, *name, out);
}

static void reply_greeting(const struct session *session, struct buf *out) {
    reply_map(out, session->resp3, 7);
    reply_text_pair(out, "server", "redoubt");
    reply_text_pair(out, "version", REDIS_VERSION);
    reply_bulk_text(out, "proto");
    reply_integer(out, session->resp3 ? 3 : 2);
    reply_bulk_text(out, "id");
    reply_integer(out, (int64_t)session->id);
    reply_text_pair(out, "mode", "standalone");
    reply_text_pair(out, "role", "master");
    reply_bulk_text(out, "modules");
    reply_array(out, 0);
}

static void run_hello(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    int64_t version = session->resp3 ? 3 : 2;
    if (argc > 1 && !arg_int64(argv[1], &version)) {
        reply_error(out, "ERR Protocol version is not an integer or out of range");
    } else if (version != 2 && version != 3) {
        reply_error(out, "NOPROTO unsupported protocol version");
    } else if (apply_hello_options(session, argc, argv, out)) {
        session->resp3 = version == 3;
        reply_greeting(session, out);
    }
}

static const struct command rows[] = {
    {.name = "auth",
     .arity = -2,
     .flags = COMMAND_FAST | COMMAND_NO_AUTH,
     .group = GROUP_CONNECTION,
     .local = run_auth,
     .arguments = "[username] password",
     .summary = "Gives the node's password.",
     .differences = "The only user is `default`."},
    {.name = "echo",
     .arity = 2,
     .flags = COMMAND_FAST,
     .group = GROUP_CONNECTION,
     .local = run_echo,
     .arguments = "message",
     .summary = "Returns the message."},
    {.name = "hello",
     .arity = -1,
     .flags = COMMAND_FAST | COMMAND_NO_AUTH | COMMAND_SETTING,
     .group = GROUP_CONNECTION,
     .local = run_hello,
     .arguments = "[protover [AUTH username password] [SETNAME name]]",
     .summary = "Chooses RESP2 or RESP3, and describes the server.",
     .differences = "`server` is `redoubt`; `version` is that of the Redis it follows."},
    {.name = "ping",
     .arity = -1,
     .flags = COMMAND_FAST | COMMAND_SUBSCRIBED,
     .group = GROUP_CONNECTION,
     .local = run_ping,
     .arguments = "[message]",
     .summary = "Returns PONG, or the message.",
     .differences = "It shows that this node runs, not that the cluster can commit."},
    {.name = "quit",
     .arity = -1,
     .flags = COMMAND_FAST | COMMAND_NO_AUTH | COMMAND_UNQUEUED | COMMAND_SUBSCRIBED,
     .group = GROUP_CONNECTION,
     .local = run_quit,
     .summary = "Closes the connection, once the commands before it are answered."},
    {.name = "reset",
     .arity = 1,
     .flags = COMMAND_FAST | COMMAND_NO_AUTH | COMMAND_UNQUEUED | COMMAND_SUBSCRIBED,
     .group = GROUP_CONNECTION,
     .local = run_reset,
     .summary = "Ends MULTI, WATCH, BEGIN and subscriptions, drops the name and the authentication, and "
                "returns to database 0 and RESP2."},
    {.name = "select",
     .arity = 2,
     .flags = COMMAND_FAST | COMMAND_SETTING,
     .group = GROUP_CONNECTION,
     .local = run_select,
     .arguments = "index",
     .summary = "Chooses one of the databases 0 to 15."},
};

const struct command_family connection_commands = COMMAND_FAMILY(rows);
