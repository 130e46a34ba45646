/* Members go by their place among those with a share, and a set of them is a mask of bits. */
#include "coordinator/members/planner.h"

#include "base/check.h"
#include "coordinator/ledger/entry.h"

#define NOBODY LIMIT_MEMBERS

_Static_assert(LIMIT_MEMBERS <= 64, "a set has one bit for each member");

struct sketch {
    uint64_t holders, present; /* Who is to have a copy, and who has one now. */
    size_t home;
};

struct plan {
    size_t member_count;
    member_id members[LIMIT_MEMBERS];
    uint32_t copies[LIMIT_MEMBERS], homes[LIMIT_MEMBERS];
    uint32_t segment_count, cursor;
    struct sketch *sketches;
};

static uint64_t bit(size_t member) {
    return member == NOBODY ? 0 : UINT64_C(1) << member;
}

static size_t place_of(const struct plan *plan, member_id id) {
    for (size_t i = 0; i < plan->member_count; i++) {
        if (plan->members[i] == id) return i;
    }
    return NOBODY;
}

/* NOBODY for an empty set. */
static size_t lightest(const struct plan *plan, const uint32_t *loads, uint64_t among) {
    size_t best = NOBODY;
    for (size_t i = 0; i < plan->member_count; i++) {
        if ((among & bit(i)) != 0 && (best == NOBODY || loads[i] < loads[best])) best = i;
    }
    return best;
}

static size_t heaviest(const struct plan *plan, const uint32_t *loads, uint64_t among) {
    size_t best = NOBODY;
    for (size_t i = 0; i < plan->member_count; i++) {
        if ((among & bit(i)) != 0 && (best == NOBODY || loads[i] > loads[best])) best = i;
    }
    return best;
}

static void add_copy(struct plan *plan, struct sketch *sketch, size_t member) {
    sketch->holders |= bit(member);
    plan->copies[member]++;
}

static void set_home(struct plan *plan, struct sketch *sketch, size_t member) {
    if (sketch->home != NOBODY) plan->homes[sketch->home]--;
    if (member != NOBODY) plan->homes[member]++;
    sketch->home = member;
}

static void keep_what_is(struct plan *plan, const struct ledger *ledger, uint32_t segment) {
    const struct ledger_segment *listed = &ledger->segments[segment];
    struct sketch *sketch = &plan->sketches[segment];
    *sketch = (struct sketch){.home = NOBODY};
    for (size_t i = 0; i < listed->replicas.count; i++) {
        size_t member = place_of(plan, listed->replicas.members[i]);
        if (member != NOBODY) add_copy(plan, sketch, member);
    }
    sketch->present = sketch->holders;
    size_t home = place_of(plan, ledger_goal(ledger, segment).members[0]);
    if ((sketch->holders & bit(home)) == 0) home = place_of(plan, listed->owner);
    set_home(plan, sketch, home);
}

static void fill(struct plan *plan, struct sketch *sketch) {
    while ((size_t)__builtin_popcountll(sketch->holders) < min_u64(plan->member_count, LIMIT_REPLICAS))
        add_copy(plan, sketch, lightest(plan, plan->copies, ~sketch->holders));
}

/* Best is a copy that is yet to be made; worst is a home's, for then the segment changes owners too. */
static unsigned cost_of_moving(const struct sketch *sketch, size_t from) {
    if ((sketch->present & bit(from)) == 0) return 0;
    return sketch->home == from ? 2 : 1;
}

/* The search goes round, so that a newcomer shares segments with all the others. */
static void move_copy(struct plan *plan, size_t from, size_t to) {
    struct sketch *best = NULL;
    for (uint32_t n = 0; n < plan->segment_count; n++) {
        struct sketch *sketch = &plan->sketches[(plan->cursor + n) % plan->segment_count];
        if ((sketch->holders & (bit(from) | bit(to))) != bit(from)) continue;
        if (best == NULL || cost_of_moving(sketch, from) < cost_of_moving(best, from)) best = sketch;
        if (cost_of_moving(best, from) == 0) break;
    }
    ASSERT(best != NULL, "whoever has more copies has one that the other lacks");
    plan->cursor = (uint32_t)(best - plan->sketches) + 1;
    best->holders &= ~bit(from);
    plan->copies[from]--;
    add_copy(plan, best, to);
    if (best->home == from) set_home(plan, best, NOBODY);
}

