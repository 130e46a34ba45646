/* Rules M1 to M8: transactions over several owners. */
#include "tests/unit/cluster/rig.h"

TestSuite(owners, .timeout = RIG_TIMEOUT_S);

#define TRANSFER "MULTI\nDECRBY %s 10\nINCRBY %s 10\nEXEC"
#define BEFORE "[100, 100]"
#define AFTER "[90, 110]"

struct bank {
    struct rig *rig;
    const char *from, *to;
};

/* Five nodes: the front, both owners and the leader all differ. */
enum role {
    ROLE_LEADER,
    ROLE_FRONT,
    ROLE_PAYER,
    ROLE_PAYEE,
    ROLE_BYSTANDER,
};

static size_t node_as(const struct bank *bank, enum role role) {
    return (bank->rig->leader + role) % 5;
}

static struct bank bank_new(uint64_t seed) {
    struct cluster_options options = cluster_small_options(seed, 5);
    options.segment_count = 5 * RIG_KEYS;
    options.tuning.snapshot_entries = 8;
    struct bank bank = {.rig = rig_with(&options)};
    bank.from = bank.rig->keys[node_as(&bank, ROLE_PAYER)][0];
    bank.to = bank.rig->keys[node_as(&bank, ROLE_PAYEE)][0];
    EXPECT(bank.rig, ASK(bank.rig, node_as(&bank, ROLE_FRONT), "MSET %s 100 %s 100", bank.from, bank.to),
           "OK");
    return bank;
}

static struct client *start_transfer(const struct bank *bank) {
    struct client *client = rig_client(bank->rig, node_as(bank, ROLE_FRONT));
    client_send(client, TRANSFER, bank->from, bank->to);
    return client;
}

static const char *transfer_reply(struct client *client) {
    for (int i = 0; i < 3; i++) client_wait(client, 100);
    return client_wait(client, 3000);
}

static const char *balances(const struct bank *bank) {
    return rig_insist(bank->rig, node_as(bank, ROLE_BYSTANDER), "MGET %s %s", bank->from, bank->to);
}

/* Without that node, and again from the disks, the balances agree with whatever the client was told. */
static void crash_throughout_a_transfer(enum role role) {
    for (uint64_t after_us = 0; after_us < 8000; after_us += 500) {
        struct bank bank = bank_new(after_us);
        struct client *client = start_transfer(&bank);
        rig_run_us(bank.rig, after_us);
        machine_crash(rig_machine(bank.rig, node_as(&bank, role)), CRASH_POWER);
        const char *reply = transfer_reply(client);
        bool refused = starts_with(reply, "-ERR unavailable");
        bool done = strcmp(reply, AFTER) == 0 || (!refused && strcmp(balances(&bank), AFTER) == 0);
        EXPECT(bank.rig, balances(&bank), done ? AFTER : BEFORE);
        rig_black_out(bank.rig);
        EXPECT(bank.rig, balances(&bank), done ? AFTER : BEFORE);
        rig_finish(bank.rig);
    }
}

Test(owners, p2_a_transfer_is_whole_whenever_the_front_dies) {
    crash_throughout_a_transfer(ROLE_FRONT);
}

Test(owners, p2_a_transfer_is_whole_whenever_a_participant_dies) {
    crash_throughout_a_transfer(ROLE_PAYEE);
}

Test(owners, p2_a_transfer_is_whole_whenever_the_leader_dies) {
    crash_throughout_a_transfer(ROLE_LEADER);
}

Test(owners, m1_a_participant_that_restarts_in_between_does_its_part_once) {
    for (uint64_t after_us = 0; after_us < 6000; after_us += 400) {
        struct bank bank = bank_new(after_us);
        struct client *client = start_transfer(&bank);
        rig_run_us(bank.rig, after_us);
        machine_crash(rig_machine(bank.rig, node_as(&bank, ROLE_PAYEE)), CRASH_KILL);
        cluster_start_all(bank.rig->cluster);
        EXPECT(bank.rig, transfer_reply(client), AFTER);
        EXPECT(bank.rig, balances(&bank), AFTER);
        rig_finish(bank.rig);
    }
}

Test(owners, m2_a_participant_that_only_reads_holds_its_key_until_the_commit) {
    struct bank bank = bank_new(1);
    struct rig *rig = bank.rig;
    struct client *writer = rig_client(rig, node_as(&bank, ROLE_BYSTANDER));
    machine_pause(rig_machine(rig, node_as(&bank, ROLE_PAYEE)), true);
    struct client *client = rig_client(rig, node_as(&bank, ROLE_FRONT));
    client_send(client, "MULTI\nGET %s\nINCR %s\nEXEC", bank.from, bank.to);
    cluster_run(rig->cluster, 30);
    client_send(writer, "SET %s 0", bank.from);
    EXPECT(rig, client_wait(writer, 100), REPLY_NONE);
    machine_pause(rig_machine(rig, node_as(&bank, ROLE_PAYEE)), false);
    EXPECT(rig, transfer_reply(client), "[100, 101]");
    EXPECT(rig, client_wait(writer, 1000), "OK");
    rig_finish(rig);
}

