#include "node/pubsub/census.h"

#include "coordinator/broadcast.h"
#include "node/client/session.h"
#include "node/pubsub/hub.h"
#include "node/pubsub/limits.h"
#include "node/resp/reply.h"

/* A call's memo: where its reply starts and ends in `replies`. */
enum {
    MEMO_START,
    MEMO_END
};

uint64_t *census_sum(const struct broadcast_result *result, size_t count) {
    uint64_t *sums = mem_zalloc((count + 1) * sizeof *sums);
    for (size_t node = 0; node < result->count; node++) {
        struct unpacker in = unpacker_of(result->answers[node].bytes);
        for (size_t i = 0; i < count; i++) sums[i] += unpack_uint(&in);
    }
    return sums;
}

static void write_counts(struct census *census, const struct broadcast_result *result) {
    uint64_t *sums = census_sum(result, census->item_count);
    struct unpacker names = unpacker_of(buf_slice(&census->packed_items));
    if (census->query == QUERY_SUBSCRIBERS) reply_array(&census->replies, 2 * census->item_count);
    for (size_t i = 0; i < census->item_count; i++) {
        if (census->query == QUERY_SUBSCRIBERS) reply_bulk(&census->replies, unpack_bytes(&names));
        reply_integer(&census->replies, (int64_t)sums[i]);
    }
    free(sums);
}

/* False if they pass the limits, as they do whenever a node has cut its list short. */
static bool unite_names(struct hub *hub, const struct broadcast_result *result, struct hashtable *names) {
    size_t count = 0, bytes = 0;
    for (size_t node = 0; node < result->count; node++) {
        bytes += result->answers[node].bytes.len;
        if (bytes > LISTED_NAME_BYTES) return false;
        for (struct unpacker in = unpacker_of(result->answers[node].bytes); unpack_more(&in);) {
            if (++count > LISTED_NAMES) return false;
            hub_note_name(hub);
            struct slice name = unpack_bytes(&in);
            if (!in.failed) hashtable_put(names, name, SLICE(""));
        }
    }
    return true;
}

static void write_names(struct census *census, const struct broadcast_result *result) {
    struct buf *out = &census->replies;
    struct hashtable names;
    hashtable_init(&names, &census->hub->secret);
    if (!unite_names(census->hub, result, &names)) {
        reply_errorf(out, "ERR too large: the nodes may list %d names, of %zu MiB, at most", LISTED_NAMES,
                     LISTED_NAME_BYTES / MIB);
    } else if (census->kind == SUBJECT_PATTERN) {
        reply_integer(out, (int64_t)names.count);
    } else {
        reply_array(out, names.count);
        for (size_t i = 0; i < names.count; i++) reply_bulk(out, hashtable_name(hashtable_at(&names, i)));
    }
    hashtable_dismantle(&names, SIZE_MAX);
}

static void on_answered(void *ctx, const struct broadcast_result *result) {
    struct census *census = ctx;
    if (result->failure != NULL && census->query != QUERY_AUDIENCE) {
        reply_errorf(&census->replies, "ERR unavailable: %s", result->failure);
    } else if (census->query == QUERY_NAMES) {
        write_names(census, result);
    } else {
        write_counts(census, result);
    }
    census->ask = NULL;
    txn_resume(census->txn);
}

static void ask(struct census *census, const struct server *server, const struct slice *items) {
    census->packed_items.len = 0;
    for (size_t i = 0; i < census->item_count; i++) {
        if (census->query == QUERY_AUDIENCE) {
            letter_pack(&census->packed_items, &(struct letter){census->kind, items[i], SLICE("")});
        } else {
            pack_bytes(&census->packed_items, items[i]);
        }
    }
    struct buf question = {0};
    query_begin(&question, census->query, census->kind);
    buf_add_slice(&question, buf_slice(&census->packed_items));
    census->ask =
        broadcast_ask(server->broadcast, BROADCAST_PUBSUB, buf_slice(&question), on_answered, census);
    buf_free(&question);
}

bool census_take(struct call *call, enum query query, enum subject_kind kind, size_t count,
                 const struct slice *items) {
    const struct server *server = call->post->session->server;
    struct census *census = &call->post->census;
    if (call->round == 0) {
        if (census->replies.len > LIMIT_TRANSACTION_BYTES) {
            return call_fail(call, "ERR too large: this transaction has returned 256 MiB already");
        }
        ASSERT(census->ask == NULL, "calls are planned one after the other");
        *census = (struct census){.used = true,
                                  .replies = census->replies,
                                  .txn = call->txn,
                                  .hub = server->hub,
                                  .query = query,
                                  .kind = kind,
                                  .packed_items = census->packed_items,
                                  .item_count = count};
        call->memo[MEMO_START] = census->replies.len;
        ask(census, server, items);
    }
    if (census->ask != NULL) {
        txn_suspend(call->txn);
        return false;
    }
    call->memo[MEMO_END] = census->replies.len;
    return true;
}

struct slice census_reply(const struct call *call) {
    return (struct slice){call->post->census.replies.data + call->memo[MEMO_START],
                          call->memo[MEMO_END] - call->memo[MEMO_START]};
}

void census_reset(struct census *census) {
    if (census->ask != NULL) broadcast_abandon(census->ask);
    buf_free(&census->replies);
    buf_free(&census->packed_items);
    *census = (struct census){0};
}
