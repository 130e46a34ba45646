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

bool replica_set_has(const struct replica_set *replicas, member_id member) {
    for (size_t i = 0; i < replicas->count; i++) {
        if (replicas->members[i] == member) return true;
    }
    return false;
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
