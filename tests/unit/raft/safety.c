/* safety.c: checks Raft's safety properties against all that a rig's nodes have done so far. */
#include "tests/unit/raft/safety.h"

#include <inttypes.h>
#include <xxhash.h>

/* Criterion reports even the assertions that hold, which is too slow for millions of them. */
#define REQUIRE(node, condition, what, number)                                                               \
    do {                                                                                                     \
        if (!(condition))                                                                                    \
            cr_assert_fail("seed %" PRIu64 ", node %" PRIu64 ": %s %" PRIu64, (node)->rig->options.seed,     \
                           (node)->id, what, number);                                                        \
    } while (0)

struct committed {
    uint64_t term, digest;
    uint64_t state;   /* After this entry. */
    uint64_t in_term; /* Of the node that first knew it committed. */
};

struct safety {
    VEC(member_id) leaders;          /* By term. */
    VEC(struct committed) committed; /* By index. */
};

struct safety *safety_new(void) {
    struct safety *safety = NEW(struct safety);
    *VEC_PUSH(&safety->committed) = (struct committed){0};
    *VEC_PUSH(&safety->committed) = (struct committed){.term = 1}; /* The founding snapshot. */
    return safety;
}

void safety_free(struct safety *safety) {
    free(safety->leaders.items);
    free(safety->committed.items);
    free(safety);
}

uint64_t safety_next_state(uint64_t state, uint64_t index, struct slice command) {
    return XXH3_64bits_withSeed(command.data, command.len, state + index);
}

static void note_leader(struct rig_node *node, uint64_t term) {
    struct safety *safety = node->rig->safety;
    while (safety->leaders.count <= term) *VEC_PUSH(&safety->leaders) = 0;
    member_id *leader = &safety->leaders.items[term];
    REQUIRE(node, *leader == 0 || *leader == node->id, "a second leader in term", term);
    *leader = node->id;
}

static void check_acknowledgement(const struct rig_node *node, member_id to,
                                  const struct raft_message *message) {
    struct raft_status leader = rig_status(node->rig, to);
    if (leader.leader != to || leader.term != message->term) return;
    uint64_t match = message->progress.match;
    struct raft_entry_view ours, theirs;
    if (raft_entry(node->raft, match, &ours) && raft_entry(rig_raft(node->rig, to), match, &theirs))
        REQUIRE(node, ours.term == theirs.term, "acknowledges an entry that is not the leader's, at", match);
}

void safety_check_message(struct rig_node *node, member_id to, const struct raft_message *message) {
    if (node->rig->options.unchecked) return;
    bool leads = message->kind == RAFT_APPEND || message->kind == RAFT_SNAPSHOT;
    bool stands = message->kind == RAFT_CANVASS && message->canvass.ballot != RAFT_BALLOT_PRE_VOTE;
    bool acknowledges = message->kind == RAFT_PROGRESS && message->progress.match > 0;
    if (leads) note_leader(node, message->term);
    if (acknowledges) check_acknowledgement(node, to, message);
    if (leads || stands || acknowledges) node->promised_term = message->term;
}

static void note_commit(struct rig_node *node, const struct raft_entry_view *entry, uint64_t in_term) {
    struct safety *safety = node->rig->safety;
    uint64_t digest = XXH3_64bits_withSeed(entry->data.data, entry->data.len, entry->kind);
    REQUIRE(node, entry->index <= safety->committed.count, "nobody committed the entry before", entry->index);
    if (entry->index == safety->committed.count) {
        uint64_t state = safety->committed.items[entry->index - 1].state;
        if (entry->kind == RAFT_ENTRY_COMMAND) state = safety_next_state(state, entry->index, entry->data);
        *VEC_PUSH(&safety->committed) = (struct committed){entry->term, digest, state, in_term};
    }
    const struct committed *known = &safety->committed.items[entry->index];
    REQUIRE(node, known->term == entry->term && known->digest == digest, "commits another entry at",
            entry->index);
}

void safety_note_commits(struct rig_node *node) {
    if (node->rig->options.unchecked) return;
    struct raft_status status = raft_status(node->raft);
    REQUIRE(node, status.commit_index >= node->checked_commit, "the commit index falls to",
            status.commit_index);
    REQUIRE(node, status.commit_index <= status.last_index, "commits past its log, at", status.commit_index);
    for (; node->checked_commit < status.commit_index; node->checked_commit++) {
        struct raft_entry_view entry;
        if (raft_entry(node->raft, node->checked_commit + 1, &entry)) note_commit(node, &entry, status.term);
    }
}

static void check_applied(const struct rig_node *node) {
    const struct safety *safety = node->rig->safety;
    uint64_t applied = raft_status(node->raft).applied_index;
    REQUIRE(node, applied < safety->committed.count, "applies what is not committed, at", applied);
    REQUIRE(node, node->state == safety->committed.items[applied].state, "has another state at", applied);
}

static void check_logs_match(const struct rig_node *node, const struct rig_node *other) {
    uint64_t last = min_u64(raft_status(node->raft).last_index, raft_status(other->raft).last_index);
    bool agreed = false;
    struct raft_entry_view ours, theirs;
    for (uint64_t i = last; raft_entry(node->raft, i, &ours) && raft_entry(other->raft, i, &theirs); i--) {
        agreed |= ours.term == theirs.term;
        bool equal =
            ours.term == theirs.term && ours.kind == theirs.kind && slice_equal(ours.data, theirs.data);
        REQUIRE(node, equal || !agreed, "logs that share an entry differ at or before it, at", i);
    }
}

/* Since logs match, the newest entry stands for all before it. */
static void check_leader_is_complete(const struct rig_node *node) {
    const struct safety *safety = node->rig->safety;
    struct raft_status status = raft_status(node->raft);
    if (status.leader != node->id) return;
    uint64_t index = safety->committed.count - 1;
    while (safety->committed.items[index].in_term > status.term) index--;
    if (index <= raft_snapshot(node->raft).index) return;
    struct raft_entry_view entry;
    REQUIRE(node, raft_entry(node->raft, index, &entry) && entry.term == safety->committed.items[index].term,
            "leads without the committed entry", index);
}

void safety_check(struct rig_node *node) {
    struct rig *rig = node->rig;
    if (rig->options.unchecked) return;
    struct raft_status status = raft_status(node->raft);
    REQUIRE(node, status.term >= node->promised_term, "has forgotten term", node->promised_term);
    if (status.leading) note_leader(node, status.term);
    safety_note_commits(node);
    check_applied(node);
    for (member_id id = 1; id <= RIG_NODES; id++) {
        const struct rig_node *other = &rig->nodes[id];
        if (other->raft == NULL) continue;
        if (other != node) check_logs_match(node, other);
        check_leader_is_complete(other);
    }
}
