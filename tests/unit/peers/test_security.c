/* What the peer port does with callers that are no peers, and with bytes that were changed on the way. */
#include "tests/unit/peers/rig.h"

#include "replication/peers/link.h"
#include "replication/peers/wire.h"

#include "base/check.h"

struct caller {
    struct io_stream *stream;
    struct buf received;
    bool ended;
};

/* Each test has a process of its own. */
static struct rig *rig;
static struct node *n1, *n2;
static struct io *outside;
static struct caller callers[300];
static struct buf recording;

static void set_up(void) {
    rig = rig_new(1, 2);
    n1 = &rig->nodes[0];
    n2 = &rig->nodes[1];
    outside = machine_boot(world_add_machine(rig->world, "outside"), NULL, NULL);
    rig_start(n1);
}

static void tear_down(void) {
    rig_free(rig);
    for (size_t i = 0; i < COUNT_OF(callers); i++) buf_free(&callers[i].received);
    buf_free(&recording);
}

TestSuite(security, .init = set_up, .fini = tear_down, .timeout = SUITE_TIMEOUT_SECONDS);

static void ignore(void *ctx) {
    (void)ctx;
}

static void on_data(void *ctx, struct slice bytes) {
    buf_add_slice(&((struct caller *)ctx)->received, bytes);
}

static void on_end(void *ctx, const char *why) {
    (void)why;
    ((struct caller *)ctx)->ended = true;
}

static void call(struct caller *caller, struct slice bytes) {
    caller->stream = outside->dial(outside, IO_PEERS, n1->address,
                                   &(struct io_stream_events){ignore, on_data, ignore, on_end}, caller);
    world_run(rig->world, 2);
    struct buf out = {0};
    buf_add_slice(&out, bytes);
    outside->stream_write(outside, caller->stream, &out);
    buf_free(&out);
}

/* Returns how much n1 said before it hung up. */
static size_t expect_hang_up(struct slice bytes) {
    call(&callers[0], bytes);
    world_run(rig->world, 300);
    cr_assert(callers[0].ended);
    return callers[0].received.len;
}

static void link_n2(void) {
    rig_start(n2);
    world_run(rig->world, 100);
}

static void record_n2(void *ctx, struct machine *from, struct machine *to, char *bytes, size_t len) {
    (void)ctx, (void)to;
    if (from == n2->machine) buf_add(&recording, bytes, len);
}

Test(security, a_node_with_another_secret_gets_no_route_and_both_say_why) {
    n2->secret[31] ^= 1;
    rig_start(n2);
    world_run(rig->world, 30000);
    rig_expect_apart(n1, n2);
    rig_expect_logged(rig, "n1:7000, and will keep trying: it does not hold this cluster's secret");
    rig_expect_logged(rig, "n2:7000, and will keep trying: it does not hold this cluster's secret");
    cr_assert_leq(world_logged(rig->world, "--secret-file"), 8);
}

Test(security, messages_and_names_are_not_readable_on_the_wire) {
    network_tap(rig->world, record_n2, NULL);
    link_n2();
    rig_send(n2, n1, LANE_LOG, 100);
    rig_await(n2, n1, LANE_LOG, 1, 10);
    cr_assert_null(memmem(recording.data, recording.len, "xxxx", 4));
    cr_assert_null(memmem(recording.data, recording.len, "\xc4\x02n2", 4));
}

Test(security, a_replayed_connection_gets_only_a_hello_and_a_heartbeat) {
    peers_add(n1->peers, "n2", "nowhere:1");
    network_tap(rig->world, record_n2, NULL);
    link_n2();
    rig_expect_talk(n1, n2);
    machine_crash(n2->machine, CRASH_KILL);
    size_t answer_bytes = expect_hang_up(buf_slice(&recording));
    cr_assert_eq(answer_bytes, CIPHER_HELLO_BYTES + CIPHER_LENGTH_BYTES + 1 + CIPHER_TAG_BYTES);
    cr_assert(n1->with[1].routes == 1 && n1->with[1].received[LANE_CONTROL] == 1);
}

static void flip_bit(void *ctx, struct machine *from, struct machine *to, char *bytes, size_t len) {
    (void)to;
    if (from == n2->machine && len > 1000) bytes[*(size_t *)ctx] ^= 1;
}

Test(security, a_changed_frame_is_never_delivered_and_the_link_is_made_anew) {
    link_n2();
    static const size_t offsets[] = {0, 3, 4, 30, 500};
    for (size_t i = 0; i < COUNT_OF(offsets); i++) {
        network_tap(rig->world, flip_bit, (void *)&offsets[i]);
        rig_send(n2, n1, LANE_LOG, 1000);
        world_run(rig->world, 200);
        cr_assert(n1->with[1].received[LANE_LOG] == 0 && n2->with[0].routes == 2 + i, "offset %zu",
                  offsets[i]);
    }
    rig_expect_logged(rig, "its data was changed on the way");
    rig_expect_talk(n1, n2);
}

