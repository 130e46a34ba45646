/* Many clients move money between a few accounts on different nodes, with no fault (rule M7). */
#include "tests/unit/cluster/rig.h"

#include <stdlib.h>

TestSuite(contention, .timeout = RIG_TIMEOUT_S);

#define ACCOUNTS 3
/* With far fewer, a loser that takes its lock back from the winner does no visible harm. */
#define TELLERS 48
#define TRANSFERS 8
#define LIMIT_MS 60000

struct teller {
    struct rig *rig;
    struct client *client;
    size_t from, to;
    unsigned replies, done, losses, most_losses;
    long *moved; /* For each account, what the committed transfers add up to. */
};

static const char *account(const struct teller *teller, size_t index) {
    return teller->rig->keys[index][0];
}

static void choose_accounts(struct teller *teller) {
    teller->from = world_random(teller->rig->world, ACCOUNTS);
    teller->to = (teller->from + 1 + world_random(teller->rig->world, ACCOUNTS - 1)) % ACCOUNTS;
}

/* Returns whether another transfer follows. */
static bool count_transfer(struct teller *teller) {
    teller->moved[teller->from]--;
    teller->moved[teller->to]++;
    teller->replies = teller->losses = 0;
    choose_accounts(teller);
    return ++teller->done < TRANSFERS;
}

static void send_multi(struct teller *teller) {
    client_send(teller->client, "MULTI\nDECR %s\nINCR %s\nEXEC", account(teller, teller->from),
                account(teller, teller->to));
}

static void on_multi_replies(void *ctx) {
    struct teller *teller = ctx;
    for (struct slice reply; client_take(teller->client, &reply);) {
        cr_assert_neq(reply.data[0], '-', "%.*s", (int)reply.len, reply.data);
        if (++teller->replies == 4 && count_transfer(teller)) send_multi(teller);
    }
}

static void send_begin(struct teller *teller) {
    client_send(teller->client, "BEGIN\nGET %s", account(teller, teller->from));
}

static long bulk_number(struct slice reply) {
    return strtol((const char *)memchr(reply.data, '\n', reply.len) + 1, NULL, 10);
}

/* Reads a balance and writes it back, one account after the other. It goes on to COMMIT even when aborted. */
static void on_interactive_replies(void *ctx) {
    struct teller *teller = ctx;
    for (struct slice reply; client_take(teller->client, &reply);) {
        bool aborted = reply.data[0] == '-';
        cr_assert(!aborted || starts_with(reply.data, "-ABORTED"), "%.*s", (int)reply.len, reply.data);
        long balance = reply.data[0] == '$' ? bulk_number(reply) : 0;
        const char *from = account(teller, teller->from), *to = account(teller, teller->to);
        unsigned seen = ++teller->replies;
        if (seen == 2) client_send(teller->client, "SET %s %ld\nGET %s", from, balance - 1, to);
        if (seen == 4) client_send(teller->client, "SET %s %ld\nCOMMIT", to, balance + 1);
        if (seen < 6) continue;
        if (aborted) {
            teller->replies = 0;
            if (++teller->losses > teller->most_losses) teller->most_losses = teller->losses;
        }
        if (aborted || count_transfer(teller)) send_begin(teller);
    }
}

static bool all_done(void *ctx) {
    const struct teller *tellers = ctx;
    for (size_t i = 0; i < TELLERS; i++) {
        if (tellers[i].done < TRANSFERS) return false;
    }
    return true;
}

/* Returns the longest run of defeats that any teller had. */
static unsigned run_bank(uint64_t seed, void (*start)(struct teller *), void (*on_replies)(void *)) {
    struct rig *rig = rig_new(ACCOUNTS, seed);
    long moved[ACCOUNTS] = {0};
    for (size_t i = 0; i < ACCOUNTS; i++) EXPECT(rig, ASK(rig, 0, "SET %s 0", rig->keys[i][0]), "OK");
    struct teller tellers[TELLERS];
    for (size_t i = 0; i < TELLERS; i++) {
        tellers[i] = (struct teller){rig, client_new(rig->cluster, i % ACCOUNTS), .moved = moved};
        client_watch(tellers[i].client, on_replies, &tellers[i]);
        choose_accounts(&tellers[i]);
        start(&tellers[i]);
    }
    cr_assert(cluster_run_until(rig->cluster, all_done, tellers, LIMIT_MS), "a teller is starved");
    for (size_t i = 0; i < ACCOUNTS; i++) {
        cr_assert_eq(strtol(ASK(rig, 0, "GET %s", rig->keys[i][0]), NULL, 10), moved[i]);
    }
    cr_assert(world_reached(rig->world, "a prepared transaction is wounded") > 0 ||
              world_reached(rig->world, "a wounded transaction rolls back") > 0);
    unsigned most_losses = 0;
    for (size_t i = 0; i < TELLERS; i++) {
        if (tellers[i].most_losses > most_losses) most_losses = tellers[i].most_losses;
        client_free(tellers[i].client);
    }
    rig_finish(rig);
    return most_losses;
}

