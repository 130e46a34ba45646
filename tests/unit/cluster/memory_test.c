/* Rules E1 to E5: more data than memory. */
#include "partition/segment.h"
#include "tests/sim/ballast.h"
#include "tests/unit/cluster/rig.h"

#define LIMIT_BYTES (32 * KIB)
#define KEYS 600 /* Of ballast: about 80 KB in memory, and 10 KB a segment. */
#define FETCHED "single keys are fetched from an unloaded segment"
#define LOADED "an unloaded segment is loaded whole"

TestSuite(memory, .timeout = RIG_TIMEOUT_S);

static struct rig *limited_node(uint64_t seed) {
    struct cluster_options options = cluster_small_options(seed, 1);
    options.tuning.memory_limit_bytes = LIMIT_BYTES;
    options.tuning.idle_transaction_ms = 600000;
    struct rig *rig = rig_with(&options);
    ballast_load(rig->cluster, KEYS);
    return rig;
}

/* No node can keep even one segment, and nothing is refused. */
static struct rig *cramped_cluster(uint64_t seed) {
    struct cluster_options options = cluster_small_options(seed, 3);
    options.tuning.memory_limit_bytes = 4 * KIB;
    options.tuning.memory_slack_bytes = MIB;
    struct rig *rig = rig_with(&options);
    ballast_load(rig->cluster, KEYS);
    return rig;
}

static uint64_t figure(struct rig *rig, size_t node, const char *name) {
    const char *line = strstr(ASK(rig, node, "INFO redoubt"), name);
    cr_assert_not_null(line);
    return strtoull(line + strlen(name) + 1, NULL, 10);
}

static uint64_t reads_of_disk(const struct rig *rig) {
    return world_reached(rig->world, FETCHED) + world_reached(rig->world, LOADED);
}

/* Pushes more than fits through the segment of {t}, so that it is unloaded. */
static void crowd_out(struct rig *rig) {
    struct client *client = client_new(rig->cluster, 0);
    EXPECT(rig, client_ask(client, "SELECT 5"), "OK");
    EXPECT(rig, client_ask(client, "SETRANGE {t}filler 3000 x"), "3001");
    for (size_t round = 0; round < 3; round++) {
        cluster_run(rig->cluster, 2500);
        EXPECT(rig, client_ask(client, "SELECT 2"), "OK");
        for (size_t i = 0; i < KEYS; i++) {
            char key[24];
            snprintf(key, sizeof key, "ballast%zu", i);
            if (key_segment(slice_of(key), 8) != key_segment(SLICE("t"), 8))
                client_ask(client, "STRLEN %s", key);
        }
    }
    client_free(client);
}

static void finish_with_data(struct rig *rig) {
    rig_black_out(rig);
    ballast_check(rig->cluster, KEYS);
    rig_finish(rig);
}

Test(memory, e1_a_restart_recovers_within_the_limit_and_all_reads_back) {
    struct rig *rig = limited_node(1);
    rig_black_out(rig);
    cr_assert_gt(figure(rig, 0, "segments_unloaded"), 3);
    cr_assert_leq(figure(rig, 0, "memory_counted_bytes"), LIMIT_BYTES);
    ballast_check(rig->cluster, KEYS);
    cr_assert_leq(figure(rig, 0, "memory_counted_bytes"), LIMIT_BYTES);
    EXPECT_REACHED(rig, FETCHED);
    rig_finish(rig);
}

Test(memory, t6_counting_and_flushing_load_nothing) {
    struct rig *rig = limited_node(2);
    rig_black_out(rig);
    uint64_t reads = reads_of_disk(rig);
    EXPECT(rig, ASK(rig, 0, "SELECT 2\nDBSIZE"), "600");
    EXPECT(rig, ASK(rig, 0, "BEGIN\nFLUSHDB\nDBSIZE"), "0");
    EXPECT(rig, ASK(rig, 0, "ROLLBACK\nMULTI\nDBSIZE\nEXEC"), "[600]");
    EXPECT(rig, ASK(rig, 0, "FLUSHALL\nDBSIZE"), "0");
    cr_assert_eq(reads_of_disk(rig), reads);
    cr_assert_eq(figure(rig, 0, "segments_unloaded"), 0);
    rig_black_out(rig);
    EXPECT(rig, ASK(rig, 0, "SELECT 2\nDBSIZE"), "0");
    rig_finish(rig);
}

