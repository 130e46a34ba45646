#include "tests/unit/partition/bench.h"

#include "partition/draw.h"
#include "partition/fields.h"

#include <inttypes.h>

#define SEEDS 16
#define MOVES 200
#define NAMES 900
#define MANY 20000

TestSuite(fields, .timeout = 300);

/* For each KEY(N), 0 if it is absent, or else one more than its content's length. */
struct contents {
    uint8_t of[NAMES];
};

struct model {
    uint64_t seed, random;
    enum value_type type;
    size_t names, longest;
    struct bench bench;
    struct contents live, committed;
    struct buf committed_form, log;
};

#define EXPECT(model, condition)                                                                             \
    do {                                                                                                     \
        if (!(condition)) cr_assert_fail("seed %" PRIu64 ": %s", (model)->seed, #condition);                 \
    } while (0)

static struct value value_in(const struct bench *bench) {
    struct step step = bench_step(bench, SLICE("k"));
    struct value value = {0};
    if (!step_get(&step, &value)) cr_assert_fail("the key is absent");
    return value;
}

static bool try_put(const struct bench *bench, enum value_type type, struct slice encoded) {
    struct step step = bench_step(bench, SLICE("k"));
    return step_try_put(&step, &(struct value){type, encoded, NO_DEADLINE});
}

static void edit(const struct bench *bench, struct value_edit change) {
    struct step step = bench_step(bench, SLICE("k"));
    step_edit(&step, &change);
}

static void edit_members(const struct bench *bench, size_t first, size_t end, bool add) {
    struct buf names = {0};
    for (size_t i = first; i < end; i++) packed_add(&names, slice_of(KEY(i)));
    edit(bench, add ? fields_put(buf_slice(&names)) : fields_remove(buf_slice(&names)));
    buf_free(&names);
}

static struct bench bench_with_set(uint8_t node, size_t members) {
    struct bench bench = bench_new(node);
    try_put(&bench, VALUE_SET, SLICE(""));
    edit_members(&bench, 0, members, true);
    changes_keep(bench.changes);
    return bench;
}

static void expect_contents(const struct model *model, const struct bench *bench,
                            const struct contents *contents) {
    struct value value = value_in(bench);
    size_t count = 0;
    for (size_t i = 0; i < NAMES; i++) count += contents->of[i] > 0;
    EXPECT(model, fields_count(&value) == count);
    struct fields_walk walk = fields_walk(&value);
    size_t index = 0;
    for (struct field field; fields_next(&walk, &field); index++) {
        EXPECT(model, contents->of[key_number(field.name)] == field.content.len + 1);
        EXPECT(model, fields_index(&value, field.name) == index);
    }
    EXPECT(model, index == count);
}

static void edit_randomly(struct model *model) {
    static const char filler[UINT8_MAX] = "content";
    bool add = draw(&model->random, 2) == 0;
    struct buf packed = {0};
    for (size_t left = 1 + draw(&model->random, draw(&model->random, 8) == 0 ? 2 * model->names : 4);
         left > 0; left--) {
        size_t name = draw(&model->random, model->names);
        size_t len = model->type == VALUE_HASH ? draw(&model->random, model->longest + 1) : 0;
        packed_add(&packed, slice_of(KEY(name)));
        if (add && model->type == VALUE_HASH) packed_add(&packed, (struct slice){filler, len});
        model->live.of[name] = add ? (uint8_t)(len + 1) : 0;
    }
    edit(&model->bench, add ? fields_put(buf_slice(&packed)) : fields_remove(buf_slice(&packed)));
    buf_free(&packed);
}

static void commit(struct model *model) {
    bench_commit(&model->bench, &model->log);
    model->committed = model->live;
    model->committed_form.len = 0;
    buf_add_slice(&model->committed_form, value_in(&model->bench).bytes);
}

static void roll_back(struct model *model) {
    changes_undo(model->bench.changes);
    model->live = model->committed;
    bool always_small = model->names <= SMALL_FIELDS && model->longest <= SMALL_FIELD_BYTES;
    EXPECT(model,
           !always_small || slice_equal(value_in(&model->bench).bytes, buf_slice(&model->committed_form)));
}

static void expect_image(struct model *model) {
    image chunks = {0};
    capture_begin(model->bench.segment);
    image_take_rest(&chunks, model->bench.segment);
    struct bench restored = image_restore(&chunks, 2);
    expect_contents(model, &restored, &model->committed);
    bench_free(&restored);
    image_free(&chunks);
}

static void run_model(uint64_t seed) {
    struct model model = {.seed = seed,
                          .random = seed,
                          .type = seed % 2 == 0 ? VALUE_HASH : VALUE_SET,
                          .names = seed / 2 % 2 == 0 ? 20 : NAMES,
                          .longest = SMALL_FIELD_BYTES + seed / 4 % 2,
                          .bench = bench_new(1)};
    try_put(&model.bench, model.type, SLICE(""));
    commit(&model);
    for (size_t move = 0; move < MOVES; move++) {
        size_t choice = draw(&model.random, 10);
        if (choice == 0) {
            commit(&model);
        } else if (choice == 1) {
            roll_back(&model);
        } else if (choice == 2) {
            expect_image(&model);
        } else {
            edit_randomly(&model);
        }
        expect_contents(&model, &model.bench, &model.live);
    }
    struct bench replica = bench_new(3);
    struct err err = {0};
    EXPECT(&model, segment_replay(replica.segment, buf_slice(&model.log), &err) == 0);
    expect_contents(&model, &replica, &model.committed);
    bench_free(&replica);
    bench_free(&model.bench);
    buf_free(&model.log);
    buf_free(&model.committed_form);
}

Test(fields, random_edits_agree_with_a_model_through_undo_images_and_replay) {
    for (uint64_t seed = 1; seed <= SEEDS; seed++) run_model(seed);
}

Test(fields, a_change_to_a_large_set_logs_and_saves_a_few_bytes) {
    struct bench bench = bench_with_set(1, MANY);
    edit_members(&bench, 7, 8, false);
    cr_assert_lt(changes_redo_bytes(bench.changes), 40);
    cr_assert_lt(changes_now(bench.changes).inverse_bytes, 40);
    bench_free(&bench);
}

Test(fields, malformed_values_are_refused) {
    struct bench bench = bench_new(1);
    cr_assert_not(try_put(&bench, VALUE_HASH, SLICE("\2a")));
    cr_assert_not(try_put(&bench, VALUE_SET, SLICE("\3a")));
    cr_assert_not(try_put(&bench, VALUE_SET, SLICE("\0pointer!")));
    bench_free(&bench);
}

static void note_member(void *ctx, struct field field) {
    ((unsigned *)ctx)[key_number(field.name)]++;
}

static uint64_t scan(const struct bench *bench, uint64_t cursor, unsigned *seen) {
    struct value value = value_in(bench);
    cursor = fields_scan(&value, cursor, 10, note_member, seen);
    cr_assert_lt(cursor, (uint64_t)1 << 53);
    return cursor;
}

Test(fields, a_scan_sees_lasting_members_once_while_the_table_grows_and_shrinks) {
    struct bench bench = bench_with_set(1, NAMES);
    unsigned seen[MANY] = {0};
    uint64_t random = 1;
    size_t count = NAMES;
    for (uint64_t cursor = 0; (cursor = scan(&bench, cursor, seen)) != 0;) {
        size_t next = NAMES + draw(&random, draw(&random, 4) == 0 ? MANY / 4 : 50);
        edit_members(&bench, min_u64(count, next), max_u64(count, next), next > count);
        changes_keep(bench.changes);
        count = next;
    }
    for (size_t i = 0; i < NAMES; i++) cr_assert_eq(seen[i], 1, "member %zu", i);
    bench_free(&bench);
}

Test(fields, a_scan_that_moves_to_a_node_with_another_secret_misses_nothing) {
    struct bench before = bench_with_set(1, NAMES);
    struct bench after = bench_with_set(2, NAMES);
    unsigned seen[NAMES] = {0};
    uint64_t cursor = 0;
    for (size_t i = 0; i < 30; i++) cursor = scan(&before, cursor, seen);
    while (cursor != 0) cursor = scan(&after, cursor, seen);
    for (size_t i = 0; i < NAMES; i++) cr_assert_gt(seen[i], 0, "member %zu", i);
    bench_free(&before);
    bench_free(&after);
}

Test(fields, distinct_draws_are_distinct_and_even_in_every_place) {
    enum {
        BOUND = 10,
        COUNT = 4,
        ROUNDS = 10000,
    };
    struct bench bench = bench_new(1);
    struct step step = bench_step(&bench, SLICE("k"));
    unsigned times[COUNT][BOUND] = {0};
    for (size_t round = 0; round < ROUNDS; round++) {
        struct draw sequence = draw_begin(&step);
        size_t *numbers = draw_distinct(&sequence, COUNT, BOUND);
        unsigned taken = 0;
        for (size_t i = 0; i < COUNT; i++) {
            times[i][numbers[i]]++;
            taken |= 1U << numbers[i];
        }
        if (__builtin_popcount(taken) != COUNT) cr_assert_fail("a number came twice");
        free(numbers);
    }
    for (size_t i = 0; i < COUNT; i++) {
        for (size_t n = 0; n < BOUND; n++) cr_assert(times[i][n] > 850 && times[i][n] < 1150);
    }
    bench_free(&bench);
}
