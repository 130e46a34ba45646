/* Scripts on several nodes: the rules of node/scripts/runner.h, and what the nodes know of each other's.
 * Tabs part a script's words, because a space would end it. */
#include "tests/unit/cluster/rig.h"

#include <stdlib.h>
#include <string.h>

#define SHA_OF_ONE "930269f31393d0be681588b6ab08dccee7d6bb67" /* return(1) */
#define SHA_OF_TWO "572625a1039fb30b308c236ab7091a2bd7724d22"

TestSuite(scripts, .timeout = RIG_TIMEOUT_S);

static struct rig *rig_with_limit(uint32_t script_ms) {
    struct cluster_options options = cluster_small_options(1, 3);
    options.tuning.script_ms = script_ms;
    return rig_with(&options);
}

Test(scripts, transfers_that_depend_on_what_they_read_keep_the_total_through_a_crash) {
    enum {
        TELLERS = 12,
        TRANSFERS = 10
    };
    struct rig *rig = rig_new(3, 1);
    ASK(rig, 0, "MSET %s 4 %s 4 %s 4", rig->keys[0][0], rig->keys[1][0], rig->keys[2][0]);
    struct client *tellers[TELLERS];
    for (size_t i = 0; i < TELLERS; i++) {
        tellers[i] = client_new(rig->cluster, i % 2 == 0 ? rig->second : rig->third);
        for (size_t j = 0; j < TRANSFERS; j++) {
            client_send(
                tellers[i],
                "EVAL local\ta,b=redis.call('get',ARGV[1]),redis.call('get',ARGV[2])if\ta=='0'then\t"
                "return\t0\tend\tredis.call('set',ARGV[1],a-1)redis.call('set',ARGV[2],b+1)return\t1 0 %s %s",
                rig->keys[(i + j) % 3][0], rig->keys[(i + j + 1 + i / 6) % 3][0]);
        }
    }
    rig_run_us(rig, 30000);
    machine_crash(rig_machine(rig, rig->leader), CRASH_KILL);
    long moved = 0;
    for (size_t i = 0; i < TELLERS; i++) {
        for (size_t j = 0; j < TRANSFERS; j++) moved += strcmp(client_wait(tellers[i], 20000), "1") == 0;
        client_free(tellers[i]);
    }
    cr_assert_gt(moved, TELLERS * TRANSFERS / 4);
    EXPECT_REACHED(rig, "a script starts over");
    long total = 0;
    for (size_t i = 0; i < 3; i++) {
        long balance = strtol(rig_insist(rig, rig->second, "GET %s", rig->keys[i][0]), NULL, 10);
        cr_assert_geq(balance, 0);
        total += balance;
    }
    cr_assert_eq(total, 12);
    rig_finish(rig);
}

Test(scripts, an_error_keeps_the_writes_before_it_and_a_limit_undoes_all_of_the_transaction) {
    struct rig *rig = rig_with_limit(20);
    const char *a = rig->keys[1][0], *b = rig->keys[2][0];
    const char *endless = "redis.call('incr',ARGV[1])while\ttrue\tdo\tpcall(redis.call,'incr',ARGV[2])end";
    EXPECT_START(rig, ASK(rig, 0, "EVAL redis.call('incr',ARGV[1])error('late') 0 %s", a),
                 "-ERR user_script:1");
    EXPECT(rig, ASK(rig, 0, "EVAL %s 0 %s %s", endless, a, b),
           "-ERR rolled back: the script passed its time limit of 20 ms");
    EXPECT_START(rig, ASK(rig, 0, "MULTI\nINCR %s\nEVAL %s 0 %s %s\nEXEC", a, endless, a, b),
                 "-ERR rolled back");
    EXPECT_START(rig, ASK(rig, 0, "BEGIN\nINCR %s\nEVAL %s 0 %s %s\nCOMMIT", a, endless, a, b), "-ABORTED");
    EXPECT(rig, ASK(rig, 0, "BEGIN\nINCR %s\nEVAL return\tredis.call('incr',ARGV[1]) 0 %s", a, a), "3");
    EXPECT(rig, ASK(rig, 0, "ROLLBACK\nMGET %s %s", a, b), "[1, nil]");
    EXPECT(rig,
           ASK(rig, 0,
               "BEGIN\nEVAL redis.call('incr',ARGV[1]) 0 %s\nSAVEPOINT s\n"
               "EVAL redis.call('mset',ARGV[1],7,ARGV[2],7) 0 %s %s\nROLLBACK TO s\nCOMMIT\nMGET %s %s",
               a, a, b, a, b),
           "[2, nil]");
    rig_finish(rig);
}

