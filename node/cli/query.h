/* query.h: the client with which subcommands talk to a server, in RESP2. These calls block. */
#pragma once

#include "base/buf.h"
#include "loadgen/reply.h"
#include "node/cli/target.h"

#include <jansson.h>

struct query;

/* Connects, and gives the password if there is one. From then on, a call fails once the server has done
 * nothing for `timeout_ms`. After such a failure, only query_close() is of use. */
int query_open(const struct target *target, uint32_t timeout_ms, struct query **query, struct err *err);
/* Harmless for NULL. */
void query_close(struct query *query);

/* Queues a command, which leaves with the next query_receive(). */
void query_send(struct query *query, size_t argc, const struct slice *argv);
/* The same for a command whose arguments are the words of a line. */
__attribute__((format(printf, 2, 3))) void query_sendf(struct query *query, const char *format, ...);
/* The next reply, an error reply too. It is borrowed until the next call that receives. */
int query_receive(struct query *query, struct reply *reply, struct err *err);
/* The same, but a reply of any other type is a failure: ERR_INVALID, and the connection is still good. */
int query_expect(struct query *query, enum reply_type type, struct reply *reply, struct err *err);
/* Fills `err` with what is wrong about a reply that was not expected, and returns -1. */
int query_blame(const struct query *query, const struct reply *reply, struct err *err);
/* Whether this is an error that a failover causes, so that the command is worth another try. */
bool query_is_passing(const struct reply *reply);
/* Whether --max-memory refused the command, which then had no effect. */
bool query_lacks_memory(const struct reply *reply);

/* The caller releases `*status`, an object, with json_decref(). */
int query_ask_status(struct query *query, json_t **status, struct err *err);
/* The same on a connection of its own. */
int query_status(const struct target *target, uint32_t timeout_ms, json_t **status, struct err *err);
bool query_says_healthy(const json_t *status);
/* Prints the reasons why it is not, one a line. */
void query_print_problems(const json_t *status);
