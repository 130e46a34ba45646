#include "base/http.h"
#include "base/io_real.h"

#include <arpa/inet.h>
#include <criterion/criterion.h>
#include <stdio.h>
#include <unistd.h>

TestSuite(http, .timeout = 120);

static bool write_nothing(void *ctx, struct buf *body) {
    (void)ctx;
    (void)body;
    return true;
}

static struct sockaddr_in free_address(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    cr_assert_eq(bind(fd, (struct sockaddr *)&address, sizeof address), 0);
    cr_assert_eq(getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof address}), 0);
    close(fd);
    return address;
}

Test(http, a_request_that_the_loop_leaves_gets_a_503) {
    static const struct http_page page = {"/", "text/plain", write_nothing};
    struct sockaddr_in address = free_address();
    char text[1024];
    snprintf(text, sizeof text, "127.0.0.1:%u", ntohs(address.sin_port));
    struct io *io;
    struct http *http;
    struct err err;
    cr_assert_eq(io_real_open(&(struct io_real_options){0}, &io, &err), 0, "%s", err.text);
    cr_assert_eq(http_open(io, text, &page, 1, NULL, &http, &err), 0, "%s", err.text);

    int fd = socket(AF_INET, SOCK_STREAM, 0);
    cr_assert_eq(connect(fd, (struct sockaddr *)&address, sizeof address), 0);
    dprintf(fd, "GET / HTTP/1.0\r\n\r\n");
    ssize_t len = recv(fd, text, sizeof text - 1, MSG_WAITALL);
    cr_assert_gt(len, 0);
    text[len] = '\0';
    cr_assert(strstr(text, " 503 ") != NULL && strstr(text, "loop does not respond") != NULL, "%s", text);

    close(fd);
    io_real_halt(io);
    http_close(http);
    io_real_close(io);
}
