/* Q1. While a line's key holds what is wanted, its first place is called, or the line is due or pending.
 * Q2. A waiter that was called or passed over has been told so, and looks at the key again or leaves.
 * Q3. A deferred waiter is woken when it is called, or when the key no longer holds what it wants. */
#include "coordinator/owner/waiters.h"

#include "coordinator/owner/residency.h"

#define WANTS WANT_TYPE(VALUE_TYPE_COUNT)

enum place_state {
    PLACE_ASLEEP,
    PLACE_DEFERRED, /* It has seen elements, and others before it. */
    PLACE_CALLED,
    PLACE_PASSED, /* It took too long. It keeps its ticket, but holds nobody up. */
};

struct waiter {
    incarnation_id front;
    uint64_t number;
    struct list places, link;
};

/* Those who want one thing of one key. */
struct line {
    uint64_t hash, epoch;
    uint32_t segment;
    uint8_t db;
    unsigned wanted;
    struct list places; /* By ticket, but for WANT_CHANGE. */
    struct list deferred, passed;
    struct list *finger;       /* In `places`: where the search for an old ticket's position starts. */
    incarnation_id late_front; /* Of the last one passed over, unless a called one has left since. */
    struct list link, work_link;
    size_t name_len;
    char name[];
};

struct place {
    struct waiter *waiter;
    struct line *line;
    struct ticket ticket;
    enum place_state state;
    uint64_t called_ms;
    struct list waiter_link, line_link, deferred_link;
};

/* A new owner's wait for the claims on a segment (rule W3). */
struct gathering {
    uint64_t until_ms;
    uint64_t epoch, fronts; /* Those that have sent all theirs, with a bit for each place in the ledger. */
};

struct waiters {
    struct owner *owner;
    struct idmap waiters_by_id, lines_by_key, places_by_pair;
    struct list all, lines;
    struct list due, pending; /* Lines to review in this turn, and at the next tick. */
    size_t line_counts[WANTS];
    uint64_t last_ticket;
    struct gathering *gatherings; /* For each segment. */
};

static struct place *place_at(struct list *link) {
    return CONTAINER_OF(link, struct place, line_link);
}

static struct place *first_of(const struct line *line) {
    return list_empty(&line->places) ? NULL : place_at(line->places.next);
}

static void schedule(struct list *work, struct line *line) {
    list_remove(&line->work_link);
    list_push(work, &line->work_link);
}

static void wake(const struct waiters *waiters, const struct waiter *waiter) {
    struct buf *out = channels_to(waiters->owner->links.channels, waiter->front);
    pack_uint(out, CHANNEL_WAKE);
    pack_uint(out, waiter->number);
}

/* A front renews its claims in order, so the finger makes each of them cost O(1). */
static void step_in(struct place *place) {
    struct line *line = place->line;
    struct list *head = &line->places, *next = head;
    if (line->wanted != WANT_CHANGE && !list_empty(head) &&
        ticket_before(place->ticket, place_at(head->prev)->ticket)) {
        next = line->finger;
        while (next != head && !ticket_before(place->ticket, place_at(next)->ticket)) next = next->next;
        while (next->prev != head && ticket_before(place->ticket, place_at(next->prev)->ticket)) {
            next = next->prev;
        }
        line->finger = next;
    }
    list_push(next, &place->line_link);
}

static void step_out(struct place *place) {
    if (place->line->finger == &place->line_link) place->line->finger = place->line_link.next;
    list_remove(&place->line_link);
}

static void place_enter(const struct waiters *waiters, struct place *place, enum place_state state) {
    if (place->state == state) return;
    if (place->state == PLACE_PASSED || state == PLACE_PASSED) step_out(place);
    if (place->state == PLACE_PASSED) step_in(place);
    list_remove(&place->deferred_link);
    place->state = state;
    if (state == PLACE_DEFERRED) list_push(&place->line->deferred, &place->deferred_link);
    if (state == PLACE_CALLED) place->called_ms = site_now_ms(waiters->owner->site);
    if (state == PLACE_PASSED) list_push(&place->line->passed, &place->line_link);
}

static struct waiter *waiter_for(struct waiters *waiters, incarnation_id front, uint64_t number) {
    struct waiter *waiter = idmap_get(&waiters->waiters_by_id, front, number);
    if (waiter != NULL) return waiter;
    waiter = NEW(struct waiter);
    *waiter = (struct waiter){.front = front, .number = number};
    list_init(&waiter->places);
    list_push(&waiters->all, &waiter->link);
    idmap_put(&waiters->waiters_by_id, front, number, waiter);
    return waiter;
}

