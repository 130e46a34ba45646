/* Work that is large or long, but advancing, neither times out nor gets a node fenced (rule F5). */
#include "tests/unit/cluster/rig.h"

TestSuite(bulk, .timeout = RIG_TIMEOUT_S);

Test(bulk, a_multi_of_many_rounds_outlasts_the_timeout_and_keeps_the_locks_of_its_first) {
    struct rig *rig = rig_new(3, 1);
    const char *early = rig->keys[rig->leader][0], *list = rig->keys[rig->second][0];
    EXPECT(rig, ASK(rig, rig->third, "RPUSH %s a", list), "1");
    network_delay(rig_machine(rig, rig->third), rig_machine(rig, rig->second), 10000);
    EXPECT(rig, ASK(rig, rig->third, "MULTI\nINCR %s", early), "QUEUED");
    for (int i = 0; i < 500; i++) ASK(rig, rig->third, "RPOPLPUSH %s %s", list, rig->keys[rig->second][1]);

    uint64_t began_ms = rig_now_ms(rig);
    client_send(rig_client(rig, rig->third), "EXEC");
    const char *reply = client_wait(rig_client(rig, rig->third), 60000);
    cr_assert_neq(reply[0], '-', "%s", reply);
    cr_assert_gt(rig_now_ms(rig) - began_ms, 4000);
    EXPECT(rig, ASK(rig, rig->third, "GET %s", early), "1");
    rig_finish(rig);
}

Test(bulk, an_owner_that_stalls_on_a_very_large_value_is_not_fenced) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    uint64_t epoch = rig_segment(rig, key).epoch;
    machine_pause(rig_machine(rig, rig->second), true);
    world_options(rig->world)->socket_bytes = 8 * MIB;
    client_send(rig_client(rig, rig->third), "SET %s %05000000d", key, 0);
    cluster_run(rig->cluster, 1000);
    machine_pause(rig_machine(rig, rig->second), false);
    EXPECT(rig, client_wait(rig_client(rig, rig->third), 60000), "OK");
    cr_assert_eq(rig_segment(rig, key).epoch, epoch);
    rig_free(rig);
}

Test(bulk, an_owner_that_stalls_after_a_very_large_edit_is_not_fenced) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    uint64_t epoch = rig_segment(rig, key).epoch;
    EXPECT(rig, ASK(rig, rig->second, "RPUSH %s a", key), "1");
    for (int i = 0; i < 4; i++) ASK(rig, rig->second, "RPUSH %s %0400000d", key, i);
    EXPECT(rig, ASK(rig, rig->second, "LTRIM %s 0 0", key), "OK");
    machine_pause(rig_machine(rig, rig->second), true);
    cluster_run(rig->cluster, 1000);
    cr_assert_eq(rig_segment(rig, key).epoch, epoch);
    rig_free(rig);
}

/* Deletes many large entries of a stream in one command, and then sends `ending`, if there is one. */
static void stall_after_xdel(const char *ending) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    struct buf line = {0};
    buf_printf(&line, "BEGIN\nSAVEPOINT a\nXDEL %s", key);
    for (int i = 1; i <= 18; i++) {
        ASK(rig, rig->second, "XADD %s %d f %0256000d", key, i, 0);
        if (i > 1) buf_printf(&line, " %d", i);
    }
    EXPECT(rig, ASK(rig, rig->second, "%s", line.data), "17");
    if (ending != NULL) {
        cluster_run(rig->cluster, 2000);
        EXPECT(rig, ASK(rig, rig->second, "%s\nXLEN %s", ending, key), "18");
    }
    machine_pause(rig_machine(rig, rig->second), true);
    cluster_run(rig->cluster, 900);
    cr_assert_eq(world_logged(rig->world, "fencing"), 0);
    buf_free(&line);
    rig_free(rig);
}

Test(bulk, an_owner_that_stalls_on_deleting_much_of_a_stream_is_not_fenced) {
    stall_after_xdel(NULL);
}

Test(bulk, an_owner_that_stalls_on_restoring_much_of_a_stream_is_not_fenced) {
    stall_after_xdel("ROLLBACK");
}

Test(bulk, an_owner_that_stalls_on_restoring_a_stream_to_a_savepoint_is_not_fenced) {
    stall_after_xdel("ROLLBACK TO a");
}