Test(memory, e3_listing_and_checkpoints_load_one_segment_after_another) {
    struct rig *rig = limited_node(3);
    EXPECT(rig, ASK(rig, 0, "SELECT 2\nKEYS ballast599"), "[ballast599]");
    for (size_t i = 0; i < 20; i++) EXPECT_START(rig, ASK(rig, 0, "RANDOMKEY"), "ballast");
    EXPECT(rig, ASK(rig, 0, "SCAN 0 MATCH ballast77 COUNT 1000"), "[0, [ballast77]]");
    EXPECT(rig, ASK(rig, 0, "REDOUBT CHECKPOINT"), "OK");
    EXPECT_REACHED(rig, "a segment is loaded for its checkpoint");
    EXPECT_START(rig, ASK(rig, 0, "MULTI\nKEYS *\nEXEC"),
                 "-OOM command not allowed: a transaction or script may list");
    finish_with_data(rig);
}

Test(memory, e2_open_changes_and_watches_outlast_an_unloading) {
    struct rig *rig = limited_node(4);
    struct client *open = client_new(rig->cluster, 0), *calm = client_new(rig->cluster, 0);
    struct client *flushed = client_new(rig->cluster, 0);
    EXPECT(rig, ASK(rig, 0, "MSET {t}a 1 {t}b 2 {t}c 3 {t}d 4"), "OK");
    EXPECT(rig, client_ask(open, "BEGIN\nINCR {t}a\nSAVEPOINT s\nDEL {t}b"), "1");
    EXPECT(rig, client_ask(calm, "WATCH {t}c"), "OK");
    EXPECT(rig, client_ask(flushed, "WATCH {t}d"), "OK");
    crowd_out(rig);
    EXPECT_REACHED(rig, "a locked segment is unloaded");
    EXPECT(rig, client_ask(open, "ROLLBACK TO s\nINCR {t}a\nCOMMIT\nMGET {t}a {t}b"), "[3, 2]");
    EXPECT(rig, client_ask(calm, "MULTI\nINCR {t}c\nEXEC"), "[4]");
    crowd_out(rig);
    EXPECT(rig, ASK(rig, 0, "FLUSHDB"), "OK");
    EXPECT(rig, client_ask(flushed, "MULTI\nSET {t}d 5\nEXEC"), "nil");
    client_free(open);
    client_free(calm);
    client_free(flushed);
    finish_with_data(rig);
}

Test(memory, e3_unloaded_keys_expire_whether_or_not_they_are_read) {
    struct rig *rig = limited_node(5);
    EXPECT(rig, ASK(rig, 0, "SET {t}read 1 EX 30\nSET {t}unread 1 EX 60\nSET {t}stays 1"), "OK");
    crowd_out(rig);
    machine_jump_wall(rig_machine(rig, 0), 30000);
    EXPECT(rig, ASK(rig, 0, "GET {t}read"), "nil");
    crowd_out(rig);
    machine_jump_wall(rig_machine(rig, 0), 30000);
    cluster_run(rig->cluster, 10000);
    EXPECT(rig, ASK(rig, 0, "DBSIZE"), "1");
    EXPECT_REACHED(rig, "a segment is loaded for its expired keys");
    finish_with_data(rig);
}

Test(memory, e3_blocked_commands_and_scripts_see_unloaded_keys) {
    struct rig *rig = limited_node(6);
    struct client *popper = client_new(rig->cluster, 0), *reader = client_new(rig->cluster, 0);
    EXPECT(rig, ASK(rig, 0, "RPUSH {t}full x\nSET {t}n 41\nXADD {t}s 1-1 f v"), "1-1");
    client_send(popper, "BLPOP {t}empty 0");
    client_send(reader, "XREAD BLOCK 0 STREAMS {t}s $");
    crowd_out(rig);
    uint64_t reads = reads_of_disk(rig);
    EXPECT(rig, ASK(rig, 0, "BLMOVE {t}full {t}empty LEFT LEFT 0"), "x");
    cr_assert_gt(reads_of_disk(rig), reads);
    EXPECT(rig, client_wait(popper, 1000), "[{t}empty, x]");
    EXPECT(rig, ASK(rig, 0, "XADD {t}s 2-1 g w"), "2-1");
    EXPECT(rig, client_wait(reader, 1000), "[[{t}s, [[2-1, [g, w]]]]]");
    crowd_out(rig);
    EXPECT(rig, ASK(rig, 0, "EVAL return(redis.call('incr',KEYS[1])) 1 {t}n"), "42");
    client_free(popper);
    client_free(reader);
    finish_with_data(rig);
}

