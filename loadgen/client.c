/* client.c: a pipeline's round trips. The first sends every call; a second sends the writes of those that
 * read first. WAIT ends each round trip that writes, and a write is settled only by its reply. */
#include "loadgen/client.h"

static struct client *client_of(struct channel *channel) {
    return CONTAINER_OF(channel, struct client, channel);
}

static bool is_writing(const struct call *call) {
    return call->op.kind != OP_READ && call->op.kind != OP_READ_THEN_WRITE;
}

static void succeed(struct client *client, struct call *call, uint64_t now_ns) {
    call->state = CALL_SETTLED;
    stats_succeed(&client->pool->stats, is_writing(call), call->began_ns, now_ns);
    tally_enter(&client->pool->tally, &call->op, true);
}

static void fail(struct client *client, struct call *call, const struct failure *failure) {
    call->state = CALL_SETTLED;
    client->any_failed = true;
    client->wrong_node |= failure->wrong_node;
    stats_fail(&client->pool->stats, failure);
    if (!failure->no_effect) tally_enter(&client->pool->tally, &call->op, false);
}

/* False if no call had anything left to send. */
static bool send_round(struct client *client, uint64_t now_ns) {
    struct client_pool *pool = client->pool;
    uint64_t replies = 0;
    bool writes = false;
    for (size_t i = 0; i < client->calls.count; i++) {
        struct call *call = &client->calls.items[i];
        if (call->state != CALL_NEW) continue;
        call->state = CALL_SENT;
        call->replies_due = request_op(&pool->parts, &call->op, &pool->chooser, &client->channel.out);
        replies += call->replies_due;
        writes |= is_writing(call);
    }
    if (writes && pool->plan->wait_replicas > 0) {
        request_wait(pool->plan, &client->channel.out);
        replies++;
    }
    client->cursor = 0;
    if (replies > 0) channel_send(&client->channel, replies, now_ns);
    return replies > 0;
}

static void note_failure(struct client *client, struct failure failure) {
    if (client->call_failed) {
        /* The first error names the cause, but it is the last that speaks for a whole transaction. */
        client->failure.no_effect = failure.no_effect;
        return;
    }
    client->call_failed = true;
    client->failure = failure;
}

static bool holds_two_integers(const struct reply *reply) {
    if (reply->type != REPLY_ARRAY || reply->number != 2) return false;
    struct slice rest = reply->text;
    struct reply element;
    while (reply_read(&rest, &element) == REPLY_READ)
        if (element.type != REPLY_INTEGER) return false;
    return true;
}

static bool is_fitting(const struct call *call, const struct reply *reply) {
    if (!is_writing(call)) return reply->type == REPLY_STRING || reply->type == REPLY_NULL;
    if (call->op.kind == OP_INCREMENT) return reply->type == REPLY_INTEGER;
    if (call->op.kind == OP_TRANSFER && call->replies_due == 0) return holds_two_integers(reply);
    return reply->type == REPLY_STATUS;
}

static void on_call_reply(struct client *client, struct call *call, const struct reply *reply,
                          uint64_t now_ns) {
    call->replies_due--;
    if (reply->type == REPLY_ERROR)
        note_failure(client, failure_of_reply(reply->text));
    else if (!is_fitting(call, reply))
        note_failure(client, failure_in_doubt("wrong reply", "the reply does not fit the command"));
    else if (reply->type == REPLY_NULL)
        client->pool->stats.misses++;
    if (call->replies_due > 0) return;

    client->cursor++;
    if (client->call_failed) {
        client->call_failed = false;
        client->failure.no_effect &= reply->type == REPLY_ERROR;
        fail(client, call, &client->failure);
    } else if (call->op.kind == OP_READ_THEN_WRITE) {
        call->op.kind = OP_WRITE;
        call->state = CALL_NEW;
    } else if (is_writing(call) && client->pool->plan->wait_replicas > 0) {
        call->state = CALL_AWAITS_REPLICAS;
    } else {
        succeed(client, call, now_ns);
    }
}

static void on_wait_reply(struct client *client, const struct reply *reply, uint64_t now_ns) {
    bool enough = reply->type == REPLY_INTEGER && reply->number >= client->pool->plan->wait_replicas;
    struct failure failure;
    if (!enough) {
        failure = reply->type == REPLY_ERROR
                      ? failure_of_reply(reply->text)
                      : failure_in_doubt("too few replicas", "WAIT returned less than was asked for");
        failure.no_effect = false; /* The writes themselves were acknowledged. */
    }
    for (size_t i = 0; i < client->calls.count; i++) {
        struct call *call = &client->calls.items[i];
        if (call->state != CALL_AWAITS_REPLICAS) continue;
        if (enough)
            succeed(client, call, now_ns);
        else
            fail(client, call, &failure);
    }
}

static void end_pipeline(struct client *client) {
    client->pool->busy -= client->calls.count > 0;
    client->calls.count = 0;
    client->call_failed = false;
}

static void on_reply(struct channel *channel, const struct reply *reply, uint64_t now_ns) {
    struct client *client = client_of(channel);
    while (client->cursor < client->calls.count && client->calls.items[client->cursor].state != CALL_SENT)
        client->cursor++;
    if (client->cursor < client->calls.count)
        on_call_reply(client, &client->calls.items[client->cursor], reply, now_ns);
    else
        on_wait_reply(client, reply, now_ns);
    if (channel->replies_due > 0 || send_round(client, now_ns)) return;

    end_pipeline(client);
    if (client->wrong_node && channel->plan->node_count > 1) {
        channel_drop(channel, &client->failure);
    } else if (!client->any_failed || channel->plan->rate > 0) {
        /* Otherwise it rests until the next tick, so that a closed loop does not spin on quick errors. */
        list_push(&client->pool->idle, &client->idle_link);
    }
}

static void on_ready(struct channel *channel) {
    struct client *client = client_of(channel);
    client->pool->connected++;
    list_push(&client->pool->idle, &client->idle_link);
}

static void on_lost(struct channel *channel, const struct failure *failure) {
    struct client *client = client_of(channel);
    client->pool->connected--;
    client->pool->stats.connections_lost++;
    list_remove(&client->idle_link);
    client_abandon(client, failure);
}

void client_open(struct client *client, struct client_pool *pool, size_t node) {
    static const struct channel_events events = {on_ready, on_reply, on_lost};
    *client = (struct client){.pool = pool};
    list_init(&client->idle_link);
    channel_open(&client->channel, pool->io, pool->plan, node, &events);
}

void client_add(struct client *client, uint64_t began_ns) {
    struct op op = workload_draw(client->pool->plan->workload, &client->pool->chooser);
    *VEC_PUSH(&client->calls) = (struct call){.op = op, .began_ns = began_ns};
}

void client_send(struct client *client, uint64_t now_ns) {
    list_remove(&client->idle_link);
    client->pool->busy++;
    client->any_failed = client->wrong_node = false;
    send_round(client, now_ns);
}

void client_tick(struct client *client, uint64_t now_ns) {
    channel_tick(&client->channel, now_ns);
    if (client->channel.state == CHANNEL_READY && client->calls.count == 0 && list_empty(&client->idle_link))
        list_push(&client->pool->idle, &client->idle_link);
}

void client_abandon(struct client *client, const struct failure *failure) {
    for (size_t i = 0; i < client->calls.count; i++)
        if (client->calls.items[i].state != CALL_SETTLED) fail(client, &client->calls.items[i], failure);
    end_pipeline(client);
}

void client_free(struct client *client) {
    channel_free(&client->channel);
    VEC_FREE(&client->calls);
}
