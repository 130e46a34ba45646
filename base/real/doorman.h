/* doorman.h: sets the limits that nng's HTTP server lacks, by standing in front of it.
 *
 * nng takes any number of connections, and waits for ever for their requests, so strangers could use up the
 * node's descriptors. The doorman passes on one whole request for each connection, and brings back the
 * answer. It has a thread of its own, so that it also works while the node's loop is stuck. */
#pragma once

#include "base/err.h"

#include <netinet/in.h>

/* One more takes the place of the oldest that is not waiting for the server, or else gets a 503. */
#define DOORMAN_CONNECTIONS_MAX 64
/* Of the request line and the headers: past it, nng hangs up without a word. A body is ignored. */
#define DOORMAN_REQUEST_BYTES_MAX 8192
#define DOORMAN_CONNECTION_MS 10000

struct doorman;

/* Listens on `outer`, for the server at `inner`. Both are copied. */
int doorman_open(const struct sockaddr *outer, const struct sockaddr_in *inner, struct doorman **doorman,
                 struct err *err);
/* Drops every connection. Harmless for NULL. */
void doorman_close(struct doorman *doorman);
