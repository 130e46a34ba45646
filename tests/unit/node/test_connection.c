/* How a connection is paced and how it ends. */
#include "node/client/limits.h"
#include "tests/unit/node/fixture.h"

#define PADDED_BYTES (32 * KIB)

RIG_SUITE(connection);

/* Each of these requests is as long as its reply. */
static size_t write_unread(size_t bytes) {
    char line[PADDED_BYTES + 1] = "set a ";
    memset(line + 6, 'v', PADDED_BYTES - 7);
    line[PADDED_BYTES - 1] = '\n';
    rig->front.result_bytes = PADDED_BYTES;
    client->deaf = true;
    client_write(client, line, bytes / PADDED_BYTES);
    rig_settle(rig);
    return bytes / PADDED_BYTES;
}

Test(connection, input_waits_unread_while_a_transaction_is_slow) {
    rig->front.stalled = true;
    client_write(client, "get a\n", BATCH_REQUEST_BYTES);
    rig_settle(rig);
    cr_assert(client->paused);
    cr_assert_lt(client->delivered, 2 * BATCH_REQUEST_BYTES);
}

Test(connection, a_client_that_does_not_read_gets_no_more_replies_made) {
    rig->front.result_bytes = MIB;
    client->deaf = true;
    client_write(client, "get a\n", 60);
    rig_settle(rig);
    cr_assert_leq(client->queued.len, UNREAD_REPLY_BYTES + BATCH_REPLY_BYTES);
    client->deaf = false;
    rig_settle(rig);
    cr_assert_eq(client->received.len / MIB, 60);
}

Test(connection, a_client_may_write_a_big_pipeline_before_it_reads) {
    size_t count = write_unread(2 * UNREAD_REPLY_BYTES);
    cr_assert_eq(client->delivered, client->input.len);
    client->deaf = false;
    rig_settle(rig);
    cr_assert_eq(client->received.len / (PADDED_BYTES + 10), count);
}

Test(connection, a_client_stuck_at_both_limits_is_closed_in_the_end_and_the_log_says_why) {
    write_unread(UNREAD_REPLY_BYTES + WAITING_REQUEST_BYTES + 8 * MIB);
    cr_assert_lt(client->delivered, client->input.len);
    rig_pass_ms(rig, DEADLOCK_MS - 2000);
    cr_assert_not(client->closed);
    rig_pass_ms(rig, 5000);
    cr_assert(client->closed);
    cr_assert_not_null(strstr(rig->log.data, "read no reply"));
}

Test(connection, a_half_closed_client_gets_all_its_replies) {
    client->half_closed = client->deaf = rig->front.stalled = true;
    client_expect(client, "get a\nwatch b\nget c\nget unfinis", "");
    rig->front.stalled = false;
    client_expect(client, "", "");
    cr_assert_not(client->closed);
    client->deaf = false;
    client_expect(client, "", "+get a|+OK|+get c|");
    cr_assert(client->closed);
}

Test(connection, quit_answers_what_precedes_it_and_runs_nothing_behind_it) {
    client_expect(client, "incr a\nquit\nincr b\n", "+incr a|+OK|");
    cr_assert(client->closed);
    rig_expect_history(rig, "incr a; ");
}

Test(connection, a_protocol_error_follows_the_earlier_replies_and_ends_the_connection) {
    client_expect(client, "incr a\n*1\r\n:1\r\nincr b\n",
                  "+incr a|-ERR Protocol error: expected '$', got ':'|");
    rig_pass_ms(rig, 200);
    cr_assert(client->closed);
    rig_expect_history(rig, "incr a; ");
}

Test(connection, a_broken_connection_is_freed_with_its_transaction_under_way) {
    rig->front.stalled = true;
    client_expect(client, "incr a\n", "");
    client->events.on_end(client->ctx, "reset");
    rig_settle(rig);
    cr_assert(client->closed);
    cr_assert(list_empty(&rig->front.started));
}

Test(connection, an_http_request_runs_none_of_its_body) {
    client_expect(client, "POST / HTTP/1.1\r\n\r\nincr a\r\n", "");
    cr_assert(client->closed);
    rig_expect_history(rig, "");
}

Test(connection, one_client_too_many_is_told_so_and_fits_once_another_leaves) {
    for (int i = 1; i < RIG_MAX_CLIENTS; i++) rig_connect(rig);
    client_expect(rig_connect(rig), "", "-ERR max number of clients reached|");
    client_expect(client, "quit\n", "+OK|");
    client_expect(rig_connect(rig), "ping\n", "+PONG|");
}

Test(connection, draining_finishes_the_transaction_under_way_and_starts_no_other) {
    rig->front.stalled = true;
    client_expect(client, "incr a\n", "");
    clients_drain(rig->clients);
    client_expect(client, "incr b\n", "");
    cr_assert_not(clients_idle(rig->clients));
    cr_assert(rig_connect(rig)->closed);
    rig->front.stalled = false;
    client_expect(client, "", "+incr a|");
    cr_assert(clients_idle(rig->clients));
}

Test(connection, an_idle_connection_keeps_its_half_sent_request) {
    client_expect(client, "get a\n*2\r\n$3\r\nget\r\n", "+get a|");
    rig_pass_ms(rig, 5000);
    client_expect(client, "$1\r\nb\r\n", "+get b|");
    rig_pass_ms(rig, 5000);
    client_expect(client, "get c\n", "+get c|");
}

Test(connection, client_kill_closes_another_connection_even_in_mid_transaction) {
    rig->front.stalled = true;
    client_expect(client, "incr a\n", "");
    struct io_stream *killer = rig_connect(rig);
    client_expect(killer, "client kill type normal\n", ":1|");
    cr_assert(client->closed);
    client_expect(killer, "client kill client:2\nping\n", "+OK|");
    cr_assert(killer->closed);
}

Test(connection, wait_counts_a_replica_only_in_a_cluster) {
    client_expect(client, "wait 1 0\n", ":0|");
    rig->member_count = 3;
    client_expect(client, "incr a\nwait 2 0\n", "+incr a|:1|");
}

Test(connection, locate_says_when_a_segment_has_no_owner) {
    client_expect(client, "redoubt locate abc\n", "*2|:3|$2|n2|");
    rig->member_count = 0;
    client_expect(client, "redoubt locate abc\n",
                  "-ERR unavailable: this key's segment has no owner now; REDOUBT STATUS says why|");
}