/* The payer has voted. The payee has heard nothing, and never will. */
static struct bank bank_with_half_a_transfer(void) {
    struct bank bank = bank_new(1);
    struct machine *front = rig_machine(bank.rig, node_as(&bank, ROLE_FRONT));
    network_cut(front, rig_machine(bank.rig, node_as(&bank, ROLE_PAYEE)), true);
    start_transfer(&bank);
    cluster_run(bank.rig->cluster, 50);
    cr_assert_eq(node_probe(bank.rig->cluster->nodes[bank.rig->leader].node).ledger_transactions, 1);
    return bank;
}

static void lose_front(const struct bank *bank) {
    struct machine *front = rig_machine(bank->rig, node_as(bank, ROLE_FRONT));
    machine_crash(front, CRASH_POWER);
    network_reset(front, rig_machine(bank->rig, node_as(bank, ROLE_PAYEE)));
}

Test(owners, m3_a_participant_that_voted_gets_its_key_back_when_the_front_dies) {
    struct bank bank = bank_with_half_a_transfer();
    lose_front(&bank);
    EXPECT(bank.rig, balances(&bank), BEFORE);
    rig_finish(bank.rig);
}

Test(owners, m3_a_participant_rolls_back_when_its_front_is_silent_though_not_fenced) {
    struct cluster_options options = cluster_small_options(1, 3);
    options.tuning.lease_ms = 20000;
    options.tuning.idle_transaction_ms = 200;
    struct rig *rig = rig_with(&options);
    const char *key = rig->keys[rig->third][0];
    EXPECT(rig, ASK(rig, rig->second, "SET %s old\nBEGIN\nSET %s new", key, key), "OK");
    machine_pause(rig_machine(rig, rig->second), true);
    EXPECT(rig, rig_insist(rig, rig->leader, "GET %s", key), "old");
    EXPECT_REACHED(rig, "a participant rolls back because its front is silent");
    machine_pause(rig_machine(rig, rig->second), false);
    EXPECT_START(rig, ASK(rig, rig->second, "COMMIT"), "-ABORTED");
    EXPECT(rig, ASK(rig, rig->second, "GET %s", key), "old");
    rig_finish(rig);
}

Test(owners, m4_an_abort_holds_after_the_ledger_has_forgotten_it) {
    struct bank bank = bank_with_half_a_transfer();
    lose_front(&bank);
    rig_settle(bank.rig);
    rig_black_out(bank.rig);
    EXPECT(bank.rig, balances(&bank), BEFORE);
    rig_finish(bank.rig);
}

Test(owners, m5_recovery_leaves_out_what_the_ledger_aborted_and_no_abort_record_follows) {
    struct bank bank = bank_with_half_a_transfer();
    lose_front(&bank);
    rig_black_out(bank.rig);
    EXPECT(bank.rig, balances(&bank), BEFORE);
    rig_black_out(bank.rig);
    EXPECT(bank.rig, balances(&bank), BEFORE);
    rig_finish(bank.rig);
}

Test(owners, c1_an_image_taken_during_a_transaction_that_aborts_is_undone_from_its_spill) {
    struct bank bank = bank_with_half_a_transfer();
    struct client *admin = rig_client(bank.rig, node_as(&bank, ROLE_BYSTANDER));
    client_send(admin, "REDOUBT CHECKPOINT");
    EXPECT(bank.rig, client_wait(admin, 300), "OK");
    cr_assert_eq(node_probe(bank.rig->cluster->nodes[bank.rig->leader].node).ledger_transactions, 1);
    lose_front(&bank);
    rig_black_out(bank.rig);
    EXPECT(bank.rig, balances(&bank), BEFORE);
    rig_finish(bank.rig);
}

Test(owners, m6_a_front_that_skips_the_outcome_by_a_snapshot_does_not_guess) {
    for (uint64_t after_us = 200; after_us < 3000; after_us += 400) {
        struct bank bank = bank_new(after_us);
        struct rig *rig = bank.rig;
        size_t front = node_as(&bank, ROLE_FRONT);
        struct client *client = start_transfer(&bank);
        rig_run_us(rig, after_us);
        cluster_isolate(rig->cluster, front, true);
        for (size_t i = 0; i < 5; i++) network_reset(rig_machine(rig, front), rig_machine(rig, i));
        for (int i = 0; i < 150; i++) ASK(rig, rig->leader, "INCR %s", rig->keys[rig->leader][0]);
        network_heal(rig->world);
        const char *reply = transfer_reply(client);
        if (!starts_with(reply, "-ERR outcome unknown")) {
            bool done = strcmp(reply, AFTER) == 0;
            EXPECT(rig, balances(&bank), done ? AFTER : BEFORE);
        }
        rig_finish(rig);
    }
}

