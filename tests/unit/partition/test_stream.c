#include "tests/unit/partition/bench.h"

#include "partition/stream_value.h"

#include <inttypes.h>

#define SEEDS 8
#define MOVES 250
#define SLOTS 1500
#define LONG_STREAM_ENTRIES 200000

TestSuite(stream, .timeout = 300);

/* Each slot stands for an ID. It holds 0 for no entry, or a number that stands for the entry's fields. */
struct slots {
    uint8_t numbers[SLOTS];
    uint64_t edits; /* Kept in the head, to tell heads apart. */
    size_t last;
};

struct model {
    uint64_t seed, random;
    struct buf fields[256]; /* One packed item each. */
    struct bench bench;
    struct slots live, committed;
    struct buf log, head, bytes;
};

#define EXPECT(model, condition)                                                                             \
    do {                                                                                                     \
        if (!(condition)) cr_assert_fail("seed %" PRIu64 ": %s", (model)->seed, #condition);                 \
    } while (0)

/* They span the whole range, so that differences between them overflow. */
static struct stream_id id_of(size_t slot) {
    return (struct stream_id){slot / 3 + (slot >= SLOTS / 2 ? UINT64_MAX - SLOTS : 0), 1 + slot % 3 * 70000};
}

static struct stream_entry entry_of(const struct model *model, const struct slots *slots, size_t slot) {
    uint8_t number = slots->numbers[slot];
    return (struct stream_entry){id_of(slot), buf_slice(&model->fields[number % 7 == 0 ? number : 1]),
                                 buf_slice(&model->fields[number])};
}

static struct value stream_in(const struct bench *bench) {
    struct step step = bench_step(bench, SLICE("stream"));
    struct value stream = {VALUE_STREAM, SLICE(""), NO_DEADLINE};
    step_get(&step, &stream);
    return stream;
}

static bool put_stream(const struct bench *bench, struct slice encoded) {
    struct step step = bench_step(bench, SLICE("stream"));
    return step_try_put(&step, &(struct value){VALUE_STREAM, encoded, NO_DEADLINE});
}

static void edit_stream(const struct bench *bench, struct value_edit edit) {
    struct step step = bench_step(bench, SLICE("stream"));
    step_edit(&step, &edit);
}

static void expect_reading(struct model *model, const struct value *stream, const struct slots *slots,
                           size_t start, bool backwards) {
    struct stream_reader reader;
    struct stream_entry entry;
    stream_reader_open(&reader, stream, id_of(start), backwards);
    for (size_t at = start; at < SLOTS; at = backwards ? at - 1 : at + 1) {
        if (slots->numbers[at] == 0) continue;
        struct stream_entry wanted = entry_of(model, slots, at);
        EXPECT(model, stream_read(&reader, &entry) && stream_id_equal(entry.id, wanted.id));
        EXPECT(model, slice_equal(entry.names, wanted.names) && slice_equal(entry.values, wanted.values));
    }
    EXPECT(model, !stream_read(&reader, &entry));
}

static void expect_slots(struct model *model, const struct bench *bench, const struct slots *slots) {
    struct value stream = stream_in(bench);
    struct stream_summary summary = stream_summary(&stream);
    size_t length = 0;
    size_t weight = value_weight(&(struct value){.type = VALUE_STREAM});
    for (size_t at = 0; at < SLOTS; at++) {
        if (slots->numbers[at] == 0) continue;
        struct stream_entry entry = entry_of(model, slots, at);
        length++;
        weight += items_weight(1, entry.names.len + entry.values.len);
    }
    EXPECT(model, summary.length == length && value_weight(&stream) == weight);
    EXPECT(model, summary.head.entries_added == slots->edits);
    EXPECT(model, stream_id_equal(summary.head.last_id, id_of(slots->last)));
    size_t start = draw(&model->random, SLOTS);
    expect_reading(model, &stream, slots, start, false);
    expect_reading(model, &stream, slots, start, true);
}

/* Its last ID is as low as it may be, so that some later entries are appended. */
static struct slice next_head(struct model *model) {
    struct slots *slots = &model->live;
    for (slots->last = SLOTS - 1; slots->last > 0 && slots->numbers[slots->last] == 0;) slots->last--;
    model->head.len = 0;
    stream_head_write(&model->head,
                      &(struct stream_head){id_of(slots->last), .entries_added = ++slots->edits});
    return buf_slice(&model->head);
}

static size_t pick_amount(struct model *model) {
    return 1 + draw(&model->random, draw(&model->random, 3) == 0 ? 400 : 2);
}

static void insert_randomly(struct model *model) {
    struct slots *slots = &model->live;
    size_t at = draw(&model->random, 3) == 0 ? slots->last + 1 : draw(&model->random, SLOTS);
    struct stream_entry previous = {0};
    size_t kinds = draw(&model->random, 4) == 0 ? 255 : 8;
    model->bytes.len = 0;
    for (size_t left = pick_amount(model); left > 0 && at < SLOTS && slots->numbers[at] == 0; left--, at++) {
        slots->numbers[at] = (uint8_t)(1 + draw(&model->random, kinds));
        struct stream_entry entry = entry_of(model, slots, at);
        stream_entry_write(&model->bytes, &entry, &previous);
        previous = entry;
    }
    edit_stream(&model->bench, stream_insert(next_head(model), buf_slice(&model->bytes)));
}

static void remove_randomly(struct model *model) {
    size_t count = 0;
    size_t most = pick_amount(model);
    model->bytes.len = 0;
    for (size_t at = draw(&model->random, 3) == 0 ? 0 : draw(&model->random, SLOTS);
         at < SLOTS && count < most; at++) {
        if (model->live.numbers[at] == 0) continue;
        if (count++ == 0) pack_stream_id(&model->bytes, id_of(at));
        model->live.numbers[at] = 0;
    }
    if (count > 0)
        edit_stream(&model->bench, stream_remove(next_head(model), buf_slice(&model->bytes), count));
}

static void commit(struct model *model) {
    bench_commit(&model->bench, &model->log);
    model->committed = model->live;
}

/* The open changes are spilled, so the image recovers to what is committed. */
static void expect_image(struct model *model) {
    image chunks = {0};
    capture_begin(model->bench.segment);
    insert_randomly(model);
    image_take_rest(&chunks, model->bench.segment);
    struct bench restored = image_restore(&chunks, 2);
    expect_slots(model, &restored, &model->committed);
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
    } else if (choice < 10) {
        remove_randomly(model);
    } else {
        insert_randomly(model);
    }
    expect_slots(model, &model->bench, &model->live);
}

