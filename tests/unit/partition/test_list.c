#include "tests/unit/partition/bench.h"

#include "base/pack.h"
#include "partition/list_value.h"

#include <inttypes.h>

#define SEEDS 12
#define MOVES 300
#define MOST_ITEMS 3000
#define LONG_LIST_ITEMS 1000000

TestSuite(list, .timeout = 300);

/* An item of the model is a number, which stands for some bytes: a few, none, or more than fill a block. */
struct items {
    size_t count;
    uint8_t numbers[MOST_ITEMS];
};

struct model {
    uint64_t seed, random;
    char text[6000];
    struct bench bench;
    struct items live, committed;
    struct buf log;
};

#define EXPECT(model, condition)                                                                             \
    do {                                                                                                     \
        if (!(condition)) cr_assert_fail("seed %" PRIu64 ": %s", (model)->seed, #condition);                 \
    } while (0)

static struct slice item_of(const struct model *model, uint8_t number) {
    return (struct slice){model->text, number < 250 ? number : (size_t)(number - 249) * 900};
}

static struct value list_in(const struct bench *bench) {
    struct step step = bench_step(bench, SLICE("list"));
    struct value list = {VALUE_LIST, SLICE(""), NO_DEADLINE};
    step_get(&step, &list);
    return list;
}

static void put_list(const struct bench *bench, struct slice packed) {
    struct step step = bench_step(bench, SLICE("list"));
    step_put(&step, &(struct value){VALUE_LIST, packed, NO_DEADLINE});
}

static void edit_list(const struct bench *bench, struct value_edit edit) {
    struct step step = bench_step(bench, SLICE("list"));
    step_edit(&step, &edit);
}

static void expect_items(struct model *model, const struct bench *bench, const struct items *items) {
    struct value list = list_in(bench);
    EXPECT(model, list_length(&list) == items->count);
    if (items->count == 0) return;
    size_t start = draw(&model->random, items->count);
    for (size_t backwards = 0; backwards < 2; backwards++) {
        struct list_reader reader;
        struct slice item;
        list_reader_open(&reader, &list, start, backwards);
        for (size_t at = start; at < items->count; at = backwards ? at - 1 : at + 1) {
            EXPECT(model, list_read(&reader, &item) && slice_equal(item, item_of(model, items->numbers[at])));
        }
        EXPECT(model, !list_read(&reader, &item));
    }
}

static size_t pick_amount(struct model *model, size_t most) {
    return draw(&model->random, 1 + min_u64(most, draw(&model->random, 4) == 0 ? 400 : 2));
}

static void splice_randomly(struct model *model) {
    struct items *items = &model->live;
    size_t removed = pick_amount(model, items->count);
    size_t added = pick_amount(model, MOST_ITEMS - items->count);
    size_t places[] = {0, items->count - removed, draw(&model->random, items->count - removed + 1)};
    size_t index = places[draw(&model->random, COUNT_OF(places))];
    memmove(items->numbers + index + added, items->numbers + index + removed, items->count - index - removed);
    items->count = items->count - removed + added;
    struct buf packed = {0};
    for (size_t i = index; i < index + added; i++) {
        items->numbers[i] = (uint8_t)draw(&model->random, draw(&model->random, 8) == 0 ? 256 : 5);
        packed_add(&packed, item_of(model, items->numbers[i]));
    }
    edit_list(&model->bench, list_splice(index, removed, buf_slice(&packed)));
    buf_free(&packed);
}

static void remove_copies_randomly(struct model *model) {
    struct items *items = &model->live;
    size_t first = draw(&model->random, items->count);
    uint8_t number = items->numbers[first];
    struct buf gaps = {0};
    size_t kept = first;
    for (size_t at = first + 1, last = first; at < items->count; at++) {
        if (items->numbers[at] != number || draw(&model->random, 4) == 0) {
            items->numbers[kept++] = items->numbers[at];
        } else {
            pack_uint(&gaps, at - last - 1);
            last = at;
        }
    }
    items->count = kept;
    edit_list(&model->bench, list_remove_copies(first, item_of(model, number), buf_slice(&gaps)));
    buf_free(&gaps);
}

static void commit(struct model *model) {
    bench_commit(&model->bench, &model->log);
    model->committed = model->live;
}

/* The open changes are spilled, so the image recovers to what is committed. */
static void expect_image(struct model *model) {
    image chunks = {0};
    capture_begin(model->bench.segment);
    splice_randomly(model);
    image_take_rest(&chunks, model->bench.segment);
    struct bench restored = image_restore(&chunks, 2);
    expect_items(model, &restored, &model->committed);
    bench_free(&restored);
    image_free(&chunks);
}

static void move(struct model *model) {
    size_t choice = draw(&model->random, 20);
    if (choice < 3) {
        commit(model);
    } else if (choice < 5) {
        changes_undo(model->bench.changes);
        model->live = model->committed;
    } else if (choice < 6) {
        expect_image(model);
    } else if (choice < 8 && model->live.count > 0) {
        remove_copies_randomly(model);
    } else {
        splice_randomly(model);
    }
    expect_items(model, &model->bench, &model->live);
}

Test(list, edits_undo_images_and_replay_agree_with_a_model) {
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct model model = {.seed = seed, .random = seed, .bench = bench_new(1)};
        for (size_t i = 0; i < sizeof model.text; i++) model.text[i] = (char)draw(&model.random, 256);
        put_list(&model.bench, SLICE(""));
        commit(&model);
        for (size_t i = 0; i < MOVES; i++) move(&model);

        struct bench replayed = bench_new(2);
        struct err err;
        EXPECT(&model, segment_replay(replayed.segment, buf_slice(&model.log), &err) == 0);
        expect_items(&model, &replayed, &model.committed);
        bench_free(&replayed);
        bench_free(&model.bench);
        buf_free(&model.log);
    }
}

