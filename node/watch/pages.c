#include "node/watch/pages.h"

#include "base/json.h"
#include "node/client/server.h"
#include "node/watch/exposition.h"
#include "node/watch/metrics.h"
#include "node/watch/readiness.h"

#include <inttypes.h>

/* status.html, as the build has embedded it. */
static const unsigned char status_page[] = {
#include "status_page.inc"
};

static struct node_parts parts_of(void *ctx) {
    return node_parts(*(struct node **)ctx);
}

static bool write_page(void *ctx, struct buf *body) {
    (void)ctx;
    buf_add(body, status_page, sizeof status_page);
    return true;
}

static bool write_status(void *ctx, struct buf *body) {
    struct node_parts node = parts_of(ctx);
    const struct server *server = node.server;
    struct readiness readiness = readiness_of(&node);
    buf_printf(body, "{\"node\": ");
    json_quote(body, slice_of(server->node_name));
    buf_printf(body, ", \"ready\": %s, \"why\": ", readiness.ready ? "true" : "false");
    json_quote(body, slice_of(readiness.why));
    buf_printf(body, ", \"clients\": %zu, \"commands_per_second\": %" PRIu64 ", \"cluster\": ",
               server->session_count, server->commands_per_second);
    server->view.status_json(server->view_ctx, body);
    buf_printf(body, "}\n");
    return true;
}

static bool write_metrics(void *ctx, struct buf *body) {
    struct node_parts node = parts_of(ctx);
    metrics_write(&node, body);
    return true;
}

static bool write_health(void *ctx, struct buf *body) {
    struct node_parts node = parts_of(ctx);
    struct readiness readiness = readiness_of(&node);
    buf_printf(body, "%s: %s\n", readiness.ready ? "ok" : "unavailable", readiness.why);
    return readiness.ready;
}

int pages_open(struct io *io, const char *address, struct node **node, struct http **http, struct err *err) {
    static const struct http_page pages[] = {
        {"/", "text/html; charset=utf-8", write_page},
        {"/status.json", "application/json", write_status},
        {"/metrics", EXPOSITION_CONTENT_TYPE, write_metrics},
        {"/healthz", "text/plain; charset=utf-8", write_health},
    };
    return http_open(io, address, pages, COUNT_OF(pages), node, http, err);
}
