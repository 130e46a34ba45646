/* Sorted sets against a model: an array with a place for every name. */
#include "partition/packed.h"
#include "partition/zset.h"
#include "tests/unit/partition/bench.h"

#include <math.h>
#include <stdio.h>

TestSuite(zset, .timeout = 120);

#define MOST_NAMES 400
#define NAME_BYTES 8

struct model {
    size_t name_count;
    char names[MOST_NAMES][NAME_BYTES];
    double scores[MOST_NAMES]; /* NaN for a name that is no member. */
};

struct listing {
    struct zset_member members[MOST_NAMES];
    size_t count;
};

static struct value value_in(const struct bench *bench) {
    struct step step = bench_step(bench, SLICE("z"));
    struct value value;
    cr_assert(step_get(&step, &value));
    return value;
}

static bool try_put(const struct bench *bench, struct slice encoded) {
    struct step step = bench_step(bench, SLICE("z"));
    return step_try_put(&step, &(struct value){VALUE_ZSET, encoded, NO_DEADLINE});
}

static void edit(const struct bench *bench, struct value_edit change) {
    struct step step = bench_step(bench, SLICE("z"));
    step_edit(&step, &change);
}

static void list_member(void *ctx, struct zset_member member) {
    struct listing *listing = ctx;
    listing->members[listing->count++] = member;
}

static int compare_members(const void *a, const void *b) {
    const struct zset_member *left = a;
    const struct zset_member *right = b;
    if (left->score != right->score) return left->score < right->score ? -1 : 1;
    return strcmp(left->name.data, right->name.data);
}

static struct listing in_order(const struct model *model) {
    struct listing listing = {0};
    for (size_t i = 0; i < model->name_count; i++) {
        if (isnan(model->scores[i])) continue;
        list_member(&listing, (struct zset_member){slice_of(model->names[i]), model->scores[i]});
    }
    qsort(listing.members, listing.count, sizeof *listing.members, compare_members);
    return listing;
}

static bool holds_span(const struct value *value, const struct listing *expected, struct zset_span span) {
    struct listing found = {0};
    zset_visit(value, span, list_member, &found);
    bool same = found.count == span.count;
    for (size_t i = 0; same && i < span.count; i++) {
        size_t rank = span.first + (span.descending ? span.count - 1 - i : i);
        same = zset_compare(found.members[i], expected->members[rank]) == 0;
    }
    return same;
}

static bool holds(const struct bench *bench, const struct model *model) {
    struct value value = value_in(bench);
    struct listing expected = in_order(model);
    size_t count = expected.count;
    bool same = zset_count(&value) == count &&
                holds_span(&value, &expected, (struct zset_span){0, count, false}) &&
                holds_span(&value, &expected, (struct zset_span){count / 3, count / 2, true});
    size_t name_bytes = 0;
    for (size_t rank = 0; same && rank < count; rank++) {
        struct zset_cut cut = {ZSET_BY_BOTH, expected.members[rank], rank % 2};
        double score = 0;
        same = zset_rank(&value, &cut) == rank + cut.after && zset_score(&value, cut.at.name, &score) &&
               score == cut.at.score;
        name_bytes += cut.at.name.len;
    }
    return same && value_weight(&value) == items_weight(count, name_bytes);
}

static void remove_some_ranks(const struct bench *bench, struct model *model, uint64_t *state) {
    struct listing listing = in_order(model);
    struct zset_span span = {.first = draw(state, listing.count + 1)};
    span.count = draw(state, (listing.count - span.first) / 2 + 1);
    for (size_t i = 0; i < span.count; i++) {
        model->scores[strtoul(listing.members[span.first + i].name.data, NULL, 10)] = NAN;
    }
    edit(bench, zset_remove_ranks(span));
}

static void change_some_names(const struct bench *bench, struct model *model, uint64_t *state) {
    static const double scores[] = {0, 1, 1, -1, 0.1, 1e300, INFINITY, -INFINITY};
    struct buf removed = {0};
    struct buf put = {0};
    for (size_t left = draw(state, 8); left > 0; left--) {
        size_t i = draw(state, model->name_count);
        packed_add(&removed, slice_of(model->names[i]));
        model->scores[i] = NAN;
    }
    for (size_t left = draw(state, 40); left > 0; left--) {
        size_t i = draw(state, model->name_count);
        model->scores[i] = scores[draw(state, COUNT_OF(scores))];
        zset_pack(&put, (struct zset_member){slice_of(model->names[i]), model->scores[i]});
    }
    edit(bench, zset_change(buf_slice(&removed), buf_slice(&put)));
    buf_free(&removed);
    buf_free(&put);
}

static void change(const struct bench *bench, struct model *model, uint64_t *state) {
    (draw(state, 5) == 0 ? remove_some_ranks : change_some_names)(bench, model, state);
}

