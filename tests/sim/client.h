/* client.h: one Redis connection to a node of a cluster. Commands are lines of words. */
#pragma once

#include "tests/sim/cluster.h"

#define CLIENT_PATIENCE_MS 10000
#define REPLY_CLOSED "(closed)"
#define REPLY_NONE "(no reply)"

struct client;

/* Starts to connect. Commands may be sent at once. */
struct client *client_new(struct cluster *cluster, size_t node);
/* Also from its own callback. */
void client_free(struct client *client);

/* Sends the commands, one to a line, in one write. */
void client_send_lines(struct client *client, struct slice lines);
__attribute__((format(printf, 2, 3))) void client_send(struct client *client, const char *format, ...);

/* Runs the cluster until the next reply is there, and gives it as wire_describe() does; or REPLY_CLOSED, or
 * REPLY_NONE. Borrowed until the next of these calls. */
const char *client_wait(struct client *client, uint64_t limit_ms);
/* Sends, and waits for a reply to each line. Returns the last. */
__attribute__((format(printf, 2, 3))) const char *client_ask(struct client *client, const char *format, ...);

/* For a client that never waits: `on_change` runs when bytes have come, or the connection has ended. */
void client_watch(struct client *client, void (*on_change)(void *ctx), void *ctx);
/* Takes the next reply if it is all there. Borrowed until the cluster runs again. */
bool client_take(struct client *client, struct slice *reply);
/* Leaves whatever the node sends from now on unread. */
void client_stop_reading(struct client *client);
bool client_connected(const struct client *client);
bool client_closed(const struct client *client);