static struct line *line_for(struct waiters *waiters, const struct claim_renewal *claimed, uint64_t hash) {
    struct line *line = idmap_get(&waiters->lines_by_key, claimed->claim.wanted, hash);
    if (line != NULL) return line;
    line = mem_alloc(sizeof *line + claimed->key.len);
    *line = (struct line){.hash = hash,
                          .segment = claimed->segment,
                          .db = claimed->db,
                          .wanted = claimed->claim.wanted,
                          .finger = &line->places,
                          .name_len = claimed->key.len};
    if (line->name_len > 0) memcpy(line->name, claimed->key.data, line->name_len);
    struct list *lists[] = {&line->places, &line->deferred, &line->passed, &line->work_link};
    for (size_t i = 0; i < COUNT_OF(lists); i++) list_init(lists[i]);
    list_push(&waiters->lines, &line->link);
    idmap_put(&waiters->lines_by_key, line->wanted, hash, line);
    waiters->line_counts[line->wanted]++;
    return line;
}

static struct place *place_for(struct waiters *waiters, incarnation_id front,
                               const struct claim_renewal *claimed, uint64_t hash) {
    struct waiter *waiter = waiter_for(waiters, front, claimed->claim.waiter);
    struct line *line = line_for(waiters, claimed, hash);
    line->epoch = max_u64(line->epoch, claimed->epoch);
    struct place *place = idmap_get(&waiters->places_by_pair, (uintptr_t)waiter, (uintptr_t)line);
    if (place != NULL) return place;
    place = NEW(struct place);
    *place = (struct place){.waiter = waiter, .line = line, .ticket = claimed->claim.ticket};
    if (place->ticket.number >= TICKET_PROVISIONAL && place->ticket.epoch >= claimed->epoch) {
        place->ticket = (struct ticket){claimed->epoch, ++waiters->last_ticket};
    }
    list_init(&place->deferred_link);
    list_push(&waiter->places, &place->waiter_link);
    step_in(place);
    idmap_put(&waiters->places_by_pair, (uintptr_t)waiter, (uintptr_t)line, place);
    return place;
}

static void drop_place(struct waiters *waiters, struct place *place) {
    step_out(place);
    list_remove(&place->deferred_link);
    list_remove(&place->waiter_link);
    idmap_remove(&waiters->places_by_pair, (uintptr_t)place->waiter, (uintptr_t)place->line);
    free(place);
}

/* Its waiters stay until their fronts take them back. */
static void drop_line(struct waiters *waiters, struct line *line) {
    LIST_EACH(link, &line->places) drop_place(waiters, place_at(link));
    LIST_EACH(link, &line->passed) drop_place(waiters, place_at(link));
    idmap_remove(&waiters->lines_by_key, line->wanted, line->hash);
    waiters->line_counts[line->wanted]--;
    list_remove(&line->work_link);
    list_remove(&line->link);
    free(line);
}

static void drop_waiter(struct waiters *waiters, struct waiter *waiter) {
    LIST_EACH(link, &waiter->places) {
        struct place *place = CONTAINER_OF(link, struct place, waiter_link);
        struct line *line = place->line;
        if (place->state == PLACE_CALLED) {
            line->late_front = 0;
            schedule(&waiters->due, line);
        }
        drop_place(waiters, place);
        if (list_empty(&line->places) && list_empty(&line->passed)) drop_line(waiters, line);
    }
    idmap_remove(&waiters->waiters_by_id, waiter->front, waiter->number);
    list_remove(&waiter->link);
    free(waiter);
}

struct waiters *waiters_new(struct owner *owner) {
    struct waiters *waiters = NEW(struct waiters);
    waiters->owner = owner;
    waiters->gatherings = mem_zalloc(owner->site->ledger->segment_count * sizeof(struct gathering));
    struct list *lists[] = {&waiters->all, &waiters->lines, &waiters->due, &waiters->pending};
    for (size_t i = 0; i < COUNT_OF(lists); i++) list_init(lists[i]);
    return waiters;
}

void waiters_free(struct waiters *waiters) {
    LIST_EACH(link, &waiters->all) drop_waiter(waiters, CONTAINER_OF(link, struct waiter, link));
    idmap_free(&waiters->waiters_by_id);
    idmap_free(&waiters->lines_by_key);
    idmap_free(&waiters->places_by_pair);
    free(waiters->gatherings);
    free(waiters);
}

size_t waiters_count(const struct waiters *waiters) {
    return waiters->waiters_by_id.count;
}

