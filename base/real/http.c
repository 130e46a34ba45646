/* H1. A request is finished by whoever takes it out of `waiting`: the loop, or the watchdog.
 * H2. Nothing enters `waiting` once `closing` is set.
 * H3. nng frees the struct, because its threads may still call on_request() after the server is released. */
#include "base/http.h"

#include "base/check.h"
#include "base/real/doorman.h"
#include "base/real/lookup.h"

#include <nng/nng.h>
/* After nng.h, which it needs and does not include. */
#include <nng/supplemental/http/http.h>

#define PLAIN_TEXT "text/plain; charset=utf-8"
#define WATCHDOG_EVERY_NS UINT64_C(100000000)

struct exchange {
    nng_aio *aio;
    const struct http_page *page;
    uint64_t deadline_ms;
    struct list link;
};

struct http {
    struct io *io;
    const struct http_page *pages;
    size_t page_count;
    void *ctx;
    nng_http_server *server;
    struct doorman *doorman;
    uv_timer_t *timer;
    uv_thread_t watchdog; /* nng's own timers would follow steps of the wall clock. */

    uv_mutex_t mutex; /* Guards the rest. */
    uv_cond_t closed;
    struct list waiting; /* Oldest first. */
    bool closing;
};

static struct exchange *exchange_at(struct list *link) {
    return CONTAINER_OF(link, struct exchange, link);
}

static void respond(nng_aio *aio, uint16_t status, const char *content_type, struct slice body) {
    const char *const headers[][2] = {
        {"Content-Type", content_type},
        {"Allow", "GET, HEAD"},
        {"Cache-Control", "no-store"},
        {"Connection", "close"}, /* The doorman passes on one request for each. */
        {"Content-Security-Policy", "default-src 'none'; connect-src 'self'; img-src data:; script-src "
                                    "'unsafe-inline'; style-src 'unsafe-inline'"},
        {"X-Content-Type-Options", "nosniff"},
    };
    nng_http_res *response = NULL;
    int result = nng_http_res_alloc(&response);
    if (result == 0) result = nng_http_res_set_status(response, status);
    if (result == 0) result = nng_http_res_copy_data(response, body.data, body.len);
    for (size_t i = 0; result == 0 && i < COUNT_OF(headers); i++)
        result = nng_http_res_set_header(response, headers[i][0], headers[i][1]);
    if (result == 0) {
        nng_aio_set_output(aio, 0, response);
    } else if (response != NULL) {
        nng_http_res_free(response);
    }
    nng_aio_finish(aio, result);
}

static void refuse(nng_aio *aio, uint16_t status, const char *why) {
    respond(aio, status, PLAIN_TEXT, slice_of(why));
}

static const struct http_page *page_at(const struct http *http, const char *uri) {
    struct slice path = {uri, strcspn(uri, "?")};
    for (size_t i = 0; i < http->page_count; i++) {
        if (slice_equal(path, slice_of(http->pages[i].path))) return &http->pages[i];
    }
    return NULL;
}

static void refuse_path(const struct http *http, nng_aio *aio) {
    struct buf text = {0};
    buf_printf(&text, "There is no such page. There are:\n");
    for (size_t i = 0; i < http->page_count; i++) buf_printf(&text, "%s\n", http->pages[i].path);
    refuse(aio, NNG_HTTP_STATUS_NOT_FOUND, text.data);
    buf_free(&text);
}

/* Returns why not, or NULL. */
static const char *enqueue(struct http *http, nng_aio *aio, const struct http_page *page) {
    if (http->closing) return "unavailable: this node is stopping\n";
    struct exchange *exchange = NEW(struct exchange);
    *exchange = (struct exchange){aio, page, .deadline_ms = http->io->now_ms(http->io) + HTTP_PATIENCE_MS};
    list_push(&http->waiting, &exchange->link);
    return NULL;
}

/* On one of nng's threads. */
static void on_request(nng_aio *aio) {
    nng_http_req *request = nng_aio_get_input(aio, 0);
    struct http *http = nng_http_handler_get_data(nng_aio_get_input(aio, 1));
    const char *method = nng_http_req_get_method(request);
    const struct http_page *page = page_at(http, nng_http_req_get_uri(request));
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0) {
        refuse(aio, NNG_HTTP_STATUS_METHOD_NOT_ALLOWED, "These pages can only be read, with GET or HEAD.\n");
    } else if (page == NULL) {
        refuse_path(http, aio);
    } else {
        uv_mutex_lock(&http->mutex);
        const char *refusal = enqueue(http, aio, page);
        uv_mutex_unlock(&http->mutex);
        if (refusal != NULL) refuse(aio, NNG_HTTP_STATUS_SERVICE_UNAVAILABLE, refusal);
    }
}

static void run_watchdog(void *arg) {
    struct http *http = arg;
    uv_mutex_lock(&http->mutex);
    do {
        if (!http->closing) (void)uv_cond_timedwait(&http->closed, &http->mutex, WATCHDOG_EVERY_NS);
        uint64_t now_ms = http->io->now_ms(http->io);
        while (!list_empty(&http->waiting) &&
               (http->closing || exchange_at(http->waiting.next)->deadline_ms <= now_ms)) {
            struct exchange *exchange = exchange_at(list_pop(&http->waiting));
            refuse(
                exchange->aio, NNG_HTTP_STATUS_SERVICE_UNAVAILABLE,
                "unavailable: this node's event loop does not respond. It is starting, stopping or stuck\n");
            free(exchange);
        }
    } while (!http->closing);
    uv_mutex_unlock(&http->mutex);
}