Test(security, a_frame_opens_once_and_only_at_the_other_end) {
    struct cipher dialer;
    struct cipher listener;
    struct err err;
    cipher_init(&dialer, outside, PEER_PROTOCOL_VERSION);
    cipher_init(&listener, outside, PEER_PROTOCOL_VERSION);
    cr_assert_eq(cipher_agree(&dialer, n1->secret, true,
                              (struct slice){(char *)listener.hello, CIPHER_HELLO_BYTES}, &err),
                 0);
    cr_assert_eq(cipher_agree(&listener, n1->secret, false,
                              (struct slice){(char *)dialer.hello, CIPHER_HELLO_BYTES}, &err),
                 0);
    cipher_seal(&dialer, &recording, cipher_begin(&recording));
    struct buf text = {0};
    cr_assert(!cipher_open(&dialer, buf_slice(&recording), &text), "it opens at its own sender");
    cr_assert(cipher_open(&listener, buf_slice(&recording), &text));
    cr_assert(!cipher_open(&listener, buf_slice(&recording), &text));
    buf_free(&text);
}

Test(security, a_redis_client_gets_nothing_and_the_log_names_the_mistake) {
    cr_assert_eq(expect_hang_up(SLICE("PING\r\n")), 0);
    rig_expect_logged(rig, "mixed up with a client address");
}

Test(security, another_protocol_version_is_told_ours_and_refused) {
    cr_assert_eq(expect_hang_up(SLICE("redoubt-peer\r\n\x09\0")), CIPHER_HELLO_BYTES);
    rig_expect_logged(rig, "it speaks version 9 of the peer protocol, and this node version 2");
}

Test(security, an_all_zero_public_key_is_refused) {
    static const char hello[CIPHER_HELLO_BYTES] = "redoubt-peer\r\n\x01";
    expect_hang_up((struct slice){hello, sizeof hello});
    rig_expect_logged(rig, "a public key that no node would make");
}

Test(security, a_long_frame_before_the_proof_is_refused_on_its_length) {
    expect_hang_up(SLICE("redoubt-peer\r\n\x01\0"
                         "any thirty-two bytes make a key."
                         "\0\x01\0\0"));
}

static size_t open_callers(void) {
    size_t open = 0;
    for (size_t i = 0; i < COUNT_OF(callers); i++) open += !callers[i].ended;
    return open;
}

Test(security, idle_callers_are_bounded_time_out_and_keep_no_peer_out) {
    peers_add(n1->peers, "n2", "nowhere:1");
    for (size_t i = 0; i < COUNT_OF(callers); i++) call(&callers[i], SLICE("redoubt"));
    link_n2();
    rig_expect_talk(n1, n2);
    cr_assert_leq(open_callers(), 128);
    world_run(rig->world, 5000);
    cr_assert_eq(open_callers(), 0);
}

Test(security, strangers_cannot_flood_the_log) {
    for (size_t i = 0; i < COUNT_OF(callers); i++) call(&callers[i], SLICE("GET / HTTP/1.1\r\n"));
    cr_assert_eq(world_logged(rig->world, "refused a connection"), 3);
}

/* A link by hand, from a program that holds the secret. */

static uint64_t n1_run;

static void on_link_secure(struct link *link) {
    (void)link;
}

static void on_link_frame(struct link *link, struct slice body) {
    (void)link;
    struct unpacker in = unpacker_of(body);
    struct introduction answer;
    if (unpack_uint(&in) == BODY_INTRODUCTION && peer_get_introduction(&in, &answer)) n1_run = answer.id.run;
}

static void on_link_end(struct link *link, const struct err *why) {
    (void)link, (void)why;
}

static void exchange(struct link *link) {
    for (int i = 0; i < 3; i++) {
        link_flush(link, outside->now_ms(outside));
        world_run(rig->world, 2);
    }
}

static void expect_malformed(struct slice body) {
    static const struct link_events events = {on_link_secure, on_link_frame, on_link_end};
    struct link_host host = {.io = outside, .secret = n1->secret, .events = &events};
    struct link *link = link_dial(&host, n1->address);
    exchange(link);
    peer_put_introduction(link_begin_frame(link, outside->now_ms(outside)),
                          &(struct introduction){"n2", "n1", {n2->member, RIG_STORE, 1}, 1});
    link_end_frame(link);
    exchange(link);
    cr_assert(rig_reaches(n1, n2));
    buf_add_slice(link_begin_frame(link, outside->now_ms(outside)), body);
    link_end_frame(link);
    exchange(link);
    cr_assert_eq(link->state, LINK_CLOSED);
    link_free(link);
}

static void expect_malformed_packet(uint64_t read_bytes, struct slice piece) {
    struct buf body = {0};
    /* The end of a link uses up a route number, and so does the start of the next. */
    uint64_t n1_route = 2 * n1->with[1].routes + 1;
    peer_put_packet_header(&body, &(struct packet_header){.from_run = 1,
                                                          .to_run = n1_run,
                                                          .route = n1_route,
                                                          .read_route = n1_route,
                                                          .read_bytes = read_bytes});
    for (size_t lane = 0; lane < LANE_COUNT; lane++) pack_bytes(&body, piece);
    expect_malformed(buf_slice(&body));
    buf_free(&body);
}

Test(security, a_malformed_frame_from_a_member_ends_its_link) {
    expect_malformed(SLICE("\x7f"));
    expect_malformed(SLICE("\x00"));
    expect_malformed(SLICE("\x02\x01\x01"));
    expect_malformed(SLICE("\x04\xc4\x20short"));
    expect_malformed(SLICE("\x04\xc4\x02n2"));
    expect_malformed_packet(0, SLICE("\0\xff\xff\xff\x7f"));
    expect_malformed_packet(1000, SLICE(""));
    rig_expect_logged(rig, "it sent a malformed frame");
}