Test(memory, e4_requests_over_all_segments_all_finish_although_together_they_do_not_fit) {
    struct rig *rig = cramped_cluster(7);
    struct client *clients[12];
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < 12; i++) {
            struct buf line = {0};
            buf_printf(&line, "MSET");
            for (size_t key = 0; key < 16; key++) buf_printf(&line, " k%zu-%zu %0300zu", i, key, round);
            buf_printf(&line, "\n");
            clients[i] = client_new(rig->cluster, i % 3);
            client_send_lines(clients[i], buf_slice(&line));
            buf_free(&line);
        }
        for (size_t i = 0; i < 12; i++) {
            EXPECT(rig, client_wait(clients[i], 10000), "OK");
            client_free(clients[i]);
        }
    }
    EXPECT_REACHED(rig, FETCHED);
    finish_with_data(rig);
}

Test(memory, e5_a_segment_that_outgrows_its_share_refuses_growth_and_takes_deletes) {
    struct rig *rig = limited_node(8);
    EXPECT(rig, ASK(rig, 0, "SETRANGE {t}a 3000 x"), "3001");
    EXPECT_START(rig, ASK(rig, 0, "SETRANGE {t}b 4000 x"), "-OOM command not allowed: the key's segment");
    EXPECT(rig, ASK(rig, 0, "EXISTS {t}b"), "0");
    EXPECT(rig, ASK(rig, 0, "SET {t}small 1\nSETRANGE {t}b 4000 x\nGET {t}small"), "1");
    EXPECT(rig, ASK(rig, 0, "DEL {t}a\nSETRANGE {t}b 4000 x"), "4001");
    finish_with_data(rig);
}

Test(memory, e5_a_key_that_outgrows_its_share_can_still_shrink) {
    struct cluster_options options = cluster_small_options(11, 1);
    options.tuning.memory_limit_bytes = LIMIT_BYTES;
    struct rig *rig = rig_with(&options);
    EXPECT(rig, ASK(rig, 0, "RPUSH list %03000d %03000d", 1, 2), "2");
    EXPECT_START(rig, ASK(rig, 0, "RPUSH list %03000d", 3), "-OOM command not allowed: one key");
    EXPECT(rig, ASK(rig, 0, "LTRIM list 1 1\nRPUSH list %03000d", 3), "2");
    rig_finish(rig);
}

Test(memory, e5_open_transactions_that_fill_the_memory_get_writes_refused_until_they_end) {
    struct rig *rig = limited_node(9);
    struct client *holders[8];
    EXPECT(rig, ASK(rig, 0, "SET old 1"), "OK");
    size_t count = 0;
    do {
        cr_assert_lt(count, 8);
        holders[count] = client_new(rig->cluster, 0);
        EXPECT(rig, client_ask(holders[count], "BEGIN\nSET held%zu %03000d", count, 0), "OK");
        count++;
        cluster_run(rig->cluster, 200);
    } while (strcmp(ASK(rig, 0, "SET new 1"), "OK") == 0);
    EXPECT_START(rig, ASK(rig, 0, "SET new 1"), "-OOM command not allowed: open transactions");
    EXPECT(rig, ASK(rig, 0, "GET old"), "1");
    EXPECT(rig, ASK(rig, 0, "DEL old"), "1");
    for (size_t i = 0; i < count; i++) {
        EXPECT(rig, client_ask(holders[i], "COMMIT"), "OK");
        client_free(holders[i]);
    }
    EXPECT(rig, ASK(rig, 0, "SET new 1"), "OK");
    finish_with_data(rig);
}

