/* http.h: a read-only HTTP server beside a real io's loop, on nng.
 *
 * nng's threads only queue the requests. The loop answers them about every IO_TICK_MS, and makes each page
 * once however many ask for it. A request that it leaves for HTTP_PATIENCE_MS gets a 503 without it.
 * base/real/doorman.h has the limits on connections. */
#pragma once

#include "base/io.h"

#define HTTP_PATIENCE_MS 2000

struct http;

struct http_page {
    const char *path;
    const char *content_type;
    /* On the loop. Returns false for a 503 in place of a 200. */
    bool (*write)(void *ctx, struct buf *body);
};

/* Listens on HOST:PORT, and starts nng's threads. `io` is a real one. `pages` is borrowed. */
int http_open(struct io *io, const char *address, const struct http_page *pages, size_t page_count, void *ctx,
              struct http **http, struct err *err);
/* After the io has halted, and before it is closed. Harmless for NULL. */
void http_close(struct http *http);