Test(stream, edits_undo_images_and_replay_agree_with_a_model) {
    static const char text[6000];
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct model model = {.seed = seed, .random = seed, .bench = bench_new(1)};
        for (size_t i = 0; i < COUNT_OF(model.fields); i++) {
            packed_add(&model.fields[i], (struct slice){text, i < 250 ? i : (i - 249) * 900});
        }
        EXPECT(&model, put_stream(&model.bench, next_head(&model)));
        commit(&model);
        for (size_t i = 0; i < MOVES; i++) move(&model);

        struct bench replayed = bench_new(2);
        struct err err;
        EXPECT(&model, segment_replay(replayed.segment, buf_slice(&model.log), &err) == 0);
        expect_slots(&model, &replayed, &model.committed);
        bench_free(&replayed);
        bench_free(&model.bench);
        for (size_t i = 0; i < COUNT_OF(model.fields); i++) buf_free(&model.fields[i]);
        buf_free(&model.log);
        buf_free(&model.head);
        buf_free(&model.bytes);
    }
}

/* Spelt out, these also pin the format. A head whose last ID is 1-N, and an entry 1-N that opens a chain. */
#define HEAD(n) "\1" n "\0\0\0"
#define FIRST(n) "\1" n "\2\2\2f\2v"
#define NEXT(n) "\0" n "\0\2\2v"

