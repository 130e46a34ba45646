#include "node/cli/query.h"

#include "base/real/tls.h"
#include "node/cli/line.h"
#include "node/resp/reply.h"

#include <ctype.h>
#include <stdarg.h>

#define QUOTED_BYTES 300
#define WORDS_MAX 16
#define NOT_REDOUBT "Is this the client port of a Redoubt node?"

struct query {
    struct line *line;
    bool foreign;
    bool may_want_tls; /* We use none, and no reply has come yet. */
    struct buf out, in;
    size_t sent, taken;
};

static bool starts_with(struct slice text, struct slice start) {
    return text.len >= start.len && memcmp(text.data, start.data, start.len) == 0;
}

static int advise(struct err *err, const char *advice) {
    struct err why = *err;
    return err_set(err, why.code, "%s. %s", why.text, advice);
}

static int log_in(struct query *query, const struct target *target, struct err *err) {
    struct slice argv[] = {SLICE("AUTH"), target->user[0] != '\0' ? slice_of(target->user) : SLICE("default"),
                           slice_of(target->password)};
    /* With the user named, a node that has no password agrees too. Redis before 6 knows of no users. */
    bool named = !target->foreign || target->user[0] != '\0';
    if (!named) argv[1] = argv[2];
    query_send(query, named ? 3 : 2, argv);
    struct reply reply;
    if (query_receive(query, &reply, err) != 0) return -1;
    if (reply.type == REPLY_STATUS) return 0;
    /* The reply is not quoted, because a server that does not know AUTH repeats its arguments. */
    return err_set(err, ERR_INVALID, "it refused the password. %s",
                   target->foreign ? "Check the user and the password in the URL"
                                   : "Give the same --password-file as the node has");
}

static int advise_on_opening(const struct target *target, struct err *err) {
    switch (err->code) {
    case ERR_IO:
        return advise(err, target->foreign
                               ? "Is a server running there?"
                               : "Is a node running there? Choose another with --host and --port");
    case ERR_VERSION:
        return advise(err, target->foreign ? "Without TLS, the URL starts with redis://"
                                           : "If the node has no --tls-cert, leave out the options for TLS");
    case ERR_NOT_FOUND:
        return advise(err, target->foreign ? "Give the authority's certificate with --from-tls-ca"
                                           : "Give the authority's certificate with --tls-ca");
    default:
        return -1;
    }
}

int query_open(const struct target *target, uint32_t timeout_ms, struct query **query, struct err *err) {
    struct line *line = NULL;
    *query = NULL;
    if (line_open(target, timeout_ms, &line, err) != 0) return advise_on_opening(target, err);
    struct query *made = NEW(struct query);
    *made = (struct query){.line = line, .foreign = target->foreign, .may_want_tls = !target->tls.on};
    if (target->password[0] != '\0' && log_in(made, target, err) != 0) {
        query_close(made);
        return -1;
    }
    *query = made;
    return 0;
}

void query_close(struct query *query) {
    if (query == NULL) return;
    line_close(query->line);
    buf_free(&query->out);
    buf_free(&query->in);
    free(query);
}

void query_send(struct query *query, size_t argc, const struct slice *argv) {
    reply_array(&query->out, argc);
    for (size_t i = 0; i < argc; i++) reply_bulk(&query->out, argv[i]);
}

void query_sendf(struct query *query, const char *format, ...) {
    char text[256];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    struct slice argv[WORDS_MAX];
    size_t argc = 0;
    for (char *rest = text; rest != NULL && argc < WORDS_MAX;) argv[argc++] = slice_of(strsep(&rest, " "));
    query_send(query, argc, argv);
}

static int exchange(struct query *query, struct err *err) {
    buf_drop_front(&query->in, query->taken);
    query->taken = 0;
    struct slice unsent = slice_skip(buf_slice(&query->out), query->sent);
    int status = line_exchange(query->line, &unsent, &query->in, err);
    query->sent = query->out.len - unsent.len;
    if (unsent.len == 0) query->out.len = query->sent = 0;
    return status;
}

static int blame_missing_tls(const struct query *query, struct err *err) {
    return err_set(err, ERR_IO, "it wants TLS. %s",
                   query->foreign ? "Start the URL with rediss://"
                                  : "Add --tls, or --tls-ca FILE if the authority is your own");
}

