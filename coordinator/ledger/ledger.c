#include "coordinator/ledger/ledger.h"

struct ledger *ledger_new(uint32_t segment_count) {
    struct ledger *ledger = NEW(struct ledger);
    ledger->segment_count = segment_count;
    ledger->segments = mem_zalloc(segment_count * sizeof *ledger->segments);
    list_init(&ledger->txns);
    return ledger;
}

void ledger_free(struct ledger *ledger) {
    LIST_EACH(link, &ledger->txns) ledger_drop_txn(ledger, CONTAINER_OF(link, struct ledger_txn, link));
    for (size_t i = 0; i < ledger->member_count; i++) free(ledger->members[i].marks.items);
    idmap_free(&ledger->txns_by_id);
    free(ledger->departed.items);
    free(ledger->segments);
    free(ledger);
}

struct ledger_member *ledger_member(const struct ledger *ledger, member_id id) {
    for (size_t i = 0; i < ledger->member_count; i++) {
        if (ledger->members[i].id == id) return (struct ledger_member *)&ledger->members[i];
    }
    return NULL;
}

struct ledger_member *ledger_incarnation(const struct ledger *ledger, incarnation_id incarnation) {
    for (size_t i = 0; i < ledger->member_count && incarnation != 0; i++) {
        if (ledger->members[i].incarnation == incarnation) return (struct ledger_member *)&ledger->members[i];
    }
    return NULL;
}

struct ledger_txn *ledger_txn(const struct ledger *ledger, struct txn_id id) {
    return idmap_get(&ledger->txns_by_id, id.front, id.number);
}

size_t ledger_share_count(const struct ledger *ledger) {
    size_t count = 0;
    for (size_t i = 0; i < ledger->member_count; i++) count += member_has_share(&ledger->members[i]);
    return count;
}

struct ledger_member *ledger_member_named(const struct ledger *ledger, struct slice name) {
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        if (member->successor == 0 && slice_equal(slice_of(member->name), name))
            return (struct ledger_member *)member;
    }
    return NULL;
}

bool ledger_id_departed(const struct ledger *ledger, member_id id) {
    for (size_t i = 0; i < ledger->departed.count; i++) {
        if (ledger->departed.items[i].id == id) return true;
    }
    return false;
}

bool ledger_name_departed(const struct ledger *ledger, struct slice name) {
    for (size_t i = 0; name.len > 0 && i < ledger->departed.count; i++) {
        if (slice_equal(slice_of(ledger->departed.items[i].name), name)) return true;
    }
    return false;
}

/* Who should have this replica's place in a ledger without goals. */
static member_id stand_in(const struct ledger *ledger, const struct replica_set *replicas, member_id id) {
    const struct ledger_member *member = ledger_member(ledger, id);
    if (member != NULL)
        return member->successor == 0 || replica_set_has(replicas, member->successor) ? id
                                                                                      : member->successor;
    /* It was forgotten while the report that made it a replica was on its way. */
    for (size_t i = 0; i < ledger->member_count; i++) {
        member = &ledger->members[i];
        if (member->successor == 0 && !replica_set_has(replicas, member->id)) return member->id;
    }
    return id;
}

struct replica_set ledger_goal(const struct ledger *ledger, uint32_t segment) {
    const struct ledger_segment *listed = &ledger->segments[segment];
    if (listed->goal.count > 0) return listed->goal;
    struct replica_set goal = listed->replicas;
    for (size_t i = 0; i < goal.count; i++) goal.members[i] = stand_in(ledger, &goal, goal.members[i]);
    return goal;
}

bool ledger_wants_copy(const struct ledger *ledger, uint32_t segment, member_id member) {
    if (replica_set_has(&ledger->segments[segment].replicas, member)) return true;
    struct replica_set goal = ledger_goal(ledger, segment);
    return replica_set_has(&goal, member);
}

const char *ledger_name(const struct ledger *ledger, member_id id) {
    const struct ledger_member *member = ledger_member(ledger, id);
    return member != NULL ? member->name : "?";
}

uint64_t member_mark(const struct ledger_member *member, incarnation_id front) {
    for (size_t i = 0; i < member->marks.count; i++) {
        if (member->marks.items[i].front == front) return member->marks.items[i].number;
    }
    return 0;
}

void marks_raise(mark_list *marks, struct txn_id mark) {
    for (size_t i = 0; i < marks->count; i++) {
        struct txn_id *known = &marks->items[i];
        if (known->front != mark.front) continue;
        known->number = max_u64(known->number, mark.number);
        return;
    }
    *VEC_PUSH(marks) = mark;
}

bool replica_set_has(const struct replica_set *replicas, member_id member) {
    for (size_t i = 0; i < replicas->count; i++) {
        if (replicas->members[i] == member) return true;
    }
    return false;
}

bool replica_set_equal(const struct replica_set *a, const struct replica_set *b) {
    for (size_t i = 0; i < a->count; i++) {
        if (!replica_set_has(b, a->members[i])) return false;
    }
    return a->count == b->count;
}

bool ledger_txn_awaits(const struct ledger_txn *txn, uint32_t segment) {
    for (size_t i = 0; i < txn->awaited.count; i++) {
        if (txn->awaited.items[i] == segment) return true;
    }
    return false;
}

bool ledger_holds_copies(const struct ledger *ledger, member_id member) {
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        if (replica_set_has(&ledger->segments[i].replicas, member)) return true;
    }
    return false;
}

struct ledger_txn *ledger_add_txn(struct ledger *ledger, struct txn_id id) {
    struct ledger_txn *txn = NEW(struct ledger_txn);
    txn->id = id;
    list_push(&ledger->txns, &txn->link);
    idmap_put(&ledger->txns_by_id, id.front, id.number, txn);
    return txn;
}

void ledger_drop_txn(struct ledger *ledger, struct ledger_txn *txn) {
    idmap_remove(&ledger->txns_by_id, txn->id.front, txn->id.number);
    list_remove(&txn->link);
    free(txn->participants.items);
    free(txn->awaited.items);
    free(txn);
}