/* An empty set, whose names are few enough for it to stay small if the seed is even. */
static struct bench start(struct model *model, uint64_t seed) {
    model->name_count = seed % 2 == 0 ? 60 : MOST_NAMES;
    for (size_t i = 0; i < model->name_count; i++) {
        (void)snprintf(model->names[i], NAME_BYTES, "%u", (uint16_t)i);
        model->scores[i] = NAN;
    }
    struct bench bench = bench_new(1);
    cr_assert(try_put(&bench, SLICE("")));
    return bench;
}

Test(zset, edits_keep_order_ranks_scores_and_weight_as_the_model_has_them) {
    for (uint64_t seed = 1; seed <= 4; seed++) {
        uint64_t state = seed;
        struct model model;
        struct bench bench = start(&model, seed);
        for (int i = 0; i < 300; i++) {
            change(&bench, &model, &state);
            cr_assert(holds(&bench, &model), "seed %d", (int)seed);
        }
        struct value value = value_in(&bench);
        cr_assert_eq(zset_is_small(&value), seed % 2 == 0);
        bench_free(&bench);
    }
}

Test(zset, undo_restores_the_set_and_replay_of_what_was_kept_repeats_it) {
    for (uint64_t seed = 1; seed <= 4; seed++) {
        uint64_t state = seed;
        struct model model;
        struct bench bench = start(&model, seed);
        struct bench replica = bench_new(2);
        for (int i = 0; i < 100; i++) {
            change(&bench, &model, &state);
            struct changes_point point = changes_now(bench.changes);
            struct model abandoned = model;
            for (int j = 0; j < 3; j++) change(&bench, &abandoned, &state);
            changes_rewind(bench.changes, point);
            struct err err = {0};
            cr_assert_eq(segment_replay(replica.segment, changes_segment(bench.changes, 0).redo, &err), 0);
            changes_keep(bench.changes);
            cr_assert(holds(&bench, &model) && holds(&replica, &model), "seed %d", (int)seed);
        }
        bench_free(&replica);
        bench_free(&bench);
    }
}

Test(zset, an_image_holds_the_set_without_the_edits_of_an_open_transaction) {
    for (uint64_t seed = 1; seed <= 30; seed++) {
        uint64_t state = seed;
        struct model model;
        struct bench bench = start(&model, seed);
        for (uint64_t i = 0; i < seed; i++) change(&bench, &model, &state);
        changes_keep(bench.changes);
        struct model open = model;
        for (int i = 0; i < 5; i++) change(&bench, &open, &state);
        capture_begin(bench.segment);
        change(&bench, &open, &state);
        image chunks = {0};
        image_take_rest(&chunks, bench.segment);
        struct bench restored = image_restore(&chunks, 2);
        cr_assert(holds(&restored, &model), "seed %d", (int)seed);
        image_free(&chunks);
        bench_free(&restored);
        bench_free(&bench);
    }
}

/* A tree that lost its balance would trip the assertion on its depth. */
Test(zset, members_that_come_and_go_in_order_leave_the_tree_shallow) {
    struct bench bench = bench_new(1);
    cr_assert(try_put(&bench, SLICE("")));
    struct buf put = {0};
    for (size_t i = 0; i < 20000; i++) {
        zset_pack(&put, (struct zset_member){slice_of(KEY(i)), i % 2 == 0 ? (double)i : -(double)i});
    }
    edit(&bench, zset_change(SLICE(""), buf_slice(&put)));
    edit(&bench, zset_remove_ranks((struct zset_span){.first = 1, .count = 19998}));
    struct value value = value_in(&bench);
    cr_assert_eq(zset_count(&value), 2);
    buf_free(&put);
    bench_free(&bench);
}

static bool accepts_two(const struct bench *bench, struct zset_member first, struct zset_member second) {
    struct buf encoded = {0};
    zset_pack(&encoded, first);
    zset_pack(&encoded, second);
    bool accepted = try_put(bench, buf_slice(&encoded));
    buf_free(&encoded);
    return accepted;
}

Test(zset, a_malformed_encoding_is_refused) {
    struct bench bench = bench_new(1);
    char letters[ZSET_SMALL_NAME_BYTES + 1];
    memset(letters, 'a', sizeof letters);
    for (size_t len = sizeof letters - 1; len <= sizeof letters; len++) {
        struct zset_member first = {{letters, len}, 1};
        cr_assert(accepts_two(&bench, first, (struct zset_member){SLICE("b"), 1}));
        cr_assert_not(accepts_two(&bench, first, (struct zset_member){SLICE("b"), 0}), "out of order");
        cr_assert_not(accepts_two(&bench, first, (struct zset_member){SLICE("b"), NAN}));
        cr_assert_not(accepts_two(&bench, first, (struct zset_member){first.name, 2}), "a name twice");
    }
    cr_assert_not(try_put(&bench, SLICE("\2a")), "no score");
    cr_assert_not(try_put(&bench, SLICE("\2a\3@")), "cut short");
    cr_assert_not(try_put(&bench, SLICE("\2a\12@@@@@@@@@")), "a score of nine bytes");
    bench_free(&bench);
}
