#include "tests/sim/raft_watch.h"

#include "replication/raft.h"

#include <inttypes.h>
#include <xxhash.h>

struct seen_entry {
    uint64_t term, hash;
    uint64_t previous_term; /* 0 if unknown. */
};

static int check_leader(struct raft_watch *watch, struct raft_status status, struct err *err) {
    if (status.leader == 0) return 0;
    member_id *leader = idmap_get(&watch->leaders, 0, status.term);
    if (leader == NULL) {
        leader = NEW(member_id);
        *leader = status.leader;
        idmap_put(&watch->leaders, 0, status.term, leader);
    }
    if (*leader == status.leader) return 0;
    return err_set(err, ERR_INVALID, "term %" PRIu64 " has two leaders", status.term);
}

static int check_entry(struct raft_watch *watch, const struct raft *raft, uint64_t index, bool committed,
                       struct err *err) {
    struct raft_entry_view entry, previous;
    if (!raft_entry(raft, index, &entry)) return 0;
    struct seen_entry found = {entry.term, XXH3_64bits_withSeed(entry.data.data, entry.data.len, entry.kind),
                               raft_entry(raft, index - 1, &previous) ? previous.term : 0};
    struct seen_entry *seen = idmap_get(&watch->entries, index, entry.term);
    if (seen == NULL) {
        seen = NEW(struct seen_entry);
        *seen = found;
        idmap_put(&watch->entries, index, entry.term, seen);
    }
    if (seen->hash != found.hash || (seen->previous_term != 0 && found.previous_term != 0 &&
                                     seen->previous_term != found.previous_term)) {
        return err_set(err, ERR_INVALID, "logs differ up to entry %" PRIu64 " of term %" PRIu64, index,
                       entry.term);
    }
    if (!committed) return 0;
    const struct seen_entry *first = idmap_get(&watch->commits, 0, index);
    if (first == NULL) idmap_put(&watch->commits, 0, index, seen);
    if (first == NULL || first == seen) return 0;
    return err_set(err, ERR_INVALID, "index %" PRIu64 " is committed with terms %" PRIu64 " and %" PRIu64,
                   index, first->term, entry.term);
}

static int check_completeness(const struct raft_watch *watch, const struct raft *raft,
                              struct raft_status status, struct err *err) {
    if (!status.leading || status.term < watch->highest_commit_term) return 0;
    const struct seen_entry *committed = idmap_get(&watch->commits, 0, watch->highest_commit);
    struct raft_entry_view entry;
    bool differs =
        committed != NULL && raft_entry(raft, watch->highest_commit, &entry) && entry.term != committed->term;
    if (status.last_index >= watch->highest_commit && !differs) return 0;
    return err_set(err, ERR_INVALID, "the leader of term %" PRIu64 " lacks the committed entry %" PRIu64,
                   status.term, watch->highest_commit);
}

int raft_watch_look(struct raft_watch *watch, size_t node, const struct raft *raft, struct err *err) {
    struct raft_status status = raft_status(raft);
    /* A crash takes such a term away without trace, and the next run uses it again. */
    if (status.tentative) return 0;
    struct raft_progress before = watch->nodes[node];
    struct raft_progress now = {status.term, status.last_index, status.commit_index};
    if (check_leader(watch, status, err) != 0) return -1;
    if (memcmp(&before, &now, sizeof now) == 0) return 0;
    watch->nodes[node] = now;
    uint64_t first = max_u64(min_u64(before.commit_index, now.commit_index) + 1, raft_first_index(raft));
    for (uint64_t index = first; index <= now.last_index; index++) {
        bool committed = index <= now.commit_index;
        if (!committed && now.term == before.term && index <= before.last_index) continue;
        if (check_entry(watch, raft, index, committed, err) != 0) return -1;
    }
    if (now.commit_index > watch->highest_commit) {
        watch->highest_commit = now.commit_index;
        watch->highest_commit_term = now.term;
    }
    return check_completeness(watch, raft, status, err);
}

void raft_watch_restart(struct raft_watch *watch, size_t node) {
    watch->nodes[node] = (struct raft_progress){0};
}

void raft_watch_free(struct raft_watch *watch) {
    for (size_t i = 0; i < watch->leaders.capacity; i++) free(watch->leaders.slots[i].value);
    for (size_t i = 0; i < watch->entries.capacity; i++) free(watch->entries.slots[i].value);
    idmap_free(&watch->leaders);
    idmap_free(&watch->entries);
    idmap_free(&watch->commits);
}
