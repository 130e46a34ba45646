#include "tests/sim/crew.h"

#include "base/check.h"
#include "tests/sim/client.h"
#include "tests/sim/wire.h"

#define MOST_HANDS 8
#define MOST_AT_ONCE 2   /* Jobs in one push or pop. */
#define LEAVE_ONE_IN 400 /* Ticks that it waits. */
#define WAKE_MS 5000
#define LISTS 2
#define QUEUES 3

/* The lists come first. BLMOVE puts its jobs into "done". */
static const char *const queue_names[QUEUES] = {"high", "low", "ranked"};

struct job {
    enum outcome pushed;
    uint32_t found;
};

struct hand {
    struct crew *crew;
    struct client *client;
    bool consumes, busy;
    char command[64];
    uint64_t sent_us, act_at_us;
    uint32_t timeout_ms;
    size_t queue;       /* One of those that the command names. */
    size_t first_job;   /* Of a push. */
    uint32_t job_count; /* That it pushes, or that may vanish with it. */
};

struct crew {
    struct stage *stage;
    struct dice dice;
    uint32_t think_ms;
    size_t hand_count;
    struct hand hands[MOST_HANDS];
    VEC(struct job) jobs;
    size_t excused; /* How many jobs may have vanished. */
};

struct crew *crew_new(struct stage *stage, struct dice *dice) {
    struct crew *crew = NEW(struct crew);
    *crew = (struct crew){.stage = stage, .dice = {dice_next(dice)}};
    crew->think_ms = dice_scale(&crew->dice, 20, 600);
    crew->hand_count = dice_between(&crew->dice, 3, MOST_HANDS);
    size_t producers = dice_between(&crew->dice, 1, 2);
    for (size_t i = 0; i < crew->hand_count; i++)
        crew->hands[i] = (struct hand){crew, .consumes = i >= producers};
    return crew;
}

static void end_command(struct hand *hand, enum outcome outcome) {
    struct crew *crew = hand->crew;
    if (hand->consumes && outcome == OUTCOME_UNKNOWN) crew->excused += hand->job_count;
    for (size_t i = 0; !hand->consumes && i < hand->job_count; i++)
        crew->jobs.items[hand->first_job + i].pushed = outcome;
    hand->busy = false;
    hand->act_at_us = stage_now_us(crew->stage) + dice_below(&crew->dice, UINT64_C(1000) * crew->think_ms);
}

static void leave(struct hand *hand) {
    if (hand->busy) end_command(hand, OUTCOME_UNKNOWN);
    client_free(hand->client);
    hand->client = NULL;
}

void crew_free(struct crew *crew) {
    for (size_t i = 0; i < crew->hand_count; i++) leave(&crew->hands[i]);
    free(crew->jobs.items);
    free(crew);
}

/* A job is "j" and its number. No key's name has that letter. */
static void find_jobs(struct crew *crew, const char *reply) {
    for (const char *at = strchr(reply, 'j'); at != NULL && reply[0] == '['; at = strchr(at + 1, 'j')) {
        size_t number = strtoul(at + 1, NULL, 10);
        if (number >= crew->jobs.count || crew->jobs.items[number].found++ > 0) {
            cluster_fail(crew->stage->cluster, "job j%zu has come out of the queues once too often", number);
        }
    }
}

static void take_reply(struct hand *hand, const char *text) {
    struct stage *stage = hand->crew->stage;
    enum outcome outcome = outcome_of_reply(text);
    bool for_ever = hand->consumes && hand->timeout_ms == 0;
    /* Less a margin for the node's drift. */
    bool early = for_ever ||
                 (hand->consumes && stage_now_us(stage) - hand->sent_us < UINT64_C(900) * hand->timeout_ms);
    /* A node that is outside the cluster when a command arrives does not let it begin to wait. */
    bool gave_up = strstr(text, "-ERR unavailable") == text &&
                   strstr(text, "this node is not in touch") == NULL && strstr(text, "founders") == NULL;
    if ((text[0] == '-' && (outcome == OUTCOME_DONE || (!stage->faults && !stage->resting))) ||
        (early && (strcmp(text, "nil") == 0 || gave_up))) {
        cluster_fail(stage->cluster, "\"%s\" gets the reply \"%s\"", hand->command, text);
    }
    find_jobs(hand->crew, text); /* A move's reply is no array, and its job is found in the end. */
    end_command(hand, outcome);
}

