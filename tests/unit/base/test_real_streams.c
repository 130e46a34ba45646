/* The real io's streams, over connections from the test to itself. */
#include "tests/unit/base/script.h"
#include "tests/unit/base/suite.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <unistd.h>

#define FLOOD_BYTES (32 * MIB) /* More than the kernel buffers. */

struct end {
    struct io_stream *stream;
    struct buf received;
    bool open, ended, closes_on_data;
    unsigned drains;
    char why[100];
};

/* Each test has a process of its own. */
static struct io *io;
static struct end caller, callee;
static char address[32];
static int reservation;

/* A bound socket that does not listen keeps other tests off the port, and lets our own listener in. */
static void set_up(void) {
    struct sockaddr_in place = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    reservation = socket(AF_INET, SOCK_STREAM, 0);
    cr_assert_eq(bind(reservation, (struct sockaddr *)&place, sizeof place), 0);
    cr_assert_eq(setsockopt(reservation, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)), 0);
    cr_assert_eq(getsockname(reservation, (struct sockaddr *)&place, &(socklen_t){sizeof place}), 0);
    (void)snprintf(address, sizeof address, "127.0.0.1:%u", ntohs(place.sin_port));
    io = script_begin();
}

static void tear_down(void) {
    script_end();
    close(reservation);
    buf_free(&caller.received);
    buf_free(&callee.received);
}

TestSuite(real_streams, .init = set_up, .fini = tear_down, .timeout = SUITE_TIMEOUT_SECONDS);

static void on_open(void *ctx) {
    ((struct end *)ctx)->open = true;
}

static void on_data(void *ctx, struct slice bytes) {
    struct end *end = ctx;
    if (end->closes_on_data) io->stream_close(io, end->stream);
    buf_add_slice(&end->received, bytes);
}

static void on_drain(void *ctx) {
    ((struct end *)ctx)->drains++;
}

static void on_end(void *ctx, const char *why) {
    struct end *end = ctx;
    end->ended = true;
    (void)snprintf(end->why, sizeof end->why, "%s", why != NULL ? why : "");
}

static const struct io_stream_events events = {on_open, on_data, on_drain, on_end};

static void on_accept(void *ctx, struct io_stream *stream) {
    (void)ctx;
    callee.stream = stream;
    io->stream_watch(io, stream, &events, &callee);
}

static void listen_on(void) {
    struct err err;
    cr_assert_eq(io->listen(io, IO_CLIENTS, address, on_accept, NULL, &err), 0, "%s", err.text);
}

static void connect_ends(void) {
    listen_on();
    caller.stream = io->dial(io, IO_CLIENTS, address, &events, &caller);
    SCRIPT_AWAIT(caller.open && callee.stream != NULL);
}

static void say(struct end *end, const char *text) {
    struct buf bytes = {0};
    buf_add_slice(&bytes, slice_of(text));
    io->stream_write(io, end->stream, &bytes);
    cr_assert_eq(bytes.len, 0);
    buf_free(&bytes);
}

/* Consecutive 32-bit numbers, in several writes. */
static void flood(struct end *end) {
    struct buf bytes = {0};
    for (uint32_t i = 0; i < FLOOD_BYTES / sizeof i; i++) {
        buf_add(&bytes, &i, sizeof i);
        if (bytes.len == FLOOD_BYTES / 8) io->stream_write(io, end->stream, &bytes);
    }
    buf_free(&bytes);
}

static void expect_flood(const struct end *end) {
    SCRIPT_AWAIT(end->received.len >= FLOOD_BYTES);
    uint32_t i = 0;
    while (i < FLOOD_BYTES / sizeof i && ((const uint32_t *)(void *)end->received.data)[i] == i) i++;
    cr_assert_eq(i * sizeof i, end->received.len, "number %u is wrong", i);
}

Test(real_streams, bytes_go_both_ways) {
    connect_ends();
    say(&caller, "ping");
    say(&callee, "pong");
    SCRIPT_AWAIT(caller.received.len == 4 && callee.received.len == 4);
    expect_text(buf_slice(&callee.received), "ping");
    expect_text(buf_slice(&caller.received), "pong");
}