Test(owners, m6_a_live_front_that_skips_the_outcome_by_a_snapshot_says_so_and_does_not_try_again) {
    struct bank bank = bank_new(1);
    struct rig *rig = bank.rig;
    struct machine *front = rig_machine(rig, node_as(&bank, ROLE_FRONT));
    struct machine *payee = rig_machine(rig, node_as(&bank, ROLE_PAYEE));
    machine_pause(payee, true);
    struct client *client = start_transfer(&bank);
    cluster_run(rig->cluster, 10);
    machine_pause(front, true);
    network_reset(front, rig_machine(rig, rig->leader));
    machine_pause(payee, false);
    for (int i = 0; i < 30; i++) ASK(rig, rig->leader, "INCR %s", rig->keys[rig->leader][0]);
    for (size_t i = 0; i < 5; i++) network_reset(front, rig_machine(rig, i));
    machine_pause(front, false);
    EXPECT_START(rig, transfer_reply(client), "-ERR outcome unknown");
    EXPECT(rig, balances(&bank), AFTER);
    EXPECT_REACHED(rig, "a live node skips entries by a snapshot");
    rig_finish(rig);
}

Test(owners, m6_a_participant_that_skips_the_outcome_by_a_snapshot_still_learns_it) {
    struct bank bank = bank_with_half_a_transfer();
    struct rig *rig = bank.rig;
    struct machine *payer = rig_machine(rig, node_as(&bank, ROLE_PAYER));
    machine_pause(payer, true);
    for (size_t i = 0; i < 5; i++) network_reset(payer, rig_machine(rig, i));
    network_heal(rig->world);
    for (int i = 0; i < 30; i++) ASK(rig, rig->leader, "INCR %s", rig->keys[rig->leader][0]);
    for (size_t i = 0; i < 5; i++) network_reset(payer, rig_machine(rig, i));
    machine_pause(payer, false);
    EXPECT(rig, transfer_reply(rig_client(rig, node_as(&bank, ROLE_FRONT))), AFTER);
    EXPECT(rig, balances(&bank), AFTER);
    EXPECT_REACHED(rig, "a participant learns an outcome from a snapshot");
    rig_finish(rig);
}

Test(owners, m7_transfers_that_lock_in_opposite_orders_all_succeed) {
    struct rig *rig = rig_new(3, 1);
    const char *a = rig->keys[0][0], *b = rig->keys[1][0];
    for (int round = 0; round < 30; round++) {
        client_send(rig_client(rig, 0), TRANSFER, a, b);
        client_send(rig_client(rig, 1), TRANSFER, b, a);
        for (size_t i = 0; i < 2; i++) EXPECT_START(rig, transfer_reply(rig_client(rig, i)), "[");
    }
    EXPECT(rig, ASK(rig, 2, "MGET %s %s", a, b), "[0, 0]");
    rig_finish(rig);
}

Test(owners, m8_a_read_over_several_owners_needs_no_disk) {
    struct bank bank = bank_new(1);
    cluster_run(bank.rig->cluster, 50);
    for (size_t i = 0; i < 5; i++) disk_hang(rig_machine(bank.rig, i), true);
    struct client *client = rig_client(bank.rig, node_as(&bank, ROLE_FRONT));
    client_send(client, "MGET %s %s", bank.from, bank.to);
    EXPECT(bank.rig, client_wait(client, 50), BEFORE);
    rig_finish(bank.rig);
}

Test(owners, m8_a_read_whose_first_owner_lost_its_lease_does_not_mix_old_and_new) {
    struct bank bank = bank_new(1);
    struct rig *rig = bank.rig;
    size_t front = node_as(&bank, ROLE_FRONT);
    struct client *reader = rig_client(rig, front);
    network_delay(rig_machine(rig, front), rig_machine(rig, node_as(&bank, ROLE_PAYEE)), 150000);
    client_send(reader, "MGET %s %s", bank.from, bank.to);
    cluster_run(rig->cluster, 10);
    machine_crash(rig_machine(rig, node_as(&bank, ROLE_PAYER)), CRASH_KILL);
    cluster_start_all(rig->cluster);
    EXPECT(rig, ASK(rig, rig->leader, TRANSFER, bank.from, bank.to), AFTER);
    const char *reply = client_wait(reader, 3000);
    EXPECT(rig, reply, strcmp(reply, BEFORE) == 0 ? BEFORE : AFTER);
    rig_finish(rig);
}