static void on_change(void *ctx) {
    struct hand *hand = ctx;
    bool failed = false;
    for (struct slice reply; client_take(hand->client, &reply);) {
        struct buf text = {0};
        wire_describe(&text, reply);
        if (strcmp(text.data, "OK") != 0 && strcmp(text.data, "PONG") != 0) take_reply(hand, text.data);
        failed |= text.data[0] == '-';
        buf_free(&text);
    }
    if (failed || client_closed(hand->client)) leave(hand);
}

static void draw_push(struct hand *hand, size_t queue, uint32_t count) {
    struct crew *crew = hand->crew;
    hand->first_job = crew->jobs.count;
    hand->job_count = count;
    size_t len =
        (size_t)sprintf(hand->command, "%s %s", queue < LISTS ? "RPUSH" : "ZADD", queue_names[queue]);
    for (uint32_t i = 0; i < count; i++) {
        len += (size_t)sprintf(hand->command + len, " %sj%zu", queue < LISTS ? "" : "1 ", crew->jobs.count);
        *VEC_PUSH(&crew->jobs) = (struct job){OUTCOME_UNKNOWN, 0};
    }
}

static void draw_pop(struct hand *hand) {
    static const struct {
        const char *before, *after; /* The timeout. */
        size_t queue;
        uint32_t job_count;
    } pops[] = {
        {"BLPOP high", "", 0, 1},
        {"BLPOP low", "", 1, 1},
        {"BRPOP high low", "", 1, 1},
        {"BLPOP low high", "", 0, 1},
        {"BLMPOP", " 2 high low LEFT COUNT 2", 1, MOST_AT_ONCE},
        {"BLMOVE high done LEFT RIGHT", "", 0, 0},
        {"BRPOPLPUSH low done", "", 1, 0},
        {"BZPOPMIN ranked", "", 2, 1},
        {"BZPOPMAX none ranked", "", 2, 1},
        {"BZMPOP", " 1 ranked MIN COUNT 2", 2, MOST_AT_ONCE},
    };
    struct dice *dice = &hand->crew->dice;
    size_t i = dice_below(dice, COUNT_OF(pops));
    hand->queue = pops[i].queue;
    hand->job_count = pops[i].job_count;
    hand->timeout_ms = dice_one_in(dice, 2) ? 0 : dice_scale(dice, 1, 3000);
    snprintf(hand->command, sizeof hand->command, "%s %u.%03u%s", pops[i].before, hand->timeout_ms / 1000,
             hand->timeout_ms % 1000, pops[i].after);
}

static void send_command(struct hand *hand) {
    struct crew *crew = hand->crew;
    struct cluster *cluster = crew->stage->cluster;
    if (hand->client == NULL) {
        hand->client = client_new(cluster, dice_below(&crew->dice, cluster->options.node_count));
        client_watch(hand->client, on_change, hand);
        client_send(hand->client, "SELECT 4");
    }
    client_send(hand->client, "%s", hand->command);
    hand->busy = true;
    hand->sent_us = stage_now_us(crew->stage);
}

