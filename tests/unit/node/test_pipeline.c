/* Rule T4: how a connection's commands become transactions, and what a failure does to the rest. */
#include "node/client/limits.h"
#include "tests/unit/node/fixture.h"

RIG_SUITE(pipeline);

Test(pipeline, commands_that_arrive_together_cost_one_commit_and_one_write) {
    client_expect(client, "set a 1\nget b\nincr c\n", "+set a|+get b|+incr c|");
    rig_expect_history(rig, "set a, get b, incr c; ");
    cr_assert_eq(client->writes, 1);
}

Test(pipeline, commands_that_arrive_during_a_transaction_form_the_next) {
    rig->front.stalled = true;
    client_expect(client, "get a\n", "");
    client_expect(client, "get b\n", "");
    client_expect(client, "ping\nget c\n", "");
    rig->front.stalled = false;
    client_expect(client, "", "+get a|+get b|+PONG|+get c|");
    rig_expect_history(rig, "get a; get b, get c; ");
}

Test(pipeline, replies_that_need_no_transaction_keep_their_place) {
    client_expect(client, "ping\nget a\nget\necho x\nget b\nping\n",
                  "+PONG|+get a|-ERR wrong number of arguments for 'get' command|$1|x|+get b|+PONG|");
}

Test(pipeline, select_applies_to_the_commands_after_it_only) {
    client_expect(client, "get a\nselect 3\nget a\n", "+get a|+OK|+get a@3|");
}

Test(pipeline, a_restarted_program_answers_once) {
    rig->front.restarts = 2;
    client_expect(client, "get a\nmulti\nget b\nexec\n", "+get a|+OK|+QUEUED|*1|+get b|");
    rig_expect_history(rig, "get a, get b; ");
}

Test(pipeline, a_command_that_runs_alone_shares_no_transaction) {
    client_expect(client, "get a\nredoubt checkpoint\nget b\n", "+get a|+OK|+get b|");
    rig_expect_history(rig, "get a; checkpoint 0, checkpoint 1; get b; ");
}

Test(pipeline, a_transaction_takes_a_bounded_number_of_commands) {
    client_write(client, "get a\n", 3 * BATCH_COMMANDS);
    rig_settle(rig);
    cr_assert_eq(count_received("+get a"), 3 * BATCH_COMMANDS);
    cr_assert_eq(rig->front.most_steps, BATCH_COMMANDS);
}

Test(pipeline, only_the_command_to_blame_fails_when_a_batch_is_refused) {
    static const struct {
        enum txn_outcome outcome;
        const char *replies;
    } cases[] = {
        {TXN_TOO_LARGE, "+get a|+get b|-ERR too large: why|+PONG|+get c|+get d|"},
        {TXN_NO_SPACE, "+get a|+get b|-ERR no space: why|+PONG|+get c|+get d|"},
        {TXN_DAMAGED, "+get a|+get b|-ERR damaged: why|+PONG|+get c|+get d|"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        fail_on("bad", cases[i].outcome);
        client_expect(rig->streams.items[i], "get a\nget b\nget bad\nping\nget c\nget d\n", cases[i].replies);
        rig_connect(rig);
    }
}

Test(pipeline, finding_the_command_to_blame_takes_few_transactions) {
    fail_on("bad", TXN_DAMAGED);
    client_write(client, "get a\n", 700);
    client_write(client, "get bad\n", 1);
    client_write(client, "get a\n", 700);
    rig_settle(rig);
    cr_assert_eq(count_received("+get a"), 1400);
    cr_assert_eq(count_received("-ERR"), 1);
    cr_assert_lt(rig->front.attempts, 60, "%zu attempts", rig->front.attempts);
}

Test(pipeline, a_pipeline_whose_replies_are_too_large_together_is_split) {
    rig->front.result_bytes = BATCH_REPLY_BYTES / 3;
    client_write(client, "get a\n", 8);
    rig_settle(rig);
    cr_assert_eq(count_received("$"), 8);
    cr_assert_eq(rig->front.most_steps, 2);
}

Test(pipeline, one_reply_may_be_larger_than_those_of_a_batch) {
    rig->front.result_bytes = BATCH_REPLY_BYTES + 1;
    client_write(client, "get a\n", 2);
    rig_settle(rig);
    cr_assert_eq(count_received("$"), 2);
}

Test(pipeline, every_command_of_a_batch_hears_that_its_outcome_is_unknown) {
    fail_on("bad", TXN_UNKNOWN);
    client_expect(client, "incr a\nping\nincr bad\n",
                  "-ERR outcome unknown: why|+PONG|-ERR outcome unknown: why|");
    cr_assert_eq(rig->front.attempts, 1);
}

Test(pipeline, nothing_that_was_sent_behind_a_failure_runs) {
    fail_on("bad", TXN_UNAVAILABLE);
    rig->front.stalled = true;
    client_expect(client, "incr bad\n", "");
    client_expect(client, "incr a\nselect 2\nmulti\nincr a\nexec\nwait 0 0\n", "");
    rig->front.stalled = false;
    client_expect(client, "", "-ERR unavailable: why|" NOT_RUN "+OK|+OK|+QUEUED|" NOT_RUN NOT_RUN);
    client_expect(client, "incr b\n", "+incr b@2|");
    rig_expect_history(rig, "incr b@2; ");
}

Test(pipeline, a_failure_lasts_through_a_request_that_is_half_sent) {
    fail_on("bad", TXN_UNKNOWN);
    client_expect(client, "incr bad\ninc", "-ERR outcome unknown: why|");
    client_expect(client, "r a\n", NOT_RUN);
    client_expect(client, "incr a\n", "+incr a|");
}

Test(pipeline, a_failure_lasts_until_its_reply_is_sent) {
    fail_on("bad", TXN_UNKNOWN);
    client->deaf = true;
    client_expect(client, "incr bad\n", "");
    client_expect(client, "incr a\n", "");
    client->deaf = false;
    client_expect(client, "", "-ERR outcome unknown: why|" NOT_RUN);
}

Test(pipeline, a_failure_lasts_through_input_that_was_held_back) {
    fail_on("bad", TXN_UNKNOWN);
    rig->front.stalled = true;
    client_expect(client, "incr bad\n", "");
    /* Every read ends between two requests, so that the input seems drained again and again. */
    size_t count = 2 * BATCH_REQUEST_BYTES / 64;
    client_write(client, "incr a-key-that-makes-this-line-exactly-sixty-four-bytes-long..\n", count);
    rig_settle(rig);
    cr_assert(client->paused);
    rig->front.stalled = false;
    rig_settle(rig);
    cr_assert_eq(count_received("-ERR unavailable: not run"), count);
    cr_assert_eq(rig->front.commits, 0);
}
