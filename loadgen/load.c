/* load.c: the phases of a run. Each turn of the loop hands work to the idle clients, or moves on. */
#include "loadgen/load.h"

#include "loadgen/clerk.h"
#include "loadgen/client.h"
#include "loadgen/clock.h"
#include "loadgen/pacer.h"

enum phase {
    PHASE_CONNECTING,
    PHASE_PRELOADING,
    PHASE_MEASURING,
    PHASE_DRAINING,
    PHASE_CHECKING,
    PHASE_OVER,
};

struct load {
    const struct plan *plan;
    FILE *progress;
    enum phase phase;
    struct client_pool pool;
    struct client *clients;
    uint32_t next_to_dial;
    struct clerk clerk; /* Open only if the plan preloads. */
    struct pacer pacer;
    uint64_t stop_ns, next_line_ns, cpu_before_ns;
    struct err err; /* Why it ended before its time. */
};

static void end(struct load *load) {
    load->phase = PHASE_OVER;
    load->pool.io->stop(load->pool.io, 0);
}

static void print_sample(const struct load *load, const struct stats_sample *sample) {
    struct buf line = {0};
    report_progress(load->plan, sample, &line);
    fputs(line.data, load->progress);
    buf_free(&line);
}

static void begin_measuring(struct load *load, uint64_t now_ns) {
    load->phase = PHASE_MEASURING;
    load->stop_ns = now_ns + load->plan->seconds * NS_PER_SECOND;
    load->next_line_ns = now_ns + NS_PER_SECOND;
    load->cpu_before_ns = clock_read_ns(CLOCK_PROCESS_CPUTIME_ID);
    stats_start(&load->pool.stats, now_ns);
    pacer_start(&load->pacer, load->plan->rate, now_ns);
    load->pool.io->wake(load->pool.io);
}

static uint32_t dial_limit(const struct plan *plan) {
    return plan->dials_at_once > 0 && plan->dials_at_once < plan->clients ? plan->dials_at_once
                                                                          : plan->clients;
}

static void await_connections(struct load *load, uint64_t now_ns) {
    if (load->plan->dials_at_once > 0 && load->pool.connected > 0 && now_ns >= load->next_line_ns) {
        load->next_line_ns = now_ns + NS_PER_SECOND;
        fprintf(load->progress, "connected %u of %u clients\n", load->pool.connected, load->plan->clients);
    }
    /* If all of the first round fail, those that wait for their turn need not try. */
    uint32_t awaited = load->pool.connected == 0 ? dial_limit(load->plan) : load->plan->clients;
    for (uint32_t i = 0; i < awaited; i++) {
        const struct channel *channel = &load->clients[i].channel;
        if (channel->state != CHANNEL_READY && !channel_is_stranded(channel)) return;
    }
    if (load->pool.connected == 0) {
        const struct failure *failure = &load->clients[0].channel.failure;
        err_fill(&load->err, ERR_IO, "could not connect: %s%s", failure->message,
                 strcmp(failure->kind, "NOAUTH") == 0 ? " Give --password-file." : "");
        end(load);
    } else if (load->plan->preload) {
        load->phase = PHASE_PRELOADING;
        load->next_line_ns = now_ns + NS_PER_SECOND;
        clerk_assign(&load->clerk, CLERK_PRELOAD, now_ns);
    } else {
        begin_measuring(load, now_ns);
    }
}

/* Whether the clerk is done. Ends the run if it never will be. */
static bool await_clerk(struct load *load, const char *task, uint64_t now_ns) {
    if (load->clerk.task == CLERK_NOTHING) return true;
    const char *obstacle = clerk_obstacle(&load->clerk, now_ns);
    if (obstacle != NULL) {
        err_fill(&load->err, ERR_IO, "could not %s: %s", task, obstacle);
        end(load);
    }
    return false;
}

static void preload(struct load *load, uint64_t now_ns) {
    if (await_clerk(load, "preload the keys", now_ns)) {
        if (load->plan->seconds == 0)
            end(load);
        else
            begin_measuring(load, now_ns);
    } else if (now_ns >= load->next_line_ns) {
        load->next_line_ns = now_ns + NS_PER_SECOND;
        fprintf(load->progress, "preloaded %u of %u keys\n", load->clerk.loaded, load->plan->keys);
    }
}

static void feed_clients(struct load *load) {
    const struct plan *plan = load->plan;
    while (!list_empty(&load->pool.idle)) {
        uint64_t now_ns = clock_now_ns(), count = plan->pipeline;
        if (plan->rate > 0)
            count = min_u64(count, pacer_backlog(&load->pacer, min_u64(now_ns, load->stop_ns - 1)));
        if (count == 0) {
            pacer_set_alarm(&load->pacer, load->pool.io, now_ns);
            return;
        }
        struct client *client = CONTAINER_OF(load->pool.idle.next, struct client, idle_link);
        while (count-- > 0) client_add(client, plan->rate > 0 ? pacer_take(&load->pacer) : now_ns);
        client_send(client, now_ns);
    }
}

static void stop_sending(struct load *load) {
    load->phase = PHASE_DRAINING;
    if (load->plan->rate > 0) load->pool.stats.unsent = pacer_backlog(&load->pacer, load->stop_ns - 1);
    load->pool.io->wake(load->pool.io);
}

static void measure(struct load *load, uint64_t now_ns) {
    if (now_ns >= load->stop_ns) {
        if (load->plan->rate > 0) feed_clients(load);
        stop_sending(load);
        return;
    }
    feed_clients(load);
    if (now_ns < load->next_line_ns) return;
    while (load->next_line_ns <= now_ns) load->next_line_ns += NS_PER_SECOND;
    print_sample(load, stats_sample(&load->pool.stats, now_ns, load->pool.connected));
    if (load->plan->checks && load->plan->workload->data == DATA_ACCOUNTS)
        clerk_assign(&load->clerk, CLERK_AUDIT, now_ns);
}