Test(contention, m7_contended_multi_transfers_over_several_owners_are_never_refused) {
    for (uint64_t seed = 1; seed <= 2; seed++) run_bank(seed, send_multi, on_multi_replies);
}

Test(contention, m7_no_client_that_retries_an_interactive_transfer_is_starved) {
    /* Only those that were under way when it first began can beat it, though each may do so repeatedly. */
    for (uint64_t seed = 1; seed <= 2; seed++) {
        cr_assert_leq(run_bank(seed, send_begin, on_interactive_replies), 3 * TELLERS);
    }
}

#define PIPELINE 6

/* Every pipeline writes the same key on each node, twice. */
static void on_pipeline_replies(void *ctx) {
    struct teller *teller = ctx;
    for (struct slice reply; client_take(teller->client, &reply);) {
        cr_assert_eq(reply.data[0], ':', "%.*s", (int)reply.len, reply.data);
        teller->replies++;
        ++*teller->moved;
    }
}

/* How long, in simulated time, so many connections take for one such pipeline each. */
static uint64_t time_pipelines(size_t count) {
    struct rig *rig = rig_new(3, 1);
    struct teller tellers[TELLERS];
    long answered = 0;
    for (size_t i = 0; i < count; i++) {
        tellers[i] = (struct teller){.client = client_new(rig->cluster, i % 3), .moved = &answered};
        EXPECT(rig, client_ask(tellers[i].client, "PING"), "PONG");
        client_watch(tellers[i].client, on_pipeline_replies, &tellers[i]);
    }
    uint64_t began_ms = rig_now_ms(rig);
    const char *a = rig->keys[0][0], *b = rig->keys[1][0], *c = rig->keys[2][0];
    for (size_t i = 0; i < count; i++)
        client_send(tellers[i].client, "INCR %s\nINCR %s\nINCR %s\nINCR %s\nINCR %s\nINCR %s", a, b, c, a, b,
                    c);
    while (answered < (long)count * PIPELINE && rig_now_ms(rig) < began_ms + LIMIT_MS) rig_run_us(rig, 1000);
    uint64_t took_ms = rig_now_ms(rig) - began_ms;
    cr_assert_eq(strtol(ASK(rig, 0, "GET %s", b), NULL, 10), (long)count * 2);
    for (size_t i = 0; i < count; i++) client_free(tellers[i].client);
    rig_finish(rig);
    return took_ms;
}

Test(contention, pipelines_that_share_keys_do_not_take_a_commit_each) {
    uint64_t alone_ms = time_pipelines(1), together_ms = time_pipelines(TELLERS);
    cr_assert_lt(together_ms, alone_ms * TELLERS / 2, "%d ms against %d", (int)together_ms, (int)alone_ms);
}

Test(contention, a_pipeline_that_is_blocked_does_not_crowd_its_keys) {
    struct rig *rig = rig_new(3, 1);
    const char *a = rig->keys[0][0], *b = rig->keys[1][0], *c = rig->keys[2][0];
    struct client *worker = client_new(rig->cluster, 0), *producer = client_new(rig->cluster, 0);
    client_send(worker, "INCR %s\nBLPOP %s 0", a, c);
    EXPECT(rig, client_wait(worker, 1000), "1");
    EXPECT(rig, client_wait(worker, 100), REPLY_NONE);
    world_options(rig->world)->split_one_in = 0; /* So the replies of one transaction arrive together. */
    client_send(producer, "INCR %s\nINCR %s\nINCR %s", a, b, a);
    EXPECT(rig, client_wait(producer, 1000), "2");
    size_t further = 0;
    for (struct slice reply; client_take(producer, &reply);) further++;
    cr_assert_eq(further, 2);
    client_free(worker);
    client_free(producer);
    rig_finish(rig);
}
