#include "node/pubsub/post.h"

#include "coordinator/broadcast.h"
#include "node/client/session.h"
#include "node/pubsub/hub.h"
#include "node/pubsub/limits.h"
#include "node/pubsub/subscriber.h"
#include "node/resp/reply.h"

enum blank_kind {
    BLANK_COUNT,
    BLANK_LENIENT_COUNT,
    BLANK_CONFIRMATION,
};

struct blank {
    enum blank_kind kind;
    size_t start, end; /* In the output. Only a confirmation has bytes. */
    uint64_t letter;
};

static void begin_question(struct post *post) {
    post->question.len = post->end.bytes;
    if (post->question.len == 0) query_begin(&post->question, QUERY_DELIVER, SUBJECT_CHANNEL);
}

bool post_add(struct post *post, const struct letter *letter, uint64_t *number) {
    if (post->end.bytes + letter->channel.len + letter->message.len > POST_BYTES) return false;
    begin_question(post);
    letter_pack(&post->question, letter);
    post->end.bytes = post->question.len;
    *number = post->end.letters++;
    return true;
}

static void add_blank(struct post *post, struct blank blank, const struct buf *out) {
    ASSERT(out == &post->session->output && post->ask == NULL, "a blank lies in the output, before the post");
    *VEC_PUSH(&post->blanks) = blank;
    post->due = true;
}

void post_leave_blank(struct post *post, uint64_t number, bool lenient, const struct buf *out) {
    add_blank(post, (struct blank){lenient ? BLANK_LENIENT_COUNT : BLANK_COUNT, out->len, out->len, number},
              out);
}

void post_hold_confirmation(struct post *post, size_t start, const struct buf *out) {
    add_blank(post, (struct blank){BLANK_CONFIRMATION, start, out->len, 0}, out);
}

void post_rollback(struct post *post) {
    post->end = post->kept = (struct post_mark){0};
    buf_free(&post->question);
    VEC_FREE(&post->savepoints);
}

void post_end_attempt(struct post *post, bool committed, bool statement) {
    if (post->census.used) census_reset(&post->census);
    if (!committed) {
        if (post_has_letters(post)) {
            REACHED(post->session->server->io, "a message is dropped with its transaction");
        }
        post_rollback(post);
    } else if (statement) {
        post->kept = post->end;
    } else if (post_has_letters(post)) {
        post->due = true;
    }
}

void post_savepoint(struct post *post, size_t savepoint) {
    post->savepoints.count = savepoint;
    *VEC_PUSH(&post->savepoints) = post->kept;
}

void post_rollback_to(struct post *post, size_t savepoint) {
    post->end = post->kept = post->savepoints.items[savepoint];
}

/* Returns whether a confirmation was withdrawn. */
static bool fill_blanks(struct post *post, const struct broadcast_result *result, const uint64_t *counts) {
    struct buf *out = &post->session->output;
    struct buf held = buf_take(out);
    bool withdrawn = false;
    size_t copied = 0;
    for (size_t i = 0; i < post->blanks.count; i++) {
        const struct blank *blank = &post->blanks.items[i];
        if (blank->kind == BLANK_CONFIRMATION && result->failure == NULL) continue;
        if (blank->start > copied) buf_add(out, held.data + copied, blank->start - copied);
        copied = blank->end;
        if (result->failure == NULL || blank->kind == BLANK_LENIENT_COUNT) {
            reply_integer(out, (int64_t)counts[blank->letter]);
        } else {
            bool unknown = blank->kind == BLANK_COUNT && result->sent;
            reply_errorf(out, "ERR %s: %s", unknown ? "outcome unknown" : "unavailable", result->failure);
            withdrawn |= blank->kind == BLANK_CONFIRMATION;
        }
    }
    size_t end = withdrawn ? post->replies_bytes : held.len;
    if (end > copied) buf_add(out, held.data + copied, end - copied);
    buf_free(&held);
    return withdrawn;
}

static void on_answered(void *ctx, const struct broadcast_result *result) {
    struct post *post = ctx;
    struct session *session = post->session;
    struct hub *hub = session->server->hub;
    if (result->failure == NULL && post->gaps == hub->gaps) hub->introduced = true;
    if (result->failure != NULL) REACHED(session->server->io, "a node does not confirm a message");
    uint64_t *counts = census_sum(result, post->end.letters);
    if (post->blanks.count > 0 && fill_blanks(post, result, counts)) subscriber_quit(session);
    free(counts);
    VEC_FREE(&post->blanks);
    post_rollback(post);
    post->ask = NULL;
    session->on_change(session);
}

/* Whether some PUBLISH returns a count even if its message does not arrive. */
static bool counts_regardless(const struct post *post) {
    uint64_t strict = 0;
    for (size_t i = 0; i < post->blanks.count; i++) strict += post->blanks.items[i].kind == BLANK_COUNT;
    return strict < post->end.letters;
}

void post_send(struct post *post) {
    struct session *session = post->session;
    begin_question(post);
    post->due = false;
    post->replies_bytes = session->output.len;
    post->gaps = session->server->hub->gaps;
    post->ask = broadcast_ask(session->server->broadcast, BROADCAST_PUBSUB, buf_slice(&post->question),
                              on_answered, post);
    if (counts_regardless(post)) broadcast_vouch(post->ask);
    buf_free(&post->question);
}

void post_free(struct post *post) {
    if (post->ask != NULL) broadcast_abandon(post->ask);
    census_reset(&post->census);
    post_rollback(post);
    VEC_FREE(&post->blanks);
}