static void close_stats(struct load *load) {
    load->pool.stats.cpu_ns = clock_read_ns(CLOCK_PROCESS_CPUTIME_ID) - load->cpu_before_ns;
    print_sample(load, stats_finish(&load->pool.stats, load->stop_ns, load->pool.connected));
}

static void drain(struct load *load, uint64_t now_ns) {
    if (load->pool.busy > 0) return;
    close_stats(load);
    if (load->pool.tally.keys == NULL) {
        end(load);
        return;
    }
    load->phase = PHASE_CHECKING;
    clerk_assign(&load->clerk, CLERK_FINAL_AUDIT, now_ns);
}

static void on_turn(void *ctx) {
    struct load *load = ctx;
    uint64_t now_ns = clock_now_ns();
    switch (load->phase) {
    case PHASE_CONNECTING:
        await_connections(load, now_ns);
        break;
    case PHASE_PRELOADING:
        preload(load, now_ns);
        break;
    case PHASE_MEASURING:
        measure(load, now_ns);
        break;
    case PHASE_DRAINING:
        drain(load, now_ns);
        break;
    case PHASE_CHECKING:
        if (await_clerk(load, "read the keys for the final check", now_ns)) end(load);
        break;
    case PHASE_OVER:
        break;
    }
}

/* A tick makes a client that is down dial, so those get theirs in turn, as far as the limit allows. */
static void tick_clients(struct load *load, uint64_t now_ns) {
    uint32_t count = load->plan->clients, limit = dial_limit(load->plan), dialing = 0;
    for (uint32_t i = 0; i < count; i++) dialing += load->clients[i].channel.state == CHANNEL_DIALING;
    for (uint32_t i = 0, first = load->next_to_dial; i < count; i++) {
        uint32_t index = (first + i) % count;
        struct client *client = &load->clients[index];
        bool was_down = client->channel.state == CHANNEL_DOWN;
        if (was_down && dialing >= limit) continue;
        client_tick(client, now_ns);
        if (!was_down || client->channel.state == CHANNEL_DOWN) continue;
        dialing++;
        load->next_to_dial = index + 1;
    }
}

static void on_tick(void *ctx) {
    struct load *load = ctx;
    uint64_t now_ns = clock_now_ns();
    tick_clients(load, now_ns);
    if (load->plan->preload) clerk_tick(&load->clerk, now_ns);
}

struct load *load_open(struct io *io, const struct plan *plan, FILE *progress) {
    static const struct io_loop_events events = {on_tick, on_turn};
    struct load *load = NEW(struct load);
    load->plan = plan;
    load->progress = progress;
    load->next_line_ns = clock_now_ns() + NS_PER_SECOND;
    struct client_pool *pool = &load->pool;
    pool->io = io;
    pool->plan = plan;
    pool->chooser = chooser_make(plan->seed, plan->keys, plan->zipfian);
    request_parts_init(&pool->parts, plan);
    tally_init(&pool->tally, &pool->parts);
    list_init(&pool->idle);
    if (plan->preload) clerk_open(&load->clerk, io, &pool->parts, &pool->tally);
    load->clients = mem_alloc(plan->clients * sizeof *load->clients);
    for (uint32_t i = 0; i < plan->clients; i++) client_open(&load->clients[i], pool, i);
    io->watch_loop(io, &events, load);
    return load;
}

void load_interrupt(struct load *load) {
    if (load->phase == PHASE_OVER) return;
    load->pool.stats.interrupted = true;
    if (load->phase == PHASE_MEASURING) {
        load->stop_ns = clock_now_ns();
        stop_sending(load);
        return;
    }
    if (load->phase == PHASE_DRAINING) {
        struct failure failure = failure_in_doubt("interrupted", "the run ended before the reply came");
        for (uint32_t i = 0; i < load->plan->clients; i++) client_abandon(&load->clients[i], &failure);
        close_stats(load);
    }
    if (load->phase < PHASE_MEASURING)
        err_fill(&load->err, ERR_IO, "interrupted before the measuring began");
    else if (load->pool.tally.keys != NULL)
        err_fill(&load->err, ERR_IO, "interrupted before the final check");
    end(load);
}

bool load_results(const struct load *load, struct results *results) {
    const struct tally *tally = &load->pool.tally;
    *results = (struct results){load->plan, &load->pool.stats, tally->keys != NULL ? tally : NULL};
    return load->pool.stats.samples.count > 0;
}

int load_verdict(const struct load *load, struct err *err) {
    const struct stats *stats = &load->pool.stats;
    if (load->pool.tally.fault.len > 0)
        return err_set(err, ERR_CORRUPT,
                       "the check failed: %s. Either the store is at fault, or another client wrote these "
                       "keys: runs at the same time each need their own --prefix.",
                       load->pool.tally.fault.data);
    if (load->err.code != ERR_NONE) return err_set(err, load->err.code, "%s", load->err.text);
    if (stats->all.count > 0 || load->plan->seconds == 0) return 0;
    return err_set(err, ERR_IO, "no operation succeeded: %s",
                   stats->kind_count > 0 ? stats->kinds[0].first.message : "none was sent");
}

void load_free(struct load *load) {
    for (uint32_t i = 0; i < load->plan->clients; i++) client_free(&load->clients[i]);
    free(load->clients);
    clerk_free(&load->clerk);
    tally_free(&load->pool.tally);
    stats_free(&load->pool.stats);
    request_parts_free(&load->pool.parts);
    free(load);
}