Test(real_streams, both_ends_agree_on_the_addresses) {
    connect_ends();
    cr_assert_str_eq(io->stream_address(io, callee.stream, true), address);
    cr_assert_str_eq(io->stream_address(io, callee.stream, false),
                     io->stream_address(io, caller.stream, true));
}

Test(real_streams, a_write_before_the_dial_succeeds_is_kept) {
    listen_on();
    caller.stream = io->dial(io, IO_CLIENTS, address, &events, &caller);
    say(&caller, "early");
    SCRIPT_AWAIT(callee.received.len == 5);
    expect_text(buf_slice(&callee.received), "early");
}

Test(real_streams, a_paused_reader_holds_the_writer_back_and_then_gets_everything) {
    connect_ends();
    io->stream_pause(io, callee.stream, true);
    flood(&caller);
    script_ticks(5);
    cr_assert(callee.received.len == 0 && caller.drains == 0 && io->stream_queued(io, caller.stream) > 0);
    io->stream_pause(io, callee.stream, false);
    expect_flood(&callee);
    SCRIPT_AWAIT(caller.drains == 1);
    cr_assert_eq(io->stream_queued(io, caller.stream), 0);
}

Test(real_streams, a_close_arrives_after_the_data_as_a_plain_end) {
    connect_ends();
    say(&caller, "bye");
    io->stream_close(io, caller.stream);
    SCRIPT_AWAIT(callee.ended);
    expect_text(buf_slice(&callee.received), "bye");
    cr_assert(callee.why[0] == 0 && !caller.ended);
}

Test(real_streams, a_close_inside_a_callback_breaks_the_writers_stream) {
    connect_ends();
    callee.closes_on_data = true;
    flood(&caller);
    SCRIPT_AWAIT(caller.why[0] != 0);
    cr_assert(!callee.ended && io->stream_queued(io, caller.stream) == 0);
}

Test(real_streams, a_refused_dial_says_so) {
    io->dial(io, IO_CLIENTS, address, &events, &caller);
    SCRIPT_AWAIT(caller.ended);
    cr_assert(!caller.open && strstr(caller.why, "refused") != NULL, "%s", caller.why);
}

Test(real_streams, a_malformed_address_fails_after_the_dial_has_returned) {
    io->dial(io, IO_CLIENTS, "no port", &events, &caller);
    cr_assert(!caller.ended);
    SCRIPT_AWAIT(caller.ended);
    cr_assert_not_null(strstr(caller.why, "HOST:PORT"));
}

Test(real_streams, a_dial_that_is_closed_at_once_raises_no_event) {
    listen_on();
    for (int i = 0; i < 50; i++) io->stream_close(io, io->dial(io, IO_CLIENTS, address, &events, &caller));
    script_ticks(5);
    cr_assert(!caller.open && !caller.ended);
}

Test(real_streams, a_port_in_use_is_named_in_the_error) {
    listen_on();
    struct err err;
    expect_error(io->listen(io, IO_CLIENTS, address, on_accept, NULL, &err), &err, ERR_IO, address);
    cr_assert_not_null(strstr(err.text, "in use"), "%s", err.text);
}

Test(real_streams, the_io_closes_with_writes_under_way) {
    connect_ends();
    flood(&caller);
    flood(&callee);
    cr_assert_eq(script_end(), 0);
    cr_assert(!caller.ended && !callee.ended);
}

Test(real_streams, dials_of_one_name_all_end_though_the_first_to_ask_has_left) {
    listen_on();
    char named[32];
    (void)snprintf(named, sizeof named, "localhost%s", strchr(address, ':'));
    struct io_stream *first = io->dial(io, IO_PEERS, named, &events, &callee);
    caller.stream = io->dial(io, IO_PEERS, named, &events, &caller);
    io->stream_close(io, first);
    SCRIPT_AWAIT(caller.open && callee.stream != NULL);
    cr_assert_not(callee.ended);
}