/* Answers all of `taken` that ask for this page. */
static void answer(const struct http *http, const struct http_page *page, struct list *taken) {
    struct buf body = {0};
    uint16_t status =
        page->write(http->ctx, &body) ? NNG_HTTP_STATUS_OK : NNG_HTTP_STATUS_SERVICE_UNAVAILABLE;
    LIST_EACH(link, taken) {
        struct exchange *exchange = exchange_at(link);
        if (exchange->page != page) continue;
        respond(exchange->aio, status, page->content_type, buf_slice(&body));
        list_remove(link);
        free(exchange);
    }
    buf_free(&body);
}

static void on_timer(uv_timer_t *timer) {
    struct http *http = timer->data;
    if (real_of(http->io)->stopped) return;
    struct list taken;
    list_init(&taken);
    uv_mutex_lock(&http->mutex);
    list_move_all(&taken, &http->waiting);
    uv_mutex_unlock(&http->mutex);
    while (!list_empty(&taken)) answer(http, exchange_at(taken.next)->page, &taken);
}

static void free_http(void *arg) {
    struct http *http = arg;
    uv_cond_destroy(&http->closed);
    uv_mutex_destroy(&http->mutex);
    free(http);
}

static int hold_server(nng_http_server **server, struct err *err) {
    nng_url *url = NULL;
    int result = nng_url_parse(&url, "http://127.0.0.1:0");
    if (result == 0) {
        result = nng_http_server_hold(server, url);
        nng_url_free(url);
    }
    return result == 0 ? 0 : err_set(err, ERR_IO, "cannot make an HTTP server: %s", nng_strerror(result));
}

/* The server gets any free loopback port, and the doorman the one that was asked for. */
static int start_serving(struct http *http, const char *text, struct err *err) {
    nng_sockaddr bound;
    int result = nng_http_server_start(http->server);
    if (result == 0) result = nng_http_server_get_addr(http->server, &bound);
    if (result != 0) return err_set(err, ERR_IO, "no loopback port for its server: %s", nng_strerror(result));
    struct sockaddr_in inner = {
        .sin_family = AF_INET, .sin_port = bound.s_in.sa_port, .sin_addr = {htonl(INADDR_LOOPBACK)}};

    struct address address;
    struct sockaddr_storage outer;
    if (address_parse(text, &address, err) != 0) return -1;
    result = lookup_now(real_of(http->io), &address, &outer);
    if (result != 0) return err_set(err, ERR_IO, "%s", uv_strerror(result));
    return doorman_open((const struct sockaddr *)&outer, &inner, &http->doorman, err);
}

/* Takes `http` (rule H3). */
static void add_handler(struct http *http) {
    nng_http_handler *handler = NULL;
    bool added = nng_http_handler_alloc(&handler, "/", on_request) == 0 &&
                 nng_http_handler_set_tree(handler) == 0 && nng_http_handler_set_method(handler, NULL) == 0 &&
                 nng_http_handler_collect_body(handler, false, 0) == 0 &&
                 nng_http_handler_set_data(handler, http, free_http) == 0 &&
                 nng_http_server_add_handler(http->server, handler) == 0;
    ASSERT(added, "out of memory");
}

int http_open(struct io *io, const char *address, const struct http_page *pages, size_t page_count, void *ctx,
              struct http **http, struct err *err) {
    nng_http_server *server = NULL;
    if (hold_server(&server, err) != 0) return -1;
    struct http *made = NEW(struct http);
    *made = (struct http){.io = io, .pages = pages, .page_count = page_count, .ctx = ctx, .server = server};
    list_init(&made->waiting);
    bool ready = uv_mutex_init(&made->mutex) == 0 && uv_cond_init(&made->closed) == 0;
    ASSERT(ready, "out of memory");
    add_handler(made);
    int result = uv_thread_create(&made->watchdog, run_watchdog, made);
    if (result != 0) {
        nng_http_server_release(server);
        return err_set(err, ERR_IO, "cannot start a thread: %s", uv_strerror(result));
    }
    made->timer = NEW(uv_timer_t);
    uv_timer_init(&real_of(io)->loop, made->timer);
    made->timer->data = made;
    uv_timer_start(made->timer, on_timer, IO_TICK_MS, IO_TICK_MS);
    if (start_serving(made, address, err) != 0) {
        http_close(made);
        return err_wrap(err, "cannot listen on %s", address);
    }
    *http = made;
    return 0;
}

static void free_timer(uv_handle_t *timer) {
    free(timer);
}

void http_close(struct http *http) {
    if (http == NULL) return;
    uv_close((uv_handle_t *)http->timer, free_timer);
    uv_mutex_lock(&http->mutex);
    http->closing = true;
    uv_cond_signal(&http->closed);
    uv_mutex_unlock(&http->mutex);
    uv_thread_join(&http->watchdog);
    doorman_close(http->doorman);
    nng_http_server_release(http->server);
}
