#include "tests/unit/partition/bench.h"

TestSuite(changes, .timeout = 120);

Test(changes, a_small_change_to_a_large_value_logs_and_spills_little) {
    struct bench bench = bench_new(1);
    bench_put(&bench, "k", "", NO_DEADLINE);
    struct step step = bench_step(&bench, SLICE("k"));
    struct value_edit edit = string_patch(MIB, MIB - 1, SLICE("x"));
    step_edit(&step, &edit);
    cr_assert_lt(changes_redo_bytes(bench.changes), 100);
    changes_keep(bench.changes);

    bench_append(&bench, "k", "tail");
    bench_set_deadline(&bench, "k", NOW_MS);
    edit = string_patch(MIB + 4, 1000, SLICE("middle"));
    step_edit(&step, &edit);
    cr_assert_lt(changes_redo_bytes(bench.changes), 100);
    struct buf chunk = {0};
    capture_begin(bench.segment);
    cr_assert_not(capture_next(bench.segment, 8 * MIB, &chunk));
    cr_assert_lt(chunk.len, MIB + 200);
    buf_free(&chunk);
    bench_free(&bench);
}

Test(changes, a_value_keeps_its_deadline_while_it_grows_byte_by_byte_and_is_undone) {
    struct bench bench = bench_new(1);
    char text[1500] = "x";
    bench_put(&bench, "k", text, 77);
    changes_keep(bench.changes);
    for (size_t i = 1; i + 1 < sizeof text; i++) {
        text[i] = (char)('a' + i % 26);
        bench_append(&bench, "k", text + i);
        cr_assert(bench_holds(&bench, "k", text, 77), "at %zu bytes", i + 1);
    }
    changes_undo(bench.changes);
    cr_assert(bench_holds(&bench, "k", "x", 77));
    bench_free(&bench);
}

Test(changes, steps_that_change_nothing_log_nothing) {
    struct bench bench = bench_new(1);
    cr_assert_not(bench_delete(&bench, "absent"));
    bench_flush(&bench);
    cr_assert_eq(changes_segment_count(bench.changes), 0);
    cr_assert_eq(changes_key_count(bench.changes), 0);
    bench_free(&bench);
}

Test(changes, each_segment_gets_its_own_redo) {
    struct bench one = bench_new(1);
    struct bench other = one;
    other.segment = segment_new(8, &one.secret);
    bench_put(&one, "a", "1", NO_DEADLINE);
    bench_put(&other, "b", "2", NO_DEADLINE);
    bench_put(&one, "c", "3", NO_DEADLINE);
    cr_assert_eq(changes_segment_count(one.changes), 2);
    struct segment_changes second = changes_segment(one.changes, 1);
    cr_assert_eq(segment_index(second.segment), 8);
    cr_assert_eq(changes_segment(one.changes, 0).redo.len, 2 * second.redo.len);
    cr_assert_eq(changes_redo_bytes(one.changes), 3 * second.redo.len);
    changes_undo(one.changes);
    cr_assert_eq(bench_count(&one) + bench_count(&other), 0);
    segment_free(other.segment);
    bench_free(&one);
}

Test(changes, a_flush_lists_its_database_and_no_keys) {
    struct bench bench = bench_new(1);
    bench.db = 15;
    bench_fill(&bench, 10, NO_DEADLINE);
    bench_flush(&bench);
    bench_put(&bench, "k", "v", NO_DEADLINE);
    cr_assert_eq(changes_segment(bench.changes, 0).flushed_dbs, 1 << 15);
    cr_assert_eq(changes_key_count(bench.changes), 1);
    cr_assert_eq(changes_key_hash(bench.changes, 0), key_hash(&bench.secret, 15, SLICE("k")));
    bench_free(&bench);
}

Test(changes, redo_is_written_in_the_documented_format) {
    struct bench bench = bench_new(1);
    bench.db = 2;
    bench_put(&bench, "k", "v", 5);
    bench_append(&bench, "k", "w");
    bench_set_deadline(&bench, "k", NO_DEADLINE);
    bench_put(&bench, "", "", NO_DEADLINE);
    bench_delete(&bench, "k");
    bench_flush(&bench);
    struct slice expected = SLICE("\x02\xc4\x01k\x00\x05\xc4\x01v"
                                  "\x32\xc4\x01k\x00\x02\x01\xc4\x01w\xc4\x00"
                                  "\x22\xc4\x01k\x00"
                                  "\x02\xc4\x00\x00\x00\xc4\x00"
                                  "\x12\xc4\x01k"
                                  "\x42");
    cr_assert(slice_equal(changes_segment(bench.changes, 0).redo, expected));
    bench_free(&bench);
}

static enum err_code replay_onto_one_key(struct slice redo) {
    struct bench bench = bench_new(1);
    bench_put(&bench, "k", "v", NO_DEADLINE);
    changes_keep(bench.changes);
    struct err err = {0};
    int status = segment_replay(bench.segment, redo, &err);
    bench_free(&bench);
    return status == 0 ? ERR_NONE : err.code;
}

Test(changes, replay_refuses_an_operation_that_does_not_fit) {
    cr_assert_eq(replay_onto_one_key(SLICE("\x10\xc4\x01k")), ERR_NONE);
    cr_assert_eq(replay_onto_one_key(SLICE("\x10\xc4\x01x")), ERR_CORRUPT, "an absent key");
    cr_assert_eq(replay_onto_one_key(SLICE("\x30\xc4\x01k\x00\x02\x01\xc4\x01w\xc4\x00")), ERR_NONE);
    cr_assert_eq(replay_onto_one_key(SLICE("\x30\xc4\x01k\x00\x02\x02\xc4\x01w\xc4\x00")), ERR_CORRUPT,
                 "bytes past the end");
    cr_assert_eq(replay_onto_one_key(SLICE("\x30\xc4\x01k\x00\xff\x00\xc4\x01w\xc4\x00")), ERR_CORRUPT,
                 "a negative length");
    cr_assert_eq(replay_onto_one_key(SLICE("\x30\xc4\x01k\x09\x02\x01\xc4\x01w\xc4\x00")), ERR_CORRUPT,
                 "an unknown verb");
}

Test(changes, replay_refuses_malformed_operations) {
    struct slice put = SLICE("\x00\xc4\x01k\x00\x05\xc4\x01v");
    for (size_t len = 1; len < put.len; len++) {
        cr_assert_eq(replay_onto_one_key((struct slice){put.data, len}), ERR_CORRUPT, "cut to %zu", len);
    }
    cr_assert_eq(replay_onto_one_key(SLICE("\x70")), ERR_CORRUPT, "an unknown kind");
    cr_assert_eq(replay_onto_one_key(SLICE("\x00\xc4\x01k\x0f\x05\xc4\x01v")), ERR_CORRUPT,
                 "an unknown type");
}
