/* A depth-first search in the manner of Wing and Gong, which never enters a situation twice. Four things keep
 * it close to linear:
 *
 * S1. A read that fits is placed at once, with no alternative tried.
 * S2. No string or counter comes twice, so none is replaced while an operation that saw it is still unplaced.
 * S3. An unknown operation whose token was seen did happen, and before that.
 * S4. An unknown operation that could only be noticed by its tokens, none of which was seen, is left out. If
 * it did happen, it has only changed counts and lengths, so those go unchecked for its keys.
 *
 * The other unknown operations are optional: the search tries them last. */
#include "tests/sim/checker.h"

#include "base/list.h"
#include "tests/sim/model.h"

#include <math.h>
#include <xxhash.h>

#define MAX_OPTIONAL 64
#define MAX_STEPS 20000000
#define LINES_OF_CONTEXT 12

struct entry {
    struct list link; /* Among the unplaced required entries, by time of call. */
    const struct operation *operation;
    const struct entry *follows;
    uint64_t latest_us;
    uint64_t likely_us; /* Decides only which is tried first. */
    key_set keys, uncertain;
    bool writes, placed;
};

/* The optional entries that a way to one situation has used up. */
struct visit {
    uint64_t used;
    struct visit *next;
};

struct search {
    struct shelf *shelf;
    struct entry *entries;
    struct list unplaced;
    VEC(struct entry *) optional, path, deepest_path, candidates;
    uint64_t used, placed_hash, steps;
    struct idmap readers; /* For each key and value: how many unplaced entries saw it (S2). */
    struct idmap visits;
    size_t deepest_depth; /* The most required entries that any dead end had placed. */
    struct model end, deepest;
};

static void count_readers(struct search *search, const struct entry *entry, int64_t change) {
    for (size_t i = 0; i < entry->operation->actions.count; i++) {
        const struct action *action = &entry->operation->actions.items[i];
        if (action->kind != ACTION_READ || action->cell.value == 0) continue;
        int64_t *count = idmap_get(&search->readers, action->key, action->cell.value);
        if (count == NULL) idmap_put(&search->readers, action->key, action->cell.value, count = NEW(int64_t));
        *count += change;
    }
}

static bool strands_a_reader(const struct search *search, const struct model *from, const struct model *to) {
    for (uint32_t key = 0; key < MODEL_KEYS; key++) {
        if (from->cells[key].value == to->cells[key].value) continue;
        const int64_t *count = idmap_get(&search->readers, key, from->cells[key].value);
        if (count != NULL && *count > 0) return true;
    }
    return false;
}

/* A way that has used up more optional entries than an earlier one can do nothing new. */
static bool first_visit(struct search *search, const struct model *model) {
    uint64_t model_hash = XXH3_64bits(model, sizeof *model);
    struct visit *first = idmap_get(&search->visits, search->placed_hash, model_hash);
    for (const struct visit *visit = first; visit != NULL; visit = visit->next) {
        if ((visit->used & ~search->used) == 0) return false;
    }
    struct visit *visit = NEW(struct visit);
    *visit = (struct visit){search->used, first};
    idmap_put(&search->visits, search->placed_hash, model_hash, visit);
    return true;
}

/* The entry keeps its links, so undoing in reverse order puts it back where it was. */
static void set_placed(struct search *search, struct entry *entry, bool placed) {
    size_t index = (size_t)(entry - search->entries);
    entry->placed = placed;
    entry->link.prev->next = placed ? entry->link.next : &entry->link;
    entry->link.next->prev = placed ? entry->link.prev : &entry->link;
    search->placed_hash ^= XXH3_64bits(&index, sizeof index);
    count_readers(search, entry, placed ? -1 : 1);
}

static bool may_start(const struct entry *entry, uint64_t horizon_us) {
    return entry->operation->called_us <= horizon_us && (entry->follows == NULL || entry->follows->placed);
}

/* Pushes the required entries that may come next, the likeliest in front. Returns the time after
 * which nothing may have been called. */
static uint64_t push_candidates(struct search *search) {
    size_t base = search->candidates.count;
    uint64_t horizon_us = UINT64_MAX;
    LIST_EACH(link, &search->unplaced) {
        struct entry *entry = CONTAINER_OF(link, struct entry, link);
        if (entry->operation->called_us > horizon_us) break;
        horizon_us = min_u64(horizon_us, entry->latest_us);
        if (!may_start(entry, horizon_us)) continue;
        struct entry **slot = VEC_PUSH(&search->candidates);
        for (; slot > search->candidates.items + base && slot[-1]->likely_us > entry->likely_us; slot--) {
            *slot = slot[-1];
        }
        *slot = entry;
    }
    return horizon_us;
}

static bool explore(struct search *search, const struct model *model);