void crew_tick(struct crew *crew) {
    struct stage *stage = crew->stage;
    for (size_t i = 0; i < crew->hand_count; i++) {
        struct hand *hand = &crew->hands[i];
        if (hand->busy) {
            if (!stage->resting && dice_one_in(&crew->dice, LEAVE_ONE_IN)) leave(hand);
        } else if (stage->resting || stage_now_us(stage) < hand->act_at_us) {
            continue;
        } else if (hand->consumes) {
            draw_pop(hand);
            send_command(hand);
        } else if (crew->jobs.count < CREW_MOST_JOBS) {
            size_t queue = dice_below(&crew->dice, QUEUES);
            draw_push(hand, queue, dice_between(&crew->dice, 1, MOST_AT_ONCE));
            send_command(hand);
        }
    }
}

static size_t busy_count(const struct crew *crew) {
    size_t count = 0;
    for (size_t i = 0; i < crew->hand_count; i++) count += crew->hands[i].busy;
    return count;
}

struct vigil {
    const struct crew *crew;
    size_t busy_count;
};

static bool one_is_done(void *ctx) {
    const struct vigil *vigil = ctx;
    return busy_count(vigil->crew) < vigil->busy_count;
}

/* Gives the queue a job only if it has none, since a push would wake a waiter that had been overlooked. */
static void serve(struct crew *crew, struct hand *hand, struct client *client) {
    struct cluster *cluster = crew->stage->cluster;
    /* A node that has lost its power has not said so. */
    if (hand->busy) client_send(hand->client, "PING");
    while (hand->busy && !cluster_failed(cluster)) {
        struct vigil vigil = {crew, busy_count(crew)};
        if (hand->consumes && strcmp(client_ask(client, "EXISTS %s", queue_names[hand->queue]), "0") == 0) {
            struct hand feeder = {.crew = crew};
            draw_push(&feeder, hand->queue, 1);
            end_command(&feeder, outcome_of_reply(client_ask(client, "%s", feeder.command)));
        }
        if (cluster_run_until(cluster, one_is_done, &vigil, WAKE_MS)) continue;
        cluster_fail(cluster, "in a healthy cluster, \"%s\" is left asleep beside a job", hand->command);
    }
}

static bool nobody_waits(void *ctx) {
    const struct cluster *cluster = ctx;
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        if (cluster->nodes[i].node != NULL && node_probe(cluster->nodes[i].node).waiters > 0) return false;
    }
    return true;
}

static void collect_rest(struct crew *crew, struct client *client) {
    struct cluster *cluster = crew->stage->cluster;
    const char *rest = client_ask(client, "MULTI\nLRANGE high 0 -1\nLRANGE low 0 -1\nLRANGE done 0 -1\n"
                                          "ZRANGE ranked 0 -1\nDEL high low done ranked\nEXEC");
    if (rest[0] != '[') cluster_fail(cluster, "the queues cannot be read: %s", rest);
    find_jobs(crew, rest);
}

bool crew_check(struct crew *crew) {
    struct cluster *cluster = crew->stage->cluster;
    struct client *client = client_new(cluster, dice_below(&crew->dice, cluster->options.node_count));
    client_ask(client, "SELECT 4");
    for (size_t i = 0; i < crew->hand_count; i++) serve(crew, &crew->hands[i], client);
    for (size_t i = 0; i < crew->hand_count; i++) leave(&crew->hands[i]);
    if (!cluster_run_until(cluster, nobody_waits, cluster, WAKE_MS)) {
        cluster_fail(cluster, "an owner keeps a waiter that has long gone");
    }
    collect_rest(crew, client);
    client_free(client);

    size_t missing = 0;
    for (size_t i = 0; i < crew->jobs.count; i++) {
        struct job job = crew->jobs.items[i];
        missing += job.pushed == OUTCOME_DONE && job.found == 0;
        if (job.pushed == OUTCOME_REFUSED && job.found > 0)
            cluster_fail(cluster, "job j%zu was refused, and yet queued", i);
    }
    if (missing > crew->excused) {
        cluster_fail(cluster, "%zu jobs are lost, and pops of unknown outcome explain %zu", missing,
                     crew->excused);
    }
    crew->jobs.count = crew->excused = 0;
    return !cluster_failed(cluster);
}