Test(memory, e3_an_unloaded_segment_whose_copy_is_damaged_comes_back_from_a_replica) {
    struct rig *rig = cramped_cluster(10);
    EXPECT(rig, ASK(rig, 0, "REDOUBT CHECKPOINT"), "OK");
    rig_settle(rig);
    cr_assert_gt(rig_damage(rig, 1, "image"), 0);
    ballast_check(rig->cluster, KEYS);
    EXPECT_REACHED(rig, "an unloaded segment's copy turns out to be unreadable");
    finish_with_data(rig);
}

static struct rig *empty_node(uint64_t seed, size_t limit_bytes, size_t slack_bytes) {
    struct cluster_options options = cluster_small_options(seed, 1);
    options.segment_count = 4; /* So that all can be checkpointed at once. */
    options.tuning.memory_limit_bytes = limit_bytes;
    options.tuning.memory_slack_bytes = slack_bytes;
    options.tuning.idle_transaction_ms = 600000;
    return rig_with(&options);
}

/* An open transaction that takes about 27 KB, outside the segment of {t}. */
static struct client *hold_memory(struct rig *rig) {
    struct client *holder = client_new(rig->cluster, 0);
    cr_assert_neq(key_segment(SLICE("u"), 4), key_segment(SLICE("t"), 4));
    EXPECT(rig, client_ask(holder, "BEGIN"), "OK");
    for (size_t i = 0; i < 3; i++) EXPECT(rig, client_ask(holder, "SET {u}%zu %03000d", i, 0), "OK");
    cluster_run(rig->cluster, 100);
    return holder;
}

/* With some number of calls, the wound falls in the last pass of a turn, just before the evictor runs. */
Test(memory, e4_a_transaction_that_is_wounded_between_requests_waits_for_no_keys) {
    struct cluster_options options = cluster_small_options(12, 3);
    options.tuning.memory_limit_bytes = LIMIT_BYTES;
    struct rig *rig = rig_with(&options);
    const char *gate = rig->keys[0][0], *prize = rig->keys[0][1];
    struct client *script = client_new(rig->cluster, 0);
    for (size_t calls = 0; calls < 8; calls++) {
        struct client *young = client_new(rig->cluster, 0);
        EXPECT(rig, ASK(rig, 1, "BEGIN\nSET %s 1", gate), "OK");
        cluster_run(rig->cluster, 5);
        struct buf line = {0};
        buf_printf(&line, "EVAL redis.call('get','%s');", gate);
        for (size_t i = 0; i < calls; i++) buf_printf(&line, "redis.call('set','%s',2);", gate);
        buf_printf(&line, "return(redis.call('set','%s',2)) 0\n", prize);
        client_send_lines(script, buf_slice(&line));
        buf_free(&line);
        cluster_run(rig->cluster, 5);
        EXPECT(rig, client_ask(young, "BEGIN\nSET %s 1", prize), "OK");
        EXPECT(rig, ASK(rig, 1, "ROLLBACK"), "OK");
        EXPECT(rig, client_wait(script, 1000), "OK");
        EXPECT_START(rig, client_ask(young, "COMMIT"), "-");
        client_free(young);
    }
    EXPECT_REACHED(rig, "a wounded transaction rolls back");
    client_free(script);
    rig_finish(rig);
}

Test(memory, e3_damage_in_files_that_a_checkpoint_is_replacing_loses_nothing) {
    struct rig *rig = empty_node(13, LIMIT_BYTES, MIB);
    struct client *saver = client_new(rig->cluster, 0), *reader = client_new(rig->cluster, 0);
    EXPECT(rig, ASK(rig, 0, "SETRANGE {t}a 7000 x\nREDOUBT CHECKPOINT\nSET {t}b 1"), "OK");
    cr_assert_gt(rig_damage(rig, 0, "image"), 0);
    disk_hang(rig_machine(rig, 0), true);
    client_send(saver, "REDOUBT CHECKPOINT");
    cluster_run(rig->cluster, 20);
    struct client *holder = hold_memory(rig);
    cr_assert_eq(figure(rig, 0, "segments_unloaded"), 1);
    client_send(reader, "STRLEN {t}a");
    cluster_run(rig->cluster, 100);
    disk_hang(rig_machine(rig, 0), false);
    EXPECT(rig, client_wait(reader, 5000), "7001");
    EXPECT(rig, client_wait(saver, 5000), "OK");
    client_free(holder);
    client_free(saver);
    client_free(reader);
    rig_finish(rig);
}