static struct bench bench_with_long_list(void) {
    struct bench bench = bench_new(1);
    struct buf packed = {0};
    for (size_t i = 0; i < LONG_LIST_ITEMS; i++) packed_add(&packed, SLICE("item"));
    put_list(&bench, buf_slice(&packed));
    changes_keep(bench.changes);
    buf_free(&packed);
    return bench;
}

Test(list, a_push_and_a_pop_on_a_long_list_log_a_few_bytes) {
    struct bench bench = bench_with_long_list();
    edit_list(&bench, list_splice(LONG_LIST_ITEMS, 0, SLICE("\2x")));
    edit_list(&bench, list_splice(0, 1, SLICE("")));
    cr_assert_lt(changes_redo_bytes(bench.changes), 48);
    cr_assert_lt(changes_now(bench.changes).inverse_bytes, 48);
    bench_free(&bench);
}

static size_t sweep_all(const struct bench *bench) {
    size_t calls = 0;
    while (segment_sweep(bench->segment, NOW_MS, 100, NULL, NULL) > 0) calls++;
    return calls;
}

Test(list, a_long_list_is_freed_little_by_little_however_it_goes) {
    for (size_t way = 0; way < 3; way++) {
        struct bench bench = bench_with_long_list();
        if (way == 0) bench_delete(&bench, "list");
        if (way == 1) bench_put(&bench, "list", "text", NO_DEADLINE);
        if (way == 2) bench_flush(&bench);
        changes_keep(bench.changes);
        cr_assert_gt(sweep_all(&bench), 50, "way %zu", way);
        bench_free(&bench);
    }
}

Test(list, storing_a_long_list_frees_what_an_earlier_one_left) {
    struct bench bench = bench_with_long_list();
    struct step step = bench_step(&bench, SLICE("list"));
    struct buf packed = {0};
    step_get_encoded(&step, &packed);
    step_delete(&step);
    changes_keep(bench.changes);
    put_list(&bench, buf_slice(&packed));
    cr_assert_eq(sweep_all(&bench), 0);
    buf_free(&packed);
    bench_free(&bench);
}

Test(list, malformed_or_overweight_items_are_refused) {
    struct bench bench = bench_new(1);
    struct step step = bench_step(&bench, SLICE("list"));
    struct buf heavy = {.len = LIMIT_COLLECTION_BYTES / ITEM_WEIGHT_BYTES + 1};
    heavy.data = memset(mem_alloc(heavy.len), 1, heavy.len);
    struct slice refused[] = {
        SLICE("\0"),      SLICE("\3x"), SLICE("\x81"), SLICE("\x81\0"), SLICE("\xff\xff\xff\xff\1"),
        buf_slice(&heavy)};
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        cr_assert_not(step_try_put(&step, &(struct value){VALUE_LIST, refused[i], NO_DEADLINE}), "%zu", i);
    }
    cr_assert_eq(bench_count(&bench), 0);
    buf_free(&heavy);
    bench_free(&bench);
}

Test(list, replay_refuses_an_edit_that_does_not_fit_the_list) {
    struct value_edit edits[] = {list_splice(3, 0, SLICE("\2x")), list_splice(1, 2, SLICE("")),
                                 list_remove_copies(1, SLICE("a"), SLICE("")),
                                 list_remove_copies(0, SLICE("a"), SLICE("\1"))};
    struct bench longer = bench_new(1);
    struct bench shorter = bench_new(2);
    put_list(&longer, SLICE("\2a\2a\2a"));
    changes_keep(longer.changes);
    put_list(&shorter, SLICE("\2a\2b"));
    changes_keep(shorter.changes);
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        struct err err;
        edit_list(&longer, edits[i]);
        cr_assert_neq(segment_replay(shorter.segment, changes_segment(longer.changes, 0).redo, &err), 0,
                      "%zu", i);
        changes_undo(longer.changes);
    }
    bench_free(&longer);
    bench_free(&shorter);
}
