/* clerk.c: one request at a time, until the task is done. */
#include "loadgen/clerk.h"

#include "base/mem.h"
#include "loadgen/clock.h"

#define PRELOAD_KEYS 2000
#define PRELOAD_BYTES MIB
#define RETRY_PAUSE_NS (100 * NS_PER_MS)
#define PATIENCE_TIMEOUTS 3

static struct clerk *clerk_of(struct channel *channel) {
    return CONTAINER_OF(channel, struct clerk, channel);
}

static void proceed(struct clerk *clerk, uint64_t now_ns) {
    struct channel *channel = &clerk->channel;
    if (clerk->task == CLERK_NOTHING || channel->state != CHANNEL_READY || channel->replies_due > 0 ||
        now_ns < clerk->retry_ns)
        return;
    if (clerk->task == CLERK_PRELOAD) {
        uint64_t fitting = min_u64(PRELOAD_KEYS, 1 + PRELOAD_BYTES / (channel->plan->value_bytes + 1));
        clerk->loading = (uint32_t)min_u64(fitting, channel->plan->keys - clerk->loaded);
        request_preload(clerk->parts, clerk->loaded, clerk->loading, &clerk->chooser, &channel->out);
    } else {
        request_read_all(clerk->parts, &channel->out);
    }
    clerk->sent = clerk->task;
    channel_send(channel, 1, now_ns);
}

static void on_failure(struct channel *channel, const struct failure *failure) {
    struct clerk *clerk = clerk_of(channel);
    if (clerk->sent == CLERK_PRELOAD && !failure->no_effect && clerk->tally->keys != NULL) {
        /* That MSET may yet land in the middle of the run and spoil the check, so its keys are given up. */
        clerk->parts->first_key += channel->plan->keys;
        clerk->loaded = 0;
    }
    clerk->sent = CLERK_NOTHING;
    clerk->failure = *failure;
    clerk->retry_ns = clock_now_ns() + RETRY_PAUSE_NS;
}

static void on_reply(struct channel *channel, const struct reply *reply, uint64_t now_ns) {
    struct clerk *clerk = clerk_of(channel);
    if (reply->type == REPLY_ERROR) {
        struct failure failure = failure_of_reply(reply->text);
        channel_drop(channel, &failure);
        return;
    }
    if (clerk->sent == CLERK_PRELOAD)
        clerk->loaded += clerk->loading;
    else
        tally_audit(clerk->tally, reply, clerk->sent == CLERK_FINAL_AUDIT);
    if (clerk->sent == clerk->task && (clerk->task != CLERK_PRELOAD || clerk->loaded == channel->plan->keys))
        clerk->task = CLERK_NOTHING;
    clerk->sent = CLERK_NOTHING;
    clerk_assign(clerk, clerk->task, now_ns);
}

static void on_ready(struct channel *channel) {
    proceed(clerk_of(channel), clock_now_ns());
}

void clerk_open(struct clerk *clerk, struct io *io, struct request_parts *parts, struct tally *tally) {
    static const struct channel_events events = {on_ready, on_reply, on_failure};
    *clerk = (struct clerk){.parts = parts, .tally = tally};
    clerk->chooser = chooser_make(parts->plan->seed, 1, false);
    channel_open(&clerk->channel, io, parts->plan, 0, &events);
}

void clerk_assign(struct clerk *clerk, enum clerk_task task, uint64_t now_ns) {
    clerk->task = task;
    clerk->progress_ns = now_ns;
    clerk->failure = (struct failure){0};
    proceed(clerk, now_ns);
}

void clerk_tick(struct clerk *clerk, uint64_t now_ns) {
    channel_tick(&clerk->channel, now_ns);
    proceed(clerk, now_ns);
}

const char *clerk_obstacle(const struct clerk *clerk, uint64_t now_ns) {
    bool failed = clerk->failure.kind[0] != '\0';
    if (failed && !clerk->failure.passing) return clerk->failure.message;
    uint64_t patience_ns = PATIENCE_TIMEOUTS * NS_PER_MS * clerk->channel.plan->timeout_ms;
    if (now_ns < clerk->progress_ns + patience_ns) return NULL;
    return clerk->channel.failure.kind[0] != '\0' ? clerk->channel.failure.message : "no answer in time";
}

void clerk_free(struct clerk *clerk) {
    channel_free(&clerk->channel);
}
