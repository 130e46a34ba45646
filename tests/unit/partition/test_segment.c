#include "tests/unit/partition/bench.h"

TestSuite(segment, .timeout = 120);

Test(segment, a_name_has_the_hash_slot_that_redis_gives_it) {
    cr_assert_eq(key_slot(SLICE("123456789")), 0x31c3);
    cr_assert_eq(key_slot(SLICE("foo")), 12182);
    cr_assert_eq(key_slot((struct slice){0}), 0);
    cr_assert_eq(key_segment(SLICE("foo"), 256), 12182 % 256);
}

Test(segment, only_the_first_tag_picks_the_slot_and_only_if_it_is_not_empty) {
    cr_assert_eq(key_slot(SLICE("a{foo}b{bar}")), key_slot(SLICE("foo")));
    cr_assert_eq(key_slot(SLICE("}{{foo}}")), key_slot(SLICE("{foo")));
    cr_assert_neq(key_slot(SLICE("{}{foo}")), key_slot(SLICE("foo")));
    cr_assert_neq(key_slot(SLICE("{}{foo}")), key_slot(SLICE("")));
    cr_assert_neq(key_slot(SLICE("{foo")), key_slot(SLICE("foo")));
}

Test(segment, a_hash_depends_on_the_secret_and_the_database) {
    struct hash_secret one = {{1}};
    struct hash_secret other = {{2}};
    cr_assert_neq(key_hash(&one, 0, SLICE("k")), key_hash(&other, 0, SLICE("k")));
    cr_assert_neq(key_hash(&one, 0, SLICE("k")), key_hash(&one, 1, SLICE("k")));
}

Test(segment, keys_stay_found_while_the_table_grows_and_shrinks) {
    struct bench bench = bench_new(1);
    bench_fill(&bench, 5000, NO_DEADLINE);
    for (size_t i = 0; i < 5000; i++) {
        if (i % 100 != 0) bench_delete(&bench, KEY(i));
    }
    size_t right = 0;
    for (size_t i = 0; i < 5000; i++)
        right += bench_holds(&bench, KEY(i), i % 100 ? NULL : "old", NO_DEADLINE);
    cr_assert_eq(right, 5000);
    cr_assert_eq(bench_count(&bench), 50);
    bench_free(&bench);
}

Test(segment, a_key_has_expired_only_after_its_deadline) {
    struct bench bench = bench_new(1);
    bench_put(&bench, "k", "v", 500);
    bench_put(&bench, "earlier", "v", 100);
    uint64_t hash = key_hash(&bench.secret, 0, SLICE("k"));
    cr_assert_not(segment_key_expired(bench.segment, 0, SLICE("k"), hash, 500));
    cr_assert(segment_key_expired(bench.segment, 0, SLICE("k"), hash, 501));
    bench_free(&bench);
}

static void delete_key(void *ctx, uint8_t db, struct slice name, uint64_t hash) {
    struct step step = bench_step(ctx, name);
    step.db = db;
    step.hash = hash;
    cr_assert(step_delete(&step));
}

static void leave_key(void *calls, uint8_t db, struct slice name, uint64_t hash) {
    (void)db;
    (void)name;
    (void)hash;
    ++*(size_t *)calls;
}

static void sweep_until_idle(struct bench *bench, int64_t now_ms) {
    while (segment_sweep(bench->segment, now_ms, 20, delete_key, bench) > 0) continue;
}

Test(segment, a_sweep_finds_every_expired_key_in_every_database_and_no_other) {
    struct bench bench = bench_new(1);
    for (bench.db = 0; bench.db < LIMIT_DATABASES; bench.db += 5) {
        for (size_t i = 0; i < 600; i++) bench_put(&bench, KEY(i), "v", (int64_t)(i % 3) * 100);
    }
    sweep_until_idle(&bench, 150);
    for (bench.db = 0; bench.db < LIMIT_DATABASES; bench.db += 5) cr_assert_eq(bench_count(&bench), 400);
    sweep_until_idle(&bench, 201);
    for (bench.db = 0; bench.db < LIMIT_DATABASES; bench.db += 5) cr_assert_eq(bench_count(&bench), 200);
    bench_free(&bench);
}

Test(segment, a_sweep_keeps_to_its_budget_and_rests_until_a_deadline_passes) {
    struct bench bench = bench_new(1);
    bench_fill(&bench, 1000, 100);
    cr_assert_eq(segment_sweep(bench.segment, 100, 20, delete_key, &bench), 0);
    size_t looked = segment_sweep(bench.segment, 101, 20, delete_key, &bench);
    cr_assert(looked >= 20 && looked < 30, "%zu", looked);
    bench_free(&bench);
}

Test(segment, an_expired_key_that_is_left_comes_up_again) {
    struct bench bench = bench_new(1);
    bench_put(&bench, "k", "v", 100);
    size_t calls = 0;
    for (size_t i = 0; i < 3; i++) segment_sweep(bench.segment, 200, 20, leave_key, &calls);
    cr_assert_eq(calls, 3);
    bench_free(&bench);
}

Test(segment, a_deadline_set_behind_a_sweep_is_not_forgotten) {
    for (size_t i = 0; i < 10; i++) {
        struct bench bench = bench_new(1);
        bench_fill(&bench, 200, 9000);
        bench_put(&bench, "first", "v", 100);
        segment_sweep(bench.segment, 150, 150, delete_key, &bench);
        bench_set_deadline(&bench, KEY(i), 200);
        sweep_until_idle(&bench, 150);
        sweep_until_idle(&bench, 250);
        cr_assert(bench_holds(&bench, KEY(i), NULL, 0));
        bench_free(&bench);
    }
}

Test(segment, the_keys_of_a_large_flush_are_freed_by_later_sweeps) {
    struct bench bench = bench_new(1);
    bench_fill(&bench, 3000, NO_DEADLINE);
    bench_flush(&bench);
    changes_keep(bench.changes);
    cr_assert_eq(segment_sweep(bench.segment, NOW_MS, 100, delete_key, &bench), 100);
    cr_assert_gt(segment_sweep(bench.segment, NOW_MS, 3000, delete_key, &bench), 0);
    cr_assert_eq(segment_sweep(bench.segment, NOW_MS, 3000, delete_key, &bench), 0);
    bench_free(&bench);
}
