#include "node/cli/line.h"

#include "base/real/address.h"
#include "base/real/tls.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define READ_BYTES (256 * KIB)

struct line {
    int fd;
    uint32_t timeout_ms;
    struct tls *tls; /* Or NULL. */
    struct buf records;
};

uint64_t line_now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

void line_pause(uint32_t ms) {
    poll(NULL, 0, (int)ms);
}

static int await(const struct line *line, short events, struct err *err) {
    int ready;
    do {
        ready = poll(&(struct pollfd){.fd = line->fd, .events = events}, 1, (int)line->timeout_ms);
    } while (ready < 0 && errno == EINTR);
    if (ready < 0) return err_set(err, ERR_IO, "%s", strerror(errno));
    return ready > 0 ? 0 : err_set(err, ERR_IO, "it did not answer in time: it may be paused or cut off");
}

static int connect_to(struct line *line, const struct addrinfo *peer, struct err *err) {
    line->fd = socket(peer->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (line->fd < 0) return err_set(err, ERR_IO, "%s", strerror(errno));
    int failure = connect(line->fd, peer->ai_addr, peer->ai_addrlen) == 0 ? 0 : errno;
    int status = failure == EINPROGRESS ? await(line, POLLOUT, err) : 0;
    if (failure == EINPROGRESS)
        getsockopt(line->fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    if (status == 0 && failure != 0) status = err_set(err, ERR_IO, "%s", strerror(failure));
    if (status != 0) close(line->fd);
    return status;
}

static int exchange_bytes(struct line *line, struct slice *out, struct buf *in, struct err *err) {
    for (;;) {
        /* A failed send is left to the read, which first gives what the server said before it closed. */
        ssize_t sent = out->len > 0 ? send(line->fd, out->data, out->len, MSG_NOSIGNAL) : 0;
        if (sent > 0) *out = slice_skip(*out, (size_t)sent);
        ssize_t got = recv(line->fd, buf_reserve(in, READ_BYTES), READ_BYTES, 0);
        if (got > 0) in->len += (size_t)got;
        if (got > 0 || sent > 0) return 0;
        if (got == 0) return err_set(err, ERR_IO, "it closed the connection");
        if (errno != EAGAIN && errno != EINTR) return err_set(err, ERR_IO, "%s", strerror(errno));
        if (await(line, out->len > 0 ? POLLIN | POLLOUT : POLLIN, err) != 0) return -1;
    }
}

static int exchange_records(struct line *line, struct err *err) {
    struct buf *output = tls_output(line->tls);
    struct slice unsent = buf_slice(output);
    line->records.len = 0;
    int status = exchange_bytes(line, &unsent, &line->records, err);
    buf_drop_front(output, output->len - unsent.len);
    tls_feed(line->tls, buf_slice(&line->records));
    return status;
}

static int shake_hands(struct line *line, const struct target_tls *wanted, const char *host,
                       struct err *err) {
    SSL_CTX *context = NULL;
    if (tls_context_for_client(wanted->ca_file, &context, err) != 0) return -1;
    line->tls = tls_connect(context, host, wanted->trusts_loopback);
    SSL_CTX_free(context);
    for (;;) {
        enum tls_state state = tls_shake(line->tls, err);
        if (state != TLS_HUNGRY) return state == TLS_FAILED ? -1 : 0;
        struct err why;
        if (exchange_records(line, &why) != 0)
            return err_set(err, ERR_VERSION, "it may not speak TLS (in the handshake: %s)", why.text);
    }
}

int line_open(const struct target *target, uint32_t timeout_ms, struct line **line, struct err *err) {
    struct address address;
    if (address_parse(target->address, &address, err) != 0) return -1;
    struct addrinfo *found = NULL;
    int status =
        getaddrinfo(address.host, address.port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (status != 0) return err_set(err, ERR_IO, "cannot resolve the name: %s", gai_strerror(status));
    struct line made = {.timeout_ms = timeout_ms};
    status = -1;
    for (const struct addrinfo *each = found; each != NULL && status != 0; each = each->ai_next)
        status = connect_to(&made, each, err);
    freeaddrinfo(found);
    if (status != 0) return -1;
    setsockopt(made.fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    *line = NEW(struct line);
    **line = made;
    if (!target->tls.on || shake_hands(*line, &target->tls, address.host, err) == 0) return 0;
    line_close(*line);
    *line = NULL;
    return -1;
}

void line_close(struct line *line) {
    if (line->tls != NULL) {
        tls_finish(line->tls);
        send(line->fd, tls_output(line->tls)->data, tls_output(line->tls)->len, MSG_NOSIGNAL);
    }
    tls_free(line->tls);
    buf_free(&line->records);
    close(line->fd);
    free(line);
}

int line_exchange(struct line *line, struct slice *out, struct buf *in, struct err *err) {
    if (line->tls == NULL) return exchange_bytes(line, out, in, err);
    if (out->len > 0 && tls_output(line->tls)->len == 0) {
        size_t piece = min_u64(out->len, READ_BYTES);
        if (tls_encrypt(line->tls, (struct slice){out->data, piece}, err) != 0) return -1;
        *out = slice_skip(*out, piece);
    }
    if (!tls_has_input(line->tls) && exchange_records(line, err) != 0) return -1;
    size_t had = in->len;
    enum tls_state state = tls_decrypt(line->tls, in, err);
    if (state == TLS_ENDED && in->len == had) return err_set(err, ERR_IO, "it closed the connection");
    if (state != TLS_FAILED) return 0;
    err->code = ERR_IO;
    return -1;
}