Test(scripts, a_long_script_that_is_wounded_late_has_the_time_to_do_it_all_again) {
    struct rig *rig = rig_with_limit(10000);
    const char *key = rig->keys[1][0];
    struct client *elder = rig_client(rig, 2);
    EXPECT(rig, client_ask(elder, "BEGIN"), "OK");
    rig_run_us(rig, 100000);
    client_send(
        rig_client(rig, 0),
        "EVAL local\tn,t=redis.call('incr',ARGV[1]),redis.call('time')[1]repeat\tredis.call('get',ARGV[2])"
        "until\tredis.call('time')[1]-t>=4\treturn\tn 0 %s %s",
        key, rig->keys[2][0]);
    rig_run_us(rig, 2900000);
    EXPECT(rig, client_ask(elder, "INCR %s\nCOMMIT", key), "OK");
    EXPECT(rig, client_wait(rig_client(rig, 0), 10000), "2");
    rig_finish(rig);
}

Test(scripts, a_transaction_that_starts_over_does_not_see_its_own_later_flush_or_load) {
    struct rig *rig = rig_new(3, 1);
    const char *first = rig->keys[1][0], *second = rig->keys[2][0];
    EXPECT(rig, ASK(rig, 0, "SCRIPT LOAD return(1)"), SHA_OF_ONE);
    struct client *elder = rig_client(rig, 2), *younger = rig_client(rig, 0);
    EXPECT(rig, client_ask(elder, "BEGIN\nINCR %s", second), "1");
    rig_run_us(rig, 100000);
    client_send(younger,
                "MULTI\nEVALSHA " SHA_OF_ONE " 0\nSCRIPT EXISTS " SHA_OF_ONE " " SHA_OF_TWO
                "\nSCRIPT FLUSH\nSCRIPT LOAD return(2)\n"
                "EVAL redis.call('incr',ARGV[1])return\tredis.call('incr',ARGV[2]) 0 %s %s\nEXEC",
                first, second);
    rig_run_us(rig, 200000);
    EXPECT(rig, client_ask(elder, "INCR %s\nCOMMIT", first), "OK");
    for (int queued = 0; queued < 6; queued++) client_wait(younger, 10000);
    EXPECT(rig, client_wait(younger, 10000), "[1, [1, 0], OK, " SHA_OF_TWO ", 2]");
    EXPECT_REACHED(rig, "a script starts over");
    EXPECT(rig, ASK(rig, 1, "SCRIPT EXISTS " SHA_OF_ONE " " SHA_OF_TWO), "[0, 1]");
    rig_finish(rig);
}

Test(scripts, a_loaded_script_outlives_the_node_that_took_it_until_it_is_flushed) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 0, "SCRIPT LOAD return(1)"), SHA_OF_ONE);
    machine_crash(rig_machine(rig, 0), CRASH_KILL);
    EXPECT(rig, rig_insist(rig, 1, "EVALSHA " SHA_OF_ONE " 0"), "1");
    cr_assert_eq(world_reached(rig->world, "a node gets a script from another"), 0);
    EXPECT(rig, ASK(rig, 1, "EVAL return(2) 0"), "2");
    rig_settle(rig);
    EXPECT(rig, ASK(rig, 0, "SCRIPT EXISTS " SHA_OF_ONE " " SHA_OF_TWO), "[1, 1]");
    EXPECT(rig, ASK(rig, 0, "EVALSHA " SHA_OF_TWO " 0"), "2");
    EXPECT_REACHED(rig, "a node gets a script from another");
    EXPECT(rig, ASK(rig, 2, "SCRIPT FLUSH"), "OK");
    EXPECT_START(rig, ASK(rig, 0, "EVALSHA " SHA_OF_ONE " 0"), "-NOSCRIPT ");
    rig_finish(rig);
}

