/* pubsub.c: the commands that subscribe, publish and count subscribers. node/pubsub/ does the work. */
#include "node/client/session.h"
#include "node/commands/help.h"
#include "node/pubsub/limits.h"
#include "node/pubsub/subscriber.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

static enum subject_kind kind_subscribed(struct slice name) {
    if (ascii_lower(name.data[0]) == 'p') return SUBJECT_PATTERN;
    return arg_is(name, "ssubscribe") || arg_is(name, "sunsubscribe") ? SUBJECT_SHARD : SUBJECT_CHANNEL;
}

static void run_subscribe(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    enum subject_kind kind = kind_subscribed(argv[0]);
    /* Only the commands of an EXEC run while a transaction does. */
    if (kind == SUBJECT_SHARD && session->batch.running) {
        reply_error(out, "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
        return;
    }
    subscriber_add(session, kind, argc - 1, argv + 1, out);
}

static void run_unsubscribe(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    subscriber_remove(session, kind_subscribed(argv[0]), argc - 1, argv + 1, out);
}

static bool plan_publish(struct call *call) {
    struct letter letter = {arg_is(call->argv[0], "spublish") ? SUBJECT_SHARD : SUBJECT_CHANNEL,
                            call->argv[1], call->argv[2]};
    if (letter.channel.len > CHANNEL_NAME_BYTES) return call_fail(call, ERROR_LONG_CHANNEL);
    if (call->replies_early && !census_take(call, QUERY_AUDIENCE, letter.kind, 1, &letter.channel))
        return false;
    uint64_t number;
    if (call->error != NULL) return true;
    if (!post_add(call->post, &letter, &number)) {
        return call_fail(call, "ERR too large: a transaction may publish 128 MiB at most");
    }
    if (!call->replies_early) call->memo[0] = number;
    return true;
}

static void reply_census(const struct call *call, struct buf *out) {
    buf_add_slice(out, census_reply(call));
}

static void reply_publish(const struct call *call, struct buf *out) {
    if (call->replies_early) {
        reply_census(call, out);
    } else {
        /* An error inside EXEC's reply would make clients doubt writes that have committed. */
        post_leave_blank(call->post, call->memo[0], call->in_multi, out);
    }
}

static enum subject_kind kind_counted(const struct call *call) {
    return ascii_lower(call->argv[1].data[0]) == 's' ? SUBJECT_SHARD : SUBJECT_CHANNEL;
}

static bool plan_channels(struct call *call) {
    if (call->argc > 3) return true;
    if (call->argc == 3 && call->argv[2].len > CHANNEL_PATTERN_BYTES)
        return call_fail(call, ERROR_LONG_PATTERN);
    return census_take(call, QUERY_NAMES, kind_counted(call), call->argc - 2, call->argv + 2);
}

static void reply_channels(const struct call *call, struct buf *out) {
    if (call->argc <= 3) {
        reply_census(call, out);
        return;
    }
    reply_errorf(out, "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try PUBSUB HELP.",
                 ARG_QUOTED(call->argv[1]));
}

static bool plan_numpat(struct call *call) {
    return census_take(call, QUERY_NAMES, SUBJECT_PATTERN, 0, NULL);
}

static bool plan_numsub(struct call *call) {
    return census_take(call, QUERY_SUBSCRIBERS, kind_counted(call), call->argc - 2, call->argv + 2);
}

#define SUBSCRIBES (COMMAND_ALONE | COMMAND_NO_BEGIN | COMMAND_SUBSCRIBED)
#define UNSUBSCRIBES (COMMAND_ALONE | COMMAND_SUBSCRIBED)

// clang-format off
static const struct command subcommand_rows[] = {
    {"pubsub|channels", -2, COMMAND_ALONE, {0}, GROUP_PUBSUB, .plan = plan_channels, .reply = reply_channels,
     .arguments = "[pattern]", .summary = "Lists the channels that have subscribers, on any node."},
    HELP_ROW("pubsub", GROUP_PUBSUB),
    {"pubsub|numpat", 2, COMMAND_ALONE, {0}, GROUP_PUBSUB, .plan = plan_numpat, .reply = reply_census,
     .summary = "Counts the different patterns that have subscribers, on any node."},
    {"pubsub|numsub", -2, COMMAND_ALONE, {0}, GROUP_PUBSUB, .plan = plan_numsub, .reply = reply_census,
     .arguments = "[channel ...]", .summary = "Counts each channel's subscribers on all nodes, without patterns."},
    {"pubsub|shardchannels", -2, COMMAND_ALONE, {0}, GROUP_PUBSUB, .plan = plan_channels, .reply = reply_channels,
     .arguments = "[pattern]", .summary = "Like PUBSUB CHANNELS, for shard channels."},
    {"pubsub|shardnumsub", -2, COMMAND_ALONE, {0}, GROUP_PUBSUB, .plan = plan_numsub, .reply = reply_census,
     .arguments = "[shardchannel ...]", .summary = "Like PUBSUB NUMSUB, for shard channels."},
};
static const struct command_family subcommands = COMMAND_FAMILY(subcommand_rows);

static const struct command rows[] = {
    {"psubscribe", -2, SUBSCRIBES, {0}, GROUP_PUBSUB, .local = run_subscribe,
     .arguments = "pattern [pattern ...]", .summary = "Subscribes to all channels that match the patterns."},
    {"publish", 3, COMMAND_FAST, {0}, GROUP_PUBSUB, .plan = plan_publish, .reply = reply_publish,
     .arguments = "channel message",
     .summary = "Sends the message to the subscribers on all nodes, and returns how many got it.",
     .differences = "In a transaction the message leaves after the commit. A publisher that subscribes gets "
                    "its own message after the reply."},
    {"pubsub", -2, 0, {0}, GROUP_PUBSUB, .subcommands = &subcommands,
     .summary = "Lists and counts subscriptions."},
    {"punsubscribe", -1, UNSUBSCRIBES, {0}, GROUP_PUBSUB, .local = run_unsubscribe,
     .arguments = "[pattern ...]", .summary = "Ends the subscriptions to these patterns, or to all."},
    {"spublish", 3, COMMAND_FAST, {0}, GROUP_PUBSUB, .plan = plan_publish, .reply = reply_publish,
     .arguments = "shardchannel message", .summary = "Like PUBLISH, on a shard channel, which no pattern matches.",
     .differences = "Shard channels are only a second set of names: their messages also go to every node."},
    {"ssubscribe", -2, SUBSCRIBES, {0}, GROUP_PUBSUB, .local = run_subscribe,
     .arguments = "shardchannel [shardchannel ...]", .summary = "Subscribes to shard channels."},
    {"subscribe", -2, SUBSCRIBES, {0}, GROUP_PUBSUB, .local = run_subscribe,
     .arguments = "channel [channel ...]", .summary = "Subscribes to channels."},
    {"sunsubscribe", -1, UNSUBSCRIBES, {0}, GROUP_PUBSUB, .local = run_unsubscribe,
     .arguments = "[shardchannel ...]", .summary = "Ends the subscriptions to these shard channels, or to all."},
    {"unsubscribe", -1, UNSUBSCRIBES, {0}, GROUP_PUBSUB, .local = run_unsubscribe,
     .arguments = "[channel ...]", .summary = "Ends the subscriptions to these channels, or to all."},
};
// clang-format on

const struct command_family pubsub_commands = COMMAND_FAMILY(rows);