Test(memory, e3_a_segment_that_cannot_stay_is_loaded_once_for_a_listing) {
    struct rig *rig = empty_node(14, 4 * KIB, MIB);
    EXPECT(rig, ASK(rig, 0, "SETRANGE {t}a 7000 x"), "7001");
    cluster_run(rig->cluster, 100);
    EXPECT(rig, ASK(rig, 0, "SCAN 0 COUNT 1000"), "[0, [{t}a]]");
    cluster_run(rig->cluster, 2000);
    cr_assert_eq(world_reached(rig->world, LOADED), 1);
    rig_finish(rig);
}

Test(memory, e3_a_segment_that_cannot_stay_is_loaded_once_for_its_expired_keys) {
    struct rig *rig = empty_node(15, 4 * KIB, MIB);
    EXPECT(rig, ASK(rig, 0, "SETRANGE {t}a 7000 x\nMULTI"), "OK");
    for (size_t i = 0; i < 600; i++) EXPECT(rig, ASK(rig, 0, "SET {t}%zu 1 EX 5", i), "QUEUED");
    EXPECT_START(rig, ASK(rig, 0, "EXEC"), "[OK");
    cluster_run(rig->cluster, 1000);
    uint64_t loads = world_reached(rig->world, LOADED);
    cluster_run(rig->cluster, 7000);
    EXPECT(rig, ASK(rig, 0, "DBSIZE"), "1");
    cr_assert_eq(world_reached(rig->world, LOADED), loads + 1);
    cr_assert_eq(figure(rig, 0, "segments_unloaded"), 1);
    rig_finish(rig);
}

Test(memory, e5_a_key_counts_once_however_many_steps_use_it) {
    struct rig *rig = empty_node(16, LIMIT_BYTES, 0);
    EXPECT(rig, ASK(rig, 0, "SETRANGE {t}cold 7000 x\nBEGIN\nSETRANGE {t}big 2000 x"), "2001");
    struct client *holder = hold_memory(rig);
    cr_assert_eq(figure(rig, 0, "segments_unloaded"), 1);
    const char *five = "{t}big {t}big {t}big {t}big {t}big";
    EXPECT(rig, ASK(rig, 0, "EXISTS %s %s {t}cold", five, five), "11");
    client_free(holder);
    rig_finish(rig);
}

Test(memory, e5_a_reload_that_passes_the_limit_gets_no_write_refused) {
    struct rig *rig = empty_node(17, LIMIT_BYTES, 0);
    struct client *lister = client_new(rig->cluster, 0);
    EXPECT(rig, ASK(rig, 0, "SETRANGE {t}a 7000 x\nSETRANGE {t}b 7000 x\nREDOUBT CHECKPOINT"), "OK");
    struct client *holder = hold_memory(rig);
    world_options(rig->world)->disk_us = 50000;
    client_send(lister, "KEYS {t}a");
    cluster_run(rig->cluster, 2);
    cr_assert_gt(figure(rig, 0, "memory_counted_bytes"), LIMIT_BYTES);
    EXPECT(rig, ASK(rig, 0, "SET {u}small 1"), "OK");
    EXPECT(rig, client_wait(lister, 5000), "[{t}a]");
    client_free(holder);
    client_free(lister);
    rig_finish(rig);
}

Test(memory, e5_rolling_back_to_a_savepoint_gives_back_what_the_undo_took) {
    struct rig *rig = empty_node(18, LIMIT_BYTES, 0);
    EXPECT(rig, ASK(rig, 0, "SETRANGE big 3000 x\nBEGIN\nSAVEPOINT s"), "OK");
    for (size_t i = 0; i < 20; i++) {
        EXPECT(rig, ASK(rig, 0, "DEL big"), "1");
        EXPECT(rig, ASK(rig, 0, "ROLLBACK TO s"), "OK");
    }
    EXPECT(rig, ASK(rig, 0, "SET small 1\nCOMMIT\nSTRLEN big"), "3001");
    rig_finish(rig);
}