int query_receive(struct query *query, struct reply *reply, struct err *err) {
    for (;;) {
        struct slice rest = slice_skip(buf_slice(&query->in), query->taken);
        enum reply_result result = reply_read(&rest, reply);
        query->taken = query->in.len - rest.len;
        if (result == REPLY_READ) {
            if (reply->type == REPLY_ERROR && starts_with(reply->text, SLICE(TLS_NEEDED)))
                return blame_missing_tls(query, err);
            query->may_want_tls = false;
            return 0;
        }
        if (result == REPLY_MALFORMED && query->may_want_tls && query->in.data[0] == TLS_ALERT_BYTE)
            return blame_missing_tls(query, err);
        if (result == REPLY_MALFORMED)
            return err_set(err, ERR_IO, "it does not speak Redis's protocol. %s",
                           query->foreign ? "Is this the right port?" : NOT_REDOUBT);
        if (exchange(query, err) == 0) continue;
        /* Redis hangs up without a word. */
        return query->may_want_tls && query->foreign ? advise(err, "If it wants TLS, use rediss://") : -1;
    }
}

int query_blame(const struct query *query, const struct reply *reply, struct err *err) {
    if (reply->type != REPLY_ERROR) {
        return err_set(err, ERR_INVALID, "its answer is not of the kind expected%s",
                       query->foreign ? "" : ". " NOT_REDOUBT);
    }
    if (starts_with(reply->text, SLICE("NOAUTH"))) {
        return err_set(err, ERR_INVALID, "it asks for a password. Give it %s",
                       query->foreign ? "as in redis://:PASSWORD@HOST:PORT" : "with --password-file");
    }
    err_fill(err, ERR_INVALID, "it answered \"%.*s\"", (int)min_u64(reply->text.len, QUOTED_BYTES),
             reply->text.data);
    for (char *at = err->text; *at != '\0'; at++)
        if (!isprint((unsigned char)*at)) *at = '?';
    if (query->foreign) return -1;
    if (starts_with(reply->text, SLICE("ERR unknown command"))) return advise(err, NOT_REDOUBT);
    if (starts_with(reply->text, SLICE("ERR unknown subcommand")))
        return advise(err, "That node runs an earlier release");
    return -1;
}

int query_expect(struct query *query, enum reply_type type, struct reply *reply, struct err *err) {
    if (query_receive(query, reply, err) != 0) return -1;
    return reply->type == type ? 0 : query_blame(query, reply, err);
}

bool query_is_passing(const struct reply *reply) {
    return reply->type == REPLY_ERROR && (starts_with(reply->text, SLICE("ERR unavailable")) ||
                                          starts_with(reply->text, SLICE("ERR outcome unknown")));
}

bool query_lacks_memory(const struct reply *reply) {
    return reply->type == REPLY_ERROR && starts_with(reply->text, SLICE("OOM "));
}

int query_ask_status(struct query *query, json_t **status, struct err *err) {
    struct reply reply;
    query_sendf(query, "REDOUBT STATUS");
    if (query_expect(query, REPLY_STRING, &reply, err) != 0) return -1;
    *status = json_loadb(reply.text.data, reply.text.len, 0, NULL);
    if (json_is_boolean(json_object_get(*status, "healthy"))) return 0;
    json_decref(*status);
    *status = NULL;
    return err_set(err, ERR_INVALID, "its answer is not a status. " NOT_REDOUBT);
}

int query_status(const struct target *target, uint32_t timeout_ms, json_t **status, struct err *err) {
    struct query *query = NULL;
    int result = query_open(target, timeout_ms, &query, err);
    if (result == 0) result = query_ask_status(query, status, err);
    query_close(query);
    return result == 0 ? 0 : err_wrap(err, "no status from %s", target->address);
}

bool query_says_healthy(const json_t *status) {
    return json_is_true(json_object_get(status, "healthy"));
}

void query_print_problems(const json_t *status) {
    const json_t *problems = json_object_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const char *problem = json_string_value(json_array_get(problems, i));
        if (problem != NULL) printf("  - %s\n", problem);
    }
}