/* As a value of `wanted`, or WANT_CHANGE for an absent key. The segment must be in memory. */
static unsigned held_at(const struct waiters *waiters, uint32_t segment, uint8_t db, struct slice key,
                        uint64_t hash) {
    struct step step = {
        .segment = waiters->owner->holdings[segment].segment, .db = db, .key = key, .hash = hash};
    struct value value;
    return step_get(&step, &value) ? WANT_TYPE(value.type) : WANT_CHANGE;
}

static unsigned held_for(const struct waiters *waiters, const struct line *line) {
    return held_at(waiters, line->segment, line->db, (struct slice){line->name, line->name_len}, line->hash);
}

static bool gathering(const struct waiters *waiters, uint32_t segment) {
    const struct ledger *ledger = waiters->owner->site->ledger;
    const struct gathering *wait = &waiters->gatherings[segment];
    if (site_now_ms(waiters->owner->site) >= wait->until_ms) return false;
    for (size_t i = 0; i < ledger->member_count; i++) {
        if (member_live(&ledger->members[i]) && (wait->fronts >> i & 1) == 0) return true;
    }
    return wait->epoch != ledger->segments[segment].epoch;
}

static void note_gathered(struct waiters *waiters, incarnation_id front, const struct claim_renewal *last) {
    const struct ledger *ledger = waiters->owner->site->ledger;
    const struct ledger_member *member = ledger_incarnation(ledger, front);
    struct gathering *wait = &waiters->gatherings[last->segment];
    if (member == NULL || last->epoch < wait->epoch) return;
    if (last->epoch > wait->epoch) wait->fronts = 0;
    wait->epoch = last->epoch;
    wait->fronts |= UINT64_C(1) << (member - ledger->members);
}

static enum txn_turn take_turn(struct waiters *waiters, struct place *place) {
    struct line *line = place->line;
    unsigned held = held_for(waiters, line);
    schedule(&waiters->due, line);
    if (held != line->wanted) {
        place_enter(waiters, place, PLACE_ASLEEP);
        return held == WANT_CHANGE ? TURN_EMPTY : TURN_WRONG_TYPE;
    }
    const struct place *first = first_of(line);
    bool passed = place->state == PLACE_PASSED;
    bool leads = passed ? first == NULL || ticket_before(place->ticket, first->ticket) : first == place;
    if (!leads || gathering(waiters, line->segment)) {
        REACHED(waiters->owner->site->io, "a blocking pop leaves an element to those before it");
        place_enter(waiters, place, PLACE_DEFERRED);
        return TURN_LATER;
    }
    if (!passed) place_enter(waiters, place, PLACE_CALLED);
    return TURN_NOW;
}

uint64_t waiters_look(struct waiters *waiters, incarnation_id front, const struct decoded_step *step,
                      struct slice claim, struct buf *result) {
    struct unpacker in = unpacker_of(claim);
    struct claim_renewal claimed = {claim_decode(&in), step->segment,
                                    waiters->owner->holdings[step->segment].epoch, step->db, step->key};
    if (!unpack_done(&in) || claimed.claim.waiter == 0) return 0;
    struct place *place = place_for(waiters, front, &claimed, step->hash);
    struct claim_answer answer = {TURN_EMPTY, claimed.epoch, place->ticket};
    if (claimed.claim.wanted == WANT_CHANGE) {
        place_enter(waiters, place, PLACE_ASLEEP);
    } else {
        answer.turn = take_turn(waiters, place);
    }
    claim_answer_encode(result, &answer);
    return claimed.claim.waiter;
}

bool waiters_may_take(const struct waiters *waiters, const struct decoded_step *step, struct slice claim) {
    struct unpacker in = unpacker_of(claim);
    unsigned wanted = claim_decode(&in).wanted;
    return wanted != WANT_CHANGE &&
           held_at(waiters, step->segment, step->db, step->key, step->hash) == wanted;
}

/* Our ledger may be behind the front's, so the segment need not be ours yet. */
void waiters_renew(struct waiters *waiters, incarnation_id front, const struct claim_renewal *renewal) {
    const struct owner *owner = waiters->owner;
    if (renewal->epoch < owner->site->ledger->segments[renewal->segment].epoch) return;
    if (renewal->claim.waiter == 0) {
        note_gathered(waiters, front, renewal);
        return;
    }
    if (renewal->claim.wanted == WANT_CHANGE) return; /* Only a transaction can tell what it has missed. */
    REACHED(owner->site->io, "a waiter keeps its place at a new owner");
    uint64_t hash = key_hash(&owner->secret, renewal->db, renewal->key);
    schedule(&waiters->due, place_for(waiters, front, renewal, hash)->line);
}