Test(scripts, loaded_scripts_outlast_a_restart_of_each_node_in_turn) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 0, "SCRIPT FLUSH\nSCRIPT LOAD return(1)\nSCRIPT LOAD return(2)"), SHA_OF_TWO);
    for (size_t i = 0; i < 3; i++) {
        machine_crash(rig_machine(rig, i), CRASH_KILL);
        rig_settle(rig);
    }
    EXPECT(rig, ASK(rig, 0, "SCRIPT EXISTS " SHA_OF_ONE " " SHA_OF_TWO), "[1, 1]");
    rig_finish(rig);
}

Test(scripts, a_node_that_joins_gets_the_loaded_scripts) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 0, "SCRIPT LOAD return(1)"), SHA_OF_ONE);
    size_t newcomer = cluster_add(rig->cluster, 0);
    rig_settle(rig);
    for (size_t i = 0; i < 3; i++) machine_crash(rig_machine(rig, i), CRASH_KILL);
    rig_settle(rig);
    EXPECT(rig, ASK(rig, newcomer, "EVALSHA " SHA_OF_ONE " 0"), "1");
    rig_finish(rig);
}

Test(scripts, a_node_that_was_cut_off_learns_of_the_flush_and_the_load_that_it_missed) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 0, "SCRIPT LOAD return(1)"), SHA_OF_ONE);
    cluster_isolate(rig->cluster, rig->second, true);
    EXPECT(rig, ASK(rig, rig->third, "SCRIPT FLUSH"), "OK");
    EXPECT(rig, ASK(rig, rig->third, "SCRIPT LOAD return(2)"), SHA_OF_TWO);
    network_reset(rig_machine(rig, rig->second), rig_machine(rig, rig->third));
    rig_settle(rig);
    for (size_t i = 0; i < 3; i++) {
        EXPECT(rig, ASK(rig, i, "SCRIPT EXISTS " SHA_OF_ONE " " SHA_OF_TWO), "[0, 1]");
    }
    EXPECT_REACHED(rig, "a node learns of a flush of scripts that it missed");
    rig_finish(rig);
}

/* A simulated clock stands still while a node works, so a pause stands for the work. */
static void expect_to_survive_a_stall(struct rig *rig, size_t node, uint64_t stall_us) {
    uint64_t epoch = rig_segment(rig, rig->keys[node][0]).epoch;
    machine_pause(rig_machine(rig, node), true);
    rig_run_us(rig, stall_us);
    cr_assert_eq(rig_segment(rig, rig->keys[node][0]).epoch, epoch);
    machine_pause(rig_machine(rig, node), false);
}

Test(scripts, an_owner_that_is_slow_to_undo_a_long_script_is_not_fenced) {
    struct rig *rig = rig_with_limit(200);
    EXPECT_START(rig,
                 ASK(rig, rig->third,
                     "EVAL for\ti=1,5\tdo\tredis.call('set',KEYS[1],('x'):rep(1e6))end\t"
                     "while\ttrue\tdo\tredis.call('strlen',KEYS[1])end 1 %s",
                     rig->keys[rig->second][0]),
                 "-ERR rolled back");
    rig_run_us(rig, 20000);
    expect_to_survive_a_stall(rig, rig->second, 800000);
    rig_finish(rig);
}

Test(scripts, a_node_whose_script_stalls_on_a_large_value_is_not_fenced) {
    struct rig *rig = rig_with_limit(200);
    client_send(rig_client(rig, rig->second),
                "EVAL local\ts=('x'):rep(2e7)while\ttrue\tdo\tredis.call('strlen',KEYS[1])end 1 %s",
                rig->keys[rig->third][0]);
    rig_run_us(rig, 50000);
    expect_to_survive_a_stall(rig, rig->second, 800000);
    rig_finish(rig);
}

Test(scripts, a_node_whose_script_stalls_on_rehashing_a_table_is_not_fenced) {
    struct rig *rig = rig_with_limit(10000);
    EXPECT(rig, ASK(rig, rig->second, "EVAL local\tt={}for\ti=1,32769\tdo\tt[-i]=1\tend\treturn\t1 0"), "1");
    expect_to_survive_a_stall(rig, rig->second, 4000000);
    rig_finish(rig);
}
