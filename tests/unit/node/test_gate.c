/* What a client can do, and hold, before it has given the password. */
#include "node/client/limits.h"
#include "tests/unit/node/fixture.h"

#define NO_AUTH "-NOAUTH Authentication required.|"
#define TOO_MUCH "-NOAUTH Too much was sent before authentication.|"

static void set_up_locked(void) {
    rig = rig_with_password("sesame");
    client = rig_connect(rig);
}

TestSuite(gate, .init = set_up_locked, .fini = tear_down, .timeout = 120);

Test(gate, a_write_before_auth_is_not_run) {
    client_expect(client, "SET k 1\r\nAUTH sesame\r\n", NO_AUTH "+OK|");
    rig_expect_history(rig, "");
}

Test(gate, a_guest_is_closed_when_its_time_is_up_whatever_it_sends) {
    struct io_stream *admitted = rig_connect(rig);
    client_expect(admitted, "AUTH sesame\r\n", "+OK|");
    rig_pass_ms(rig, GUEST_MS - 1000);
    client_expect(client, "RESET\r\n", "+RESET|");
    rig_pass_ms(rig, 3000);
    cr_assert(client->closed);
    client_expect(admitted, "PING\r\n", "+PONG|");
}

Test(gate, reset_makes_a_guest_with_a_new_budget) {
    client_expect(client, "AUTH sesame\r\n", "+OK|");
    client_write(client, "\r\n", GUEST_BYTES);
    rig_pass_ms(rig, (uint64_t)2 * GUEST_MS);
    client_expect(client, "RESET\r\nPING\r\n", "+RESET|" NO_AUTH);
    rig_pass_ms(rig, 2000);
    client_expect(client, "AUTH sesame\r\n", "+OK|");
}

Test(gate, a_connection_has_a_limited_number_of_guesses) {
    client_write(client, "AUTH guess\r\n", 1000);
    client_write(client, "AUTH sesame\r\n", 1);
    rig_pass_ms(rig, 500);
    cr_assert_eq(count_received("WRONGPASS"), GUEST_REQUESTS);
    cr_assert_eq(count_received("+OK"), 0);
    cr_assert(client->closed);
}

Test(gate, a_guest_cannot_leave_a_long_line_open) {
    client_write(client, "x", GUEST_BYTES);
    client_expect(client, "", "");
    client_expect(client, "x", TOO_MUCH);
}

Test(gate, a_guest_cannot_hold_many_arguments_that_are_each_allowed) {
    client_write(client, "*10\r\n", 1);
    for (int i = 0; i < 2; i++) {
        client_write(client, "$16000\r\n", 1);
        client_write(client, "x", 16000);
        client_write(client, "\r\n", 1);
    }
    client_expect(client, "", TOO_MUCH);
}

Test(gate, a_long_pipeline_may_follow_auth_in_the_same_packet) {
    client_write(client, "AUTH sesame\r\n", 1);
    client_write(client, "PING\r\n", 10000);
    rig_settle(rig);
    cr_assert_eq(count_received("+PONG"), 10000);
}

Test(gate, a_full_node_drops_its_oldest_guest_and_never_an_admitted_client) {
    client_expect(client, "AUTH sesame\r\n", "+OK|");
    struct io_stream *oldest = rig_connect(rig), *younger = rig_connect(rig), *newest = rig_connect(rig);
    client_expect(newest, "AUTH sesame\r\n", "+OK|");
    cr_assert(oldest->closed);
    client_expect(younger, "AUTH sesame\r\n", "+OK|");
    client_expect(rig_connect(rig), "", "-ERR max number of clients reached|");
    cr_assert_not(client->closed);
}
