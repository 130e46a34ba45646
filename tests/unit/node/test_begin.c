/* BEGIN, COMMIT, ROLLBACK and savepoints, as far as the connection decides them. */
#include "node/client/limits.h"
#include "tests/unit/node/fixture.h"

#define ABORTED "-ABORTED the transaction was rolled back: why|"
#define DOOMED "-ABORTED the transaction was rolled back: an earlier command on this connection failed|"
#define BARRED(name) "-ERR '" name "' is not allowed inside BEGIN: COMMIT or ROLLBACK first|"

RIG_SUITE(begin);

Test(begin, a_pipelined_transaction_is_one_statement_and_shares_nothing_with_its_neighbours) {
    client_expect(client, "get a\nbegin\nincr b\nincr c\ncommit\nget d\n",
                  "+get a|+OK|+incr b|+incr c|+OK|+get d|");
    rig_expect_history(rig, "get a; begin; incr b, incr c; commit; get d; ");
}

Test(begin, after_an_abort_every_command_is_refused_up_to_the_commit) {
    fail_on("bad", TXN_UNAVAILABLE);
    client_expect(client, "begin\nincr bad\nping\nget a\n", "+OK|" ABORTED ABORTED ABORTED);
    client_expect(client, "begin\nmulti\nsavepoint s\nrollback to s\n", ABORTED ABORTED ABORTED ABORTED);
    client_expect(client, "commit\nget a\n", ABORTED "+get a|");
    rig_expect_history(rig, "begin; get a; ");
}

Test(begin, rollback_ends_an_aborted_transaction) {
    fail_on("bad", TXN_NO_SPACE);
    client_expect(client, "begin\nincr bad\nrollback\nget a\n", "+OK|" ABORTED "+OK|+get a|");
}

Test(begin, select_takes_effect_in_an_aborted_transaction) {
    fail_on("bad", TXN_UNAVAILABLE);
    client_expect(client, "begin\nincr bad\nselect 2\ncommit\nget a\n",
                  "+OK|" ABORTED "+OK|" ABORTED "+get a@2|");
}

Test(begin, a_begin_that_a_failure_touches_is_doomed_until_it_ends) {
    fail_on("bad", TXN_UNKNOWN);
    client_expect(client, "incr bad\nbegin\nincr a\n", "-ERR outcome unknown: why|+OK|" DOOMED);
    client_expect(client, "incr b\ncommit\nincr c\n", DOOMED DOOMED "+incr c|");
    rig_expect_history(rig, "begin; incr c; ");
}

Test(begin, a_commit_of_unknown_outcome_stops_the_rest_of_its_pipeline) {
    rig->front.commit_outcome = TXN_UNKNOWN;
    client_expect(client, "begin\nincr a\ncommit\nincr b\n",
                  "+OK|+incr a|-ERR outcome unknown: why|" NOT_RUN);
}

Test(begin, its_companions_need_it) {
    client_expect(client, "commit\nrollback\nsavepoint s\nrollback to s\n",
                  "-ERR COMMIT without BEGIN|-ERR ROLLBACK without BEGIN|-ERR SAVEPOINT without BEGIN|"
                  "-ERR ROLLBACK without BEGIN|");
}

Test(begin, what_cannot_run_inside_is_refused_without_aborting) {
    client_expect(client, "begin\nbegin\n", "+OK|-ERR BEGIN calls can not be nested: use SAVEPOINT|");
    client_expect(client, "multi\nwatch a\nredoubt checkpoint\n",
                  BARRED("multi") BARRED("watch") BARRED("redoubt|checkpoint"));
    client_expect(client, "rollback now\nrollback from s\ncommit\n",
                  "-ERR syntax error|-ERR syntax error|+OK|");
    rig_expect_history(rig, "begin; commit; ");
}

Test(begin, inside_multi_it_dooms_the_exec) {
    client_expect(client, "multi\nbegin\nincr a\nexec\n",
                  "+OK|-ERR Command not allowed inside a transaction|+QUEUED|"
                  "-EXECABORT Transaction discarded because of previous errors.|");
    rig_expect_history(rig, "");
}

Test(begin, reset_rolls_back_after_the_commands_before_it) {
    client_expect(client, "begin\nincr a\nreset\nincr b\n", "+OK|+incr a|+RESET|+incr b|");
    rig_expect_history(rig, "begin; incr a; rollback; incr b; ");
}

Test(begin, a_repeated_savepoint_name_hides_the_earlier_one_while_it_lasts) {
    client_expect(client, "begin\nsavepoint a\nsavepoint b\nsavepoint a\n", "+OK|+OK|+OK|+OK|");
    client_expect(client, "rollback to a\nrollback to a\nrollback to b\nrollback to a\nrollback to b\n",
                  "+OK|+OK|+OK|+OK|-ERR no such savepoint 'b'|");
    rig_expect_history(rig, "begin; back to 2; back to 2; back to 1; back to 0; ");
}

Test(begin, savepoints_end_with_their_transaction) {
    client_expect(client, "begin\nsavepoint a\ncommit\nbegin\nrollback to a\n",
                  "+OK|+OK|+OK|+OK|-ERR no such savepoint 'a'|");
}

Test(begin, savepoints_are_bounded_in_number_and_name) {
    client_write(client, "begin\nsavepoint ", 1);
    client_write(client, "n", SAVEPOINT_NAME_BYTES + 1);
    client_expect(client, "\n", "+OK|-ERR too large: a savepoint's name has 128 bytes at most|");
    client_write(client, "savepoint s\n", SAVEPOINTS + 1);
    rig_settle(rig);
    cr_assert_eq(count_received("+OK"), SAVEPOINTS);
    cr_assert_eq(count_received("-ERR too large: a transaction has 4096 savepoints"), 1);
}

Test(begin, large_replies_do_not_split_a_statement) {
    rig->front.result_bytes = BATCH_REPLY_BYTES / 2;
    client_write(client, "begin\nget a\nget b\nget c\ncommit\n", 1);
    rig_settle(rig);
    rig_expect_history(rig, "begin; get a, get b, get c; commit; ");
}
