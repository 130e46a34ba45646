#include "partition/survey.h"

#include "partition/undo.h"

/* A cursor holds the stamp above the top bits of a walk's position. */
#define POSITION_BITS 16
#define STAMP_BITS (SURVEY_CURSOR_BITS - POSITION_BITS)
#define GRAIN (WALK_END >> POSITION_BITS)
#define BATCH_KEYS 64

/* A key that another transaction has changed, as it was before. */
struct shadow {
    struct slice name;
    uint32_t hash;
    size_t age; /* How many undos of its part are newer. */
    bool whole; /* Otherwise only the deadline is known, and the rest is as the next younger shadow has it. */
    bool present;
    enum value_type type;
    int64_t deadline_ms;
};

struct survey {
    const struct database *database;
    VEC(struct shadow) shadows; /* In the order of compare_keys(), one for each key. */
    uint64_t count, stamp;
    int64_t now_ms;
};

static int compare_numbers(uint64_t a, uint64_t b) {
    return (a > b) - (a < b);
}

static int compare_keys(const void *left, const void *right) {
    const struct shadow *a = left;
    const struct shadow *b = right;
    if (a->hash != b->hash) return compare_numbers(a->hash, b->hash);
    if (a->name.len != b->name.len) return compare_numbers(a->name.len, b->name.len);
    return memcmp(a->name.data, b->name.data, a->name.len);
}

static int compare_keys_then_ages(const void *left, const void *right) {
    int order = compare_keys(left, right);
    if (order != 0) return order;
    return compare_numbers(((const struct shadow *)left)->age, ((const struct shadow *)right)->age);
}

static void set_state(struct shadow *shadow, const struct entry *entry) {
    shadow->present = entry != NULL;
    if (entry == NULL) return;
    shadow->type = entry->type;
    shadow->deadline_ms = entry_deadline(entry);
}

static void gather_shadows(struct survey *survey, const struct changes_part *part, uint8_t db) {
    size_t age = 0;
    for (const struct undo *undo = undo_next(part, NULL); undo != NULL; undo = undo_next(part, undo)) {
        if (undo->db != db || undo->kind == UNDO_EDIT) continue;
        if (undo->kind == UNDO_FLUSH) {
            /* Whatever is gathered so far came after the flush (U1), in a table that does not count. */
            survey->database = undo->database;
            survey->shadows.count = 0;
            continue;
        }
        struct shadow *shadow = VEC_PUSH(&survey->shadows);
        *shadow = (struct shadow){.name = undo_key(part, undo).name,
                                  .hash = (uint32_t)undo->hash,
                                  .age = age++,
                                  .whole = undo->kind == UNDO_ENTRY};
        if (shadow->whole) {
            set_state(shadow, undo->entry);
        } else {
            shadow->deadline_ms = undo->deadline_ms;
        }
    }
}

/* Plays each key's shadows, newest first, onto what the table holds, and so leaves one: the oldest state. */
static void merge_shadows(struct survey *survey) {
    struct shadow *shadows = survey->shadows.items;
    size_t count = survey->shadows.count;
    if (count == 0) return;
    qsort(shadows, count, sizeof *shadows, compare_keys_then_ages);
    survey->shadows.count = 0;
    for (size_t i = 0; i < count;) {
        struct shadow merged = shadows[i];
        const struct keyslot *slot = keytable_find(&survey->database->keys, merged.name, merged.hash);
        set_state(&merged, slot != NULL ? slot->entry : NULL);
        for (; i < count && compare_keys(&shadows[i], &merged) == 0; i++) {
            if (shadows[i].whole) merged = shadows[i];
            merged.deadline_ms = shadows[i].deadline_ms;
        }
        survey->count = survey->count + merged.present - (slot != NULL);
        shadows[survey->shadows.count++] = merged;
    }
}

struct survey *survey_open(const struct step *step) {
    const struct segment *segment = step->segment;
    struct survey *survey = NEW(struct survey);
    survey->database = &segment->dbs[step->db];
    survey->stamp = key_hash(&segment->secret, 0, SLICE("cursor stamp")) >> (64 - STAMP_BITS);
    survey->now_ms = step->now_ms;
    LIST_EACH(link, &segment->open_parts) {
        const struct changes_part *part = CONTAINER_OF(link, struct changes_part, link);
        if (part->changes != step->changes) gather_shadows(survey, part, step->db);
    }
    survey->count = store_key_count(survey->database);
    merge_shadows(survey);
    return survey;
}

void survey_close(struct survey *survey) {
    free(survey->shadows.items);
    free(survey);
}

uint64_t survey_count(const struct survey *survey) {
    return survey->count;
}

bool survey_can_walk(const struct survey *survey) {
    return survey->database->remainder == NULL;
}

uint64_t survey_cursor_at(const struct survey *survey, uint64_t chance) {
    return survey->stamp << POSITION_BITS | chance % (1U << POSITION_BITS);
}

static bool is_shadowed(const struct survey *survey, struct keyslot slot) {
    if (survey->shadows.count == 0) return false;
    struct shadow key = {.name = entry_name(slot.entry), .hash = slot.hash};
    return bsearch(&key, survey->shadows.items, survey->shadows.count, sizeof key, compare_keys) != NULL;
}

static size_t walk_table(const struct survey *survey, uint64_t *position, size_t wanted, survey_key_fn *each,
                         void *ctx) {
    keyslots batch = {0};
    size_t looked = 0;
    do {
        *position = keytable_walk(&survey->database->keys, *position, min_u64(wanted - looked, BATCH_KEYS),
                                  GRAIN, &batch);
        for (size_t i = 0; i < batch.count; i++) {
            const struct entry *entry = batch.items[i].entry;
            if (deadline_passed(entry_deadline(entry), survey->now_ms)) continue;
            if (!is_shadowed(survey, batch.items[i])) each(ctx, entry_name(entry), entry->type);
        }
        looked += batch.count;
    } while (looked < wanted && *position < WALK_END);
    free(batch.items);
    return looked;
}

size_t survey_walk(struct survey *survey, uint64_t *cursor, size_t wanted, survey_key_fn *each, void *ctx) {
    bool ours = *cursor >> POSITION_BITS == survey->stamp;
    uint64_t from = ours ? *cursor % (1U << POSITION_BITS) * GRAIN : 0;
    uint64_t to = from;
    size_t looked = walk_table(survey, &to, max_u64(wanted, 1), each, ctx);
    for (size_t i = 0; i < survey->shadows.count; i++) {
        const struct shadow *shadow = &survey->shadows.items[i];
        uint64_t position = keytable_position(shadow->hash);
        if (!shadow->present || position < from || position >= to) continue;
        if (!deadline_passed(shadow->deadline_ms, survey->now_ms)) each(ctx, shadow->name, shadow->type);
        looked++;
    }
    *cursor = to == WALK_END ? 0 : survey->stamp << POSITION_BITS | to / GRAIN;
    return looked;
}