static bool explore_after(struct search *search, const struct model *model, struct entry *entry) {
    struct expiry_choices choices = {0};
    bool found;
    *VEC_PUSH(&search->path) = entry;
    do {
        struct model next = *model;
        found = model_apply(&next, search->shelf, entry->operation, entry->uncertain, &choices) &&
                !strands_a_reader(search, model, &next) && explore(search, &next);
    } while (!found && expiry_choices_next(&choices));
    search->path.count--;
    return found;
}

static bool explore_required(struct search *search, const struct model *model, struct entry *entry) {
    set_placed(search, entry, true);
    bool found = explore_after(search, model, entry);
    set_placed(search, entry, false);
    return found;
}

/* An optional entry can wait until something that shares a key with it comes next. */
static bool explore_optional(struct search *search, const struct model *model, key_set wanted,
                             uint64_t horizon_us) {
    uint64_t useful = 0;
    for (uint64_t before = 1; useful != before;) {
        before = useful;
        for (size_t i = 0; i < search->optional.count; i++) {
            const struct entry *entry = search->optional.items[i];
            if ((search->used >> i & 1) != 0 || (entry->keys & wanted) == 0) continue;
            if (!may_start(entry, horizon_us)) continue;
            useful |= UINT64_C(1) << i;
            wanted |= entry->keys;
        }
    }
    for (; useful != 0; useful &= useful - 1) {
        int index = __builtin_ctzll(useful);
        search->used ^= UINT64_C(1) << index;
        bool found = explore_after(search, model, search->optional.items[index]);
        search->used ^= UINT64_C(1) << index;
        if (found) return true;
    }
    return false;
}

static bool is_fitting_read(const struct search *search, const struct entry *entry,
                            const struct model *model) {
    if (entry->writes) return false;
    struct model next = *model;
    return model_apply(&next, search->shelf, entry->operation, entry->uncertain,
                       &(struct expiry_choices){0}) &&
           memcmp(&next, model, sizeof next) == 0;
}

static bool explore_candidates(struct search *search, const struct model *model) {
    size_t base = search->candidates.count;
    uint64_t horizon_us = push_candidates(search);
    size_t end = search->candidates.count;
    for (size_t i = base; i < end; i++) {
        struct entry *entry = search->candidates.items[i];
        if (is_fitting_read(search, entry, model)) return explore_required(search, model, entry);
    }
    key_set wanted = 0;
    for (size_t i = base; i < end; i++) {
        wanted |= search->candidates.items[i]->keys;
        if (explore_required(search, model, search->candidates.items[i])) return true;
    }
    return explore_optional(search, model, wanted, horizon_us);
}

static void note_depth(struct search *search, const struct model *model) {
    size_t depth = search->path.count - (size_t)__builtin_popcountll(search->used);
    if (depth <= search->deepest_depth) return;
    search->deepest_depth = depth;
    search->deepest = *model;
    search->deepest_path.count = 0;
    for (size_t i = 0; i < search->path.count; i++) *VEC_PUSH(&search->deepest_path) = search->path.items[i];
}

static bool explore(struct search *search, const struct model *model) {
    if (list_empty(&search->unplaced)) {
        search->end = *model;
        return true;
    }
    if (++search->steps > MAX_STEPS || !first_visit(search, model)) return false;
    size_t base = search->candidates.count;
    bool found = explore_candidates(search, model);
    search->candidates.count = base;
    if (!found) note_depth(search, model);
    return found;
}

/* When a token of the operation was first seen; UINT64_MAX for never. */
static uint64_t first_seen_us(const struct history *history, const struct operation *operation) {
    uint64_t first_us = UINT64_MAX;
    for (size_t i = 0; i < operation->actions.count; i++) {
        const struct action *action = &operation->actions.items[i];
        uint64_t seen_us = action_has_token(action) ? history_seen_us(history, action->cell.value) : 0;
        if (seen_us != 0) first_us = min_u64(first_us, seen_us);
    }
    return first_us;
}

static key_set written_keys(const struct operation *operation) {
    key_set keys = 0;
    for (size_t i = 0; i < operation->actions.count; i++) {
        if (action_writes(&operation->actions.items[i])) keys |= action_keys(&operation->actions.items[i]);
    }
    return keys;
}

static void require(struct search *search, struct entry *entry) {
    struct list *next = &search->unplaced;
    while (next->prev != &search->unplaced &&
           CONTAINER_OF(next->prev, struct entry, link)->operation->called_us > entry->operation->called_us) {
        next = next->prev;
    }
    list_push(next, &entry->link);
    count_readers(search, entry, 1);
}

static void leave_out(struct search *search, const struct history *history, const struct operation *left) {
    key_set keys = written_keys(left);
    for (size_t i = 0; i < history->operations.count; i++) {
        if (history->operations.items[i].returned_us >= left->called_us) search->entries[i].uncertain |= keys;
    }
}