Test(stream, a_long_stream_logs_a_few_bytes_for_an_edit_and_stays_dense_as_it_thins_out) {
    struct bench bench = bench_new(1);
    struct buf bytes = {0};
    buf_add_slice(&bytes, SLICE("\2\0\0\0\0" FIRST("\1")));
    struct stream_entry entry = {{1, 1}, SLICE("\2f"), SLICE("\2v")};
    while (entry.id.sequence++ < LONG_STREAM_ENTRIES) stream_entry_write(&bytes, &entry, &entry);
    cr_assert(put_stream(&bench, buf_slice(&bytes)));
    changes_keep(bench.changes);

    struct slice head = SLICE("\2\1\0\0\0");
    edit_stream(&bench, stream_insert(head, SLICE("\2\1\2\2\2f\2v")));
    edit_stream(&bench, stream_remove(head, SLICE("\1\1"), 1));
    cr_assert_lt(changes_redo_bytes(bench.changes), 64);
    cr_assert_lt(changes_now(bench.changes).inverse_bytes, 64);

    for (uint64_t sequence = 2; sequence + 50 < LONG_STREAM_ENTRIES; sequence += 50) {
        bytes.len = 0;
        pack_stream_id(&bytes, (struct stream_id){1, sequence});
        edit_stream(&bench, stream_remove(head, buf_slice(&bytes), 49));
    }
    struct value stream = stream_in(&bench);
    struct stream_summary summary = stream_summary(&stream);
    cr_assert_leq(summary.blocks, 1 + summary.length / (STREAM_BLOCK_ENTRIES / 2));
    buf_free(&bytes);
    bench_free(&bench);
}

Test(stream, a_malformed_stream_is_refused) {
    struct bench bench = bench_new(1);
    struct slice refused[] = {
        SLICE("\1\1\0\0"),                           /* A short head. */
        SLICE(HEAD("\1") FIRST("\2")),               /* An entry above the last ID. */
        SLICE(HEAD("\3") FIRST("\2") NEXT("\2")),    /* An ID twice. */
        SLICE(HEAD("\3") "\1\1\0\2\2v"),             /* No names to take over. */
        SLICE(HEAD("\3") "\1\1\2\4\2f\2v\2w"),       /* More values than names. */
        SLICE(HEAD("\3") "\1\1\2\3\2f\2v"),          /* Cut short. */
        SLICE(HEAD("\3") FIRST("\1") "\0\2\0\2\3v"), /* Values that are not packed. */
    };
    for (size_t i = 0; i < COUNT_OF(refused); i++) cr_assert_not(put_stream(&bench, refused[i]), "%zu", i);
    cr_assert(put_stream(&bench, SLICE(HEAD("\3") FIRST("\1") NEXT("\2"))));
    bench_free(&bench);
}

Test(stream, replay_refuses_an_edit_that_does_not_fit_the_stream) {
    struct value_edit edits[] = {
        stream_insert(SLICE(HEAD("\7")), SLICE(FIRST("\4") NEXT("\6"))), /* Around an entry. */
        stream_insert(SLICE(HEAD("\3")), SLICE("")),                     /* The last ID falls below one. */
        stream_remove(SLICE(HEAD("\3")), SLICE("\1\1"), 1),              /* Likewise. */
        stream_remove(SLICE(HEAD("\7")), SLICE("\1\2"), 1),              /* No such entry. */
        stream_remove(SLICE(HEAD("\7")), SLICE("\1\1"), 3),              /* Too many. */
    };
    struct bench source = bench_new(1);
    struct bench other = bench_new(2);
    put_stream(&source, SLICE(HEAD("\7") FIRST("\1") NEXT("\2") NEXT("\3")));
    changes_keep(source.changes);
    put_stream(&other, SLICE(HEAD("\7") FIRST("\1") NEXT("\5")));
    changes_keep(other.changes);
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        struct err err;
        edit_stream(&source, edits[i]);
        cr_assert_neq(segment_replay(other.segment, changes_segment(source.changes, 0).redo, &err), 0, "%zu",
                      i);
        changes_undo(source.changes);
    }
    bench_free(&source);
    bench_free(&other);
}
