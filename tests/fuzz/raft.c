/* raft.c: one member of three takes messages, or starts from stored records. */
#include "replication/raft/wire.h"
#include "tests/fuzz/fuzz.h"

#define ELECTION_MS 100

static const struct raft_config config = {3, {{1, true}, {2, true}, {3, true}}};

struct member {
    member_id self;
    struct raft *raft;
    uint64_t now_ms, ticket;
    bool refused;       /* A record was. */
    struct buf stored;  /* Its records, as pieces. */
    struct buf *outbox; /* If set, it gets the messages for the other of members 1 and 2, as pieces. */
};

static void send_message(void *ctx, member_id to, struct slice message) {
    struct member *member = ctx;
    if (member->outbox != NULL && to != 3) piece_add(member->outbox, message);
}

static uint64_t persist(void *ctx, struct slice record, bool pressing) {
    (void)pressing;
    struct member *member = ctx;
    piece_add(&member->stored, record);
    return ++member->ticket;
}

static void apply(void *ctx, uint64_t index, struct slice entry) {
    (void)ctx;
    (void)index;
    touch(entry);
}

static void save_snapshot(void *ctx, struct buf *out) {
    (void)ctx;
    buf_add_slice(out, SLICE("state"));
}

static bool load_snapshot(void *ctx, uint64_t index, struct slice snapshot) {
    apply(ctx, index, snapshot);
    return snapshot.len > 0;
}

static void restore(void *ctx, struct slice record) {
    struct member *member = ctx;
    struct err err;
    if (!member->refused) member->refused = raft_restore(member->raft, record, &err) != 0;
}

static bool start(struct member *member, struct slice records) {
    static const struct raft_events events = {send_message, persist, apply, save_snapshot, load_snapshot};
    struct err err;
    member->raft = raft_new(&(struct raft_options){member->self, 1, 10, ELECTION_MS, 2}, &events, member);
    pieces_each(records, restore, member);
    return !member->refused && raft_start(member->raft, 0, &err) == 0;
}

static void found(struct member *member) {
    raft_encode_founding(&member->stored, &config, SLICE("state"));
    piece_end(&member->stored);
    ASSERT(start(member, buf_slice(&member->stored)), "a founder starts");
}

static void stop(struct member *member) {
    raft_free(member->raft);
    buf_free(&member->stored);
}

static void end_turn(struct member *member) {
    raft_flush(member->raft);
    raft_durable(member->raft, member->ticket);
    raft_flush(member->raft);
}

/* An empty piece lets an election's time pass, and proposes an entry. */
static void receive(void *ctx, struct slice message) {
    struct member *member = ctx;
    struct err err;
    if (message.len > 0) {
        (void)raft_receive(member->raft, member->self == 1 ? 2 : 1, message, member->now_ms, &err);
    } else if (!raft_propose(member->raft, SLICE("entry"))) {
        for (uint64_t until_ms = member->now_ms + 2 * ELECTION_MS; member->now_ms < until_ms;)
            raft_tick(member->raft, &(struct raft_input){.now_ms = member->now_ms += 20});
    }
    end_turn(member);
}

/* Members 1 and 2 talk, and `leader` wins. Gives what member 1 heard, and what it stored. */
static void converse(member_id leader, struct buf *heard, struct buf *stored) {
    struct buf mail[2] = {0};
    struct member members[2] = {{.self = 1, .outbox = &mail[1]}, {.self = 2, .outbox = &mail[0]}};
    for (size_t i = 0; i < 2; i++) found(&members[i]);
    for (size_t round = 0; round < 9; round++) {
        if (round == 0 || round > 3) piece_end(&mail[leader - 1]);
        for (size_t i = 0; i < 2; i++) {
            if (i == 0) buf_add_slice(heard, buf_slice(&mail[0]));
            pieces_each(buf_slice(&mail[i]), receive, &members[i]);
            buf_free(&mail[i]);
        }
    }
    ASSERT(raft_status(members[0].raft).applied_index > 2, "the two commit entries");
    buf_add_slice(stored, buf_slice(&members[0].stored));
    for (size_t i = 0; i < 2; i++) {
        stop(&members[i]);
        buf_free(&mail[i]);
    }
}

static void sow_messages(struct corpus *corpus) {
    for (member_id leader = 1; leader <= 2; leader++) {
        struct buf heard = {0}, stored = {0};
        converse(leader, &heard, &stored);
        corpus_add(corpus, buf_slice(&heard));
        struct raft_snapshot snapshot = {{20, 5}, config, SLICE("state")};
        raft_message_pack(&heard,
                          &(struct raft_message){.kind = RAFT_SNAPSHOT, .term = 5, .snapshot = &snapshot});
        piece_end(&heard);
        raft_message_pack(&heard, &(struct raft_message){.kind = RAFT_TAKE_OVER, .term = 5});
        corpus_take(corpus, &heard);
        buf_free(&stored);
    }
}

static void run_messages(struct slice input) {
    struct member member = {.self = 1};
    found(&member);
    pieces_each(input, receive, &member);
    stop(&member);
}

static void sow_records(struct corpus *corpus) {
    struct buf heard = {0}, stored = {0};
    converse(2, &heard, &stored);
    corpus_take(corpus, &stored);
    buf_free(&heard);
}

static void dump(void *sink, struct slice record) {
    (void)sink;
    touch(record);
}

static void run_records(struct slice input) {
    struct member member = {.self = 1};
    if (start(&member, input)) {
        receive(&member, SLICE(""));
        raft_dump(member.raft, dump, NULL);
    }
    stop(&member);
}

const struct target raft_messages_target = {"raft-messages", 3000, sow_messages, run_messages};
const struct target raft_records_target = {"raft-records", 4000, sow_records, run_records};