static void print_operation(struct buf *out, const struct operation *operation) {
    double returned = operation->returned_us == UINT64_MAX ? INFINITY : (double)operation->returned_us / 1e6;
    buf_printf(out, "    %9.6f to %9.6f  %.*s\n", (double)operation->called_us / 1e6, returned,
               (int)operation->text.len, operation->text.data);
}

static bool sort_entries(struct search *search, const struct history *history, struct buf *why) {
    for (size_t i = 0; i < history->operations.count; i++) {
        const struct operation *operation = &history->operations.items[i];
        struct entry *entry = &search->entries[i];
        entry->operation = operation;
        entry->follows = operation->follows != NO_OPERATION ? &search->entries[operation->follows] : NULL;
        entry->keys = operation_keys(operation);
        entry->writes = written_keys(operation) != 0 && !operation->rolled_back;
        bool done = operation->outcome == OUTCOME_DONE;
        entry->latest_us = done ? operation->returned_us : first_seen_us(history, operation);
        entry->likely_us = entry->latest_us;
        if (operation->outcome == OUTCOME_CONFIRMED) {
            entry->latest_us = min_u64(entry->latest_us, operation->returned_us);
            entry->likely_us = operation->called_us;
        }
        if (entry->latest_us != UINT64_MAX && operation->outcome == OUTCOME_REFUSED) {
            buf_printf(why, "a refused write was read at %.6f:\n", (double)entry->latest_us / 1e6);
            print_operation(why, operation);
            return false;
        }
        if (entry->latest_us != UINT64_MAX) {
            require(search, entry);
        } else if (operation->outcome == OUTCOME_UNKNOWN && operation_can_hide(operation)) {
            *VEC_PUSH(&search->optional) = entry;
        } else if (operation->outcome == OUTCOME_UNKNOWN) {
            leave_out(search, history, operation);
        }
    }
    return true;
}

static void explain(struct search *search, struct buf *why) {
    size_t count = search->deepest_path.count;
    buf_printf(why, "no order of the operations gives their replies. The longest ends with:\n");
    for (size_t i = 0; i < count; i++) {
        struct entry *entry = search->deepest_path.items[i];
        if (entry->latest_us != UINT64_MAX) set_placed(search, entry, true);
        if (i + LINES_OF_CONTEXT >= count) print_operation(why, entry->operation);
    }
    buf_printf(why, "  None of these can come next, or it would replace a value that is read later:\n");
    push_candidates(search);
    for (size_t i = 0; i < search->candidates.count; i++) {
        print_operation(why, search->candidates.items[i]->operation);
    }
    buf_printf(why, "  Still to be placed, and reading a value that a key has at that point:\n");
    LIST_EACH(link, &search->unplaced) {
        const struct operation *operation = CONTAINER_OF(link, struct entry, link)->operation;
        bool reads = false;
        for (size_t i = 0; i < operation->actions.count; i++) {
            const struct action *action = &operation->actions.items[i];
            reads |= action->kind == ACTION_READ && action->cell.value != 0 &&
                     action->cell.value == search->deepest.cells[action->key].value;
        }
        if (reads && why->len < 16 * KIB) print_operation(why, operation);
    }
}

static void search_free(struct search *search) {
    for (size_t i = 0; i < search->readers.capacity; i++) free(search->readers.slots[i].value);
    for (size_t i = 0; i < search->visits.capacity; i++) {
        for (struct visit *visit = search->visits.slots[i].value, *next; visit != NULL; visit = next) {
            next = visit->next;
            free(visit);
        }
    }
    idmap_free(&search->readers);
    idmap_free(&search->visits);
    VEC_FREE(&search->optional);
    VEC_FREE(&search->path);
    VEC_FREE(&search->deepest_path);
    VEC_FREE(&search->candidates);
    free(search->entries);
}

static enum verdict decide(struct search *search, const struct history *history, struct buf *why) {
    if (!sort_entries(search, history, why)) return VERDICT_VIOLATED;
    bool too_many = search->optional.count > MAX_OPTIONAL;
    if (!too_many && explore(search, &history->start)) return VERDICT_SERIALIZABLE;
    bool undecided = too_many || search->steps > MAX_STEPS;
    if (undecided) buf_printf(why, "with %zu open outcomes, as far as searched, ", search->optional.count);
    explain(search, why);
    return undecided ? VERDICT_UNDECIDED : VERDICT_VIOLATED;
}

enum verdict check_history(const struct history *history, struct model *end, struct buf *why) {
    struct search search = {.entries = mem_zalloc(history->operations.count * sizeof(struct entry)),
                            .shelf = history->shelf,
                            .deepest = history->start};
    list_init(&search.unplaced);
    enum verdict verdict = decide(&search, history, why);
    if (verdict == VERDICT_SERIALIZABLE) *end = search.end;
    search_free(&search);
    return verdict;
}
