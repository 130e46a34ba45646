/* MULTI, EXEC and WATCH, as far as the connection decides them. */
#include "tests/unit/node/fixture.h"

#define ABORTED "-EXECABORT Transaction discarded because of previous errors.|"
#define WATCH_BROKEN "-ERR unavailable: not run, because its WATCH or a command since then failed|"

RIG_SUITE(multi);

Test(multi, nothing_runs_before_exec_however_long_the_client_pauses) {
    client_expect(client, "multi\nset a 1\n", "+OK|+QUEUED|");
    rig_pass_ms(rig, 5000);
    client_expect(client, "echo hello\nget b\n", "+QUEUED|+QUEUED|");
    rig_expect_history(rig, "");
    client_expect(client, "exec\n", "*3|+set a|$5|hello|+get b|");
    rig_expect_history(rig, "set a, get b; ");
}

Test(multi, pipelined_transactions_share_a_commit) {
    client_expect(client, "multi\nincr a\nexec\nmulti\nincr b\nexec\n",
                  "+OK|+QUEUED|*1|+incr a|+OK|+QUEUED|*1|+incr b|");
    rig_expect_history(rig, "incr a, incr b; ");
}

Test(multi, a_refused_exec_fails_whole_and_spares_its_neighbours) {
    fail_on("bad", TXN_NO_SPACE);
    client_expect(client, "get a\nmulti\nincr b\nincr bad\nexec\nget c\n",
                  "+get a|+OK|+QUEUED|+QUEUED|-ERR no space: why|+get c|");
    rig_expect_history(rig, "get a; get c; ");
}

Test(multi, a_command_that_cannot_be_queued_aborts_the_exec) {
    client_expect(client, "multi\nincr a\nredoubt checkpoint\nincr b\nexec\nget a\n",
                  "+OK|+QUEUED|-ERR Command not allowed inside a transaction|+QUEUED|" ABORTED "+get a|");
    rig_expect_history(rig, "get a; ");
}

Test(multi, a_queued_select_moves_the_commands_after_it_and_stays) {
    client_expect(client, "multi\nget a\nselect 4\nget a\nselect 99\nget b\nexec\nget c\n",
                  "+OK|+QUEUED|+QUEUED|+QUEUED|+QUEUED|+QUEUED|"
                  "*5|+get a|+OK|+get a@4|-ERR DB index is out of range|+get b@4|+get c@4|");
}

Test(multi, a_queued_hello_changes_the_protocol_of_the_commands_after_it) {
    client_write(client, "multi\nget a\nhello 3 setname x\nget b\nexec\n", 1);
    rig_settle(rig);
    rig_expect_history(rig, "get a, get b (resp3); ");
}

Test(multi, a_select_in_an_exec_that_fails_has_no_effect) {
    fail_on("bad", TXN_TOO_LARGE);
    client_expect(client, "multi\nselect 4\nget bad\nexec\nget a\n",
                  "+OK|+QUEUED|+QUEUED|-ERR too large: why|+get a|");
}

Test(multi, a_multi_that_a_failure_touched_is_doomed_until_it_ends) {
    fail_on("bad", TXN_UNKNOWN);
    client_expect(client, "incr bad\nmulti\nincr a\n", "-ERR outcome unknown: why|+OK|+QUEUED|");
    client_expect(client, "incr b\n", "+QUEUED|");
    client_expect(client, "exec\n", NOT_RUN);
    client_expect(client, "multi\nincr c\nexec\n", "+OK|+QUEUED|*1|+incr c|");
    rig_expect_history(rig, "incr c; ");
}

Test(multi, a_multi_that_queues_too_much_is_refused_at_exec) {
    char line[32 * KIB] = "set a ";
    memset(line + 6, 'v', sizeof line - 8);
    line[sizeof line - 2] = '\n';
    client_expect(client, "multi\n", "+OK|");
    client_write(client, line, LIMIT_REQUEST_BYTES / sizeof line + 1);
    rig_settle(rig);
    buf_clear(&client->received);
    client_expect(
        client, "exec\n",
        "-EXECABORT Transaction discarded because of: too large: a MULTI may queue 128 MiB at most|");
    rig_expect_history(rig, "");
}

Test(multi, watch_runs_alone_and_exec_checks_each_key_in_its_database) {
    client_expect(client, "get x\nwatch a\nselect 1\nwatch b\nmulti\nincr c\nexec\nget y\n",
                  "+get x|+OK|+OK|+OK|+OK|+QUEUED|*1|+incr c@1|+get y@1|");
    rig_expect_history(rig, "get x; watch a; watch b@1; check a, check b@1, incr c@1; get y@1; ");
}

Test(multi, a_changed_key_fails_its_exec_and_no_other_command) {
    fail_on("a", TXN_WATCH_FAILED);
    client_expect(client, "watch a\nincr x\nmulti\nincr b\nexec\nmulti\nincr c\nexec\n",
                  "+OK|+incr x|+OK|+QUEUED|*-1|+OK|+QUEUED|*1|+incr c|");
}

Test(multi, an_exec_does_not_check_a_watch_that_follows_it) {
    client_expect(client, "multi\nincr a\nexec\nwatch b\nmulti\nexec\n",
                  "+OK|+QUEUED|*1|+incr a|+OK|+OK|*0|");
    rig_expect_history(rig, "incr a; watch b; check b; ");
}

Test(multi, every_way_out_of_a_transaction_ends_the_watch) {
    static const char *const ways[] = {"unwatch\n",     "multi\ndiscard\n",   "reset\n",
                                       "multi\nexec\n", "multi\nget\nexec\n", "multi\nunwatch\nexec\n"};
    for (size_t i = 0; i < sizeof ways / sizeof ways[0]; i++) {
        client_write(client, "watch a\n", 1);
        client_write(client, ways[i], 1);
        rig_settle(rig);
        cr_assert_eq(rig->front.unwatches, i + 1, "%s", ways[i]);
    }
}

Test(multi, an_exec_never_runs_unguarded_after_its_watch_failed) {
    fail_on("bad", TXN_DAMAGED);
    client_expect(client, "watch bad\n", "-ERR damaged: why|");
    client_expect(client, "multi\nincr a\nexec\n", "+OK|+QUEUED|" WATCH_BROKEN);
    client_expect(client, "multi\nincr a\nexec\n", "+OK|+QUEUED|*1|+incr a|");
}

Test(multi, a_watch_that_was_not_run_dooms_its_exec) {
    fail_on("bad", TXN_UNAVAILABLE);
    client_expect(client, "get bad\nwatch a\n", "-ERR unavailable: why|" NOT_RUN);
    client_expect(client, "multi\nincr a\nexec\n", "+OK|+QUEUED|" WATCH_BROKEN);
}

Test(multi, a_failure_under_a_watch_dooms_its_exec) {
    fail_on("bad", TXN_UNAVAILABLE);
    client_expect(client, "watch a\nget bad\n", "+OK|-ERR unavailable: why|");
    client_expect(client, "multi\nincr a\nexec\n", "+OK|+QUEUED|" WATCH_BROKEN);
}