static void even_out_copies(struct plan *plan) {
    for (;;) {
        size_t from = heaviest(plan, plan->copies, UINT64_MAX), to = lightest(plan, plan->copies, UINT64_MAX);
        if (plan->copies[from] <= plan->copies[to] + 1) return;
        move_copy(plan, from, to);
    }
}

/* Passes a home from `source` to the lightest member that a shortest useful chain of such passes reaches. */
static bool relieve(struct plan *plan, size_t source) {
    struct sketch *reached_by[LIMIT_MEMBERS] = {0};
    uint64_t seen = bit(source);
    for (uint64_t frontier = seen; frontier != 0;) {
        uint64_t before = seen;
        for (uint32_t i = 0; i < plan->segment_count; i++) {
            struct sketch *sketch = &plan->sketches[i];
            if ((frontier & bit(sketch->home)) == 0) continue;
            for (uint64_t fresh = sketch->holders & ~seen; fresh != 0; fresh &= fresh - 1)
                reached_by[__builtin_ctzll(fresh)] = sketch;
            seen |= sketch->holders;
        }
        frontier = seen & ~before;
        size_t taker = lightest(plan, plan->homes, frontier);
        if (taker == NOBODY || plan->homes[taker] + 1 >= plan->homes[source]) continue;
        while (taker != source) {
            ASSERT(reached_by[taker] != NULL, "the chain leads back to the source");
            size_t giver = reached_by[taker]->home;
            set_home(plan, reached_by[taker], taker);
            taker = giver;
        }
        return true;
    }
    return false;
}

static void even_out_homes(struct plan *plan) {
    for (uint32_t i = 0; i < plan->segment_count; i++) {
        struct sketch *sketch = &plan->sketches[i];
        if (sketch->home == NOBODY) set_home(plan, sketch, lightest(plan, plan->homes, sketch->holders));
    }
    uint64_t untried = UINT64_MAX;
    for (size_t source; (source = heaviest(plan, plan->homes, untried)) != NOBODY;) {
        if (plan->homes[source] <= plan->homes[lightest(plan, plan->homes, UINT64_MAX)] + 1) return;
        untried = relieve(plan, source) ? UINT64_MAX : untried & ~bit(source);
    }
}

static void pack_goal(const struct plan *plan, const struct sketch *sketch, struct buf *out) {
    struct replica_set goal = {1, {plan->members[sketch->home]}};
    for (uint64_t others = sketch->holders & ~bit(sketch->home); others != 0; others &= others - 1)
        goal.members[goal.count++] = plan->members[__builtin_ctzll(others)];
    pack_replica_set(out, &goal);
}

void planner_plan(const struct ledger *ledger, struct buf *goals) {
    struct plan plan = {.segment_count = ledger->segment_count};
    for (size_t i = 0; i < ledger->member_count; i++) {
        if (member_has_share(&ledger->members[i])) plan.members[plan.member_count++] = ledger->members[i].id;
    }
    ASSERT(plan.member_count > 0, "B3");
    plan.sketches = mem_alloc(plan.segment_count * sizeof *plan.sketches);
    for (uint32_t i = 0; i < plan.segment_count; i++) keep_what_is(&plan, ledger, i);
    for (uint32_t i = 0; i < plan.segment_count; i++) fill(&plan, &plan.sketches[i]);
    even_out_copies(&plan);
    even_out_homes(&plan);
    for (uint32_t i = 0; i < plan.segment_count; i++) pack_goal(&plan, &plan.sketches[i], goals);
    free(plan.sketches);
}