void waiters_forget(struct waiters *waiters, incarnation_id front, uint64_t number) {
    struct waiter *waiter = idmap_get(&waiters->waiters_by_id, front, number);
    if (waiter != NULL) drop_waiter(waiters, waiter);
}

void waiters_forget_front(struct waiters *waiters, incarnation_id front) {
    LIST_EACH(link, &waiters->all) {
        struct waiter *waiter = CONTAINER_OF(link, struct waiter, link);
        if (waiter->front == front) drop_waiter(waiters, waiter);
    }
}

static void pass_over(const struct waiters *waiters, struct place *place) {
    if (place->state != PLACE_CALLED) wake(waiters, place->waiter);
    place_enter(waiters, place, PLACE_PASSED);
}

void waiters_key_changed(struct waiters *waiters, uint64_t hash) {
    for (unsigned wanted = 0; wanted < WANTS; wanted++) {
        if (waiters->line_counts[wanted] == 0) continue;
        struct line *line = idmap_get(&waiters->lines_by_key, wanted, hash);
        if (line == NULL) continue;
        if (wanted == WANT_CHANGE) {
            LIST_EACH(link, &line->places) pass_over(waiters, place_at(link));
        } else {
            schedule(&waiters->due, line);
        }
    }
}

void waiters_segment_gained(struct waiters *waiters, uint32_t segment) {
    const struct site *site = waiters->owner->site;
    /* A lone node's clients went with its last run, and a first epoch has had none. */
    if (site_lone(site) || waiters->owner->holdings[segment].epoch <= 1) return;
    waiters->gatherings[segment].until_ms = site_now_ms(site) + site->tuning->lease_ms / 2;
}

void waiters_follow_ledger(struct waiters *waiters) {
    LIST_EACH(link, &waiters->lines) {
        struct line *line = CONTAINER_OF(link, struct line, link);
        if (line->epoch < waiters->owner->site->ledger->segments[line->segment].epoch)
            drop_line(waiters, line);
    }
}

/* Rule W4. Once may be the waiter's own trouble, with another of its keys. Twice is its front's. */
static void pass_over_late(const struct waiters *waiters, struct line *line) {
    const struct site *site = waiters->owner->site;
    struct place *first = first_of(line);
    if (first == NULL || first->state != PLACE_CALLED) return;
    if (site_now_ms(site) < first->called_ms + site->tuning->lease_ms) return;
    REACHED(site->io, "a waiter that does not take its turn is passed over");
    incarnation_id front = first->waiter->front;
    pass_over(waiters, first);
    if (line->late_front == front) {
        LIST_EACH(link, &line->places) {
            if (place_at(link)->waiter->front == front) pass_over(waiters, place_at(link));
        }
    }
    line->late_front = front;
}

/* Returns true if the line needs no more attention until its key changes or a waiter comes or goes. */
static bool review(struct waiters *waiters, struct line *line) {
    struct owner *owner = waiters->owner;
    const struct holding *holding = &owner->holdings[line->segment];
    if (holding->epoch != line->epoch || holding->state == HOLDING_RELEASED) return false;
    if (!holding_in_memory(holding)) {
        loader_demand(owner, line->segment);
        return false;
    }
    struct key_ref key = {line->db, {line->name, line->name_len}, line->hash};
    if (!segment_knows(holding->segment, &key)) {
        REACHED(owner->site->io, "a line's key is unloaded");
        reloader_want_key(owner, line->segment, &key);
        return false;
    }
    if (held_for(waiters, line) != line->wanted) {
        LIST_EACH(link, &line->deferred) {
            struct place *place = CONTAINER_OF(link, struct place, deferred_link);
            wake(waiters, place->waiter);
            place_enter(waiters, place, PLACE_ASLEEP);
        }
        /* A writer's open change may have emptied the key, and nobody is told of a rollback. */
        return locks_key_free(owner->locks, line->segment, line->hash, false);
    }
    if (gathering(waiters, line->segment)) return false;
    pass_over_late(waiters, line);
    struct place *first = first_of(line);
    if (first != NULL && first->state != PLACE_CALLED) {
        wake(waiters, first->waiter);
        place_enter(waiters, first, PLACE_CALLED);
    }
    return first == NULL;
}

void waiters_tick(struct waiters *waiters) {
    list_move_all(&waiters->due, &waiters->pending);
}

void waiters_run(struct waiters *waiters) {
    for (struct list *link; (link = list_pop(&waiters->due)) != NULL;) {
        struct line *line = CONTAINER_OF(link, struct line, work_link);
        if (!review(waiters, line)) schedule(&waiters->pending, line);
    }
}
