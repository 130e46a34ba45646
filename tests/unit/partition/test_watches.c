#include "tests/unit/partition/bench.h"

#include "partition/watches.h"

static const struct watcher_id ann = {1, 1}, bob = {1, 2}, stranger = {2, 1};

struct desk {
    struct bench bench;
    struct watches *watches;
    uint32_t segment;
};

static struct desk desk_new(void) {
    struct bench bench = bench_new(1);
    return (struct desk){bench, watches_new(), segment_index(bench.segment)};
}

static void desk_free(struct desk *desk) {
    watches_free(desk->watches);
    bench_free(&desk->bench);
}

static uint64_t hash_of(const struct desk *desk, const char *key) {
    return key_hash(&desk->bench.secret, desk->bench.db, slice_of(key));
}

static void watch(const struct desk *desk, struct watcher_id who, const char *key) {
    watches_add(desk->watches, who, desk->segment, desk->bench.db, slice_of(key), hash_of(desk, key));
}

static bool intact(const struct desk *desk, struct watcher_id who, const char *key) {
    return watches_intact(desk->watches, who, hash_of(desk, key));
}

static void change(const struct desk *desk, const char *key) {
    watches_key_changed(desk->watches, hash_of(desk, key));
}

static void flush(const struct desk *desk) {
    watches_note_existing(desk->watches, desk->bench.segment, 0);
    bench_flush(&desk->bench);
}

TestSuite(watches, .timeout = 120);

Test(watches, a_change_breaks_the_watch_of_all_who_watch_that_key_and_of_nobody_else) {
    struct desk desk = desk_new();
    watch(&desk, ann, "a");
    watch(&desk, bob, "a");
    watch(&desk, stranger, "b");
    change(&desk, "unwatched");
    cr_assert(intact(&desk, ann, "a") && intact(&desk, bob, "a"));
    change(&desk, "a");
    cr_assert_not(intact(&desk, ann, "a") || intact(&desk, bob, "a"));
    cr_assert(intact(&desk, stranger, "b"));
    desk_free(&desk);
}

Test(watches, one_changed_key_breaks_the_whole_watch) {
    struct desk desk = desk_new();
    watch(&desk, ann, "a");
    watch(&desk, ann, "");
    change(&desk, "");
    cr_assert_not(intact(&desk, ann, "a"));
    desk_free(&desk);
}

Test(watches, a_key_that_the_watcher_never_registered_here_is_not_intact) {
    struct desk desk = desk_new();
    watch(&desk, ann, "a");
    watch(&desk, bob, "b");
    cr_assert_not(intact(&desk, ann, "b") || intact(&desk, ann, "c") || intact(&desk, stranger, "a"));
    desk_free(&desk);
}

Test(watches, watching_again_does_not_mend_a_broken_watch) {
    struct desk desk = desk_new();
    watch(&desk, ann, "a");
    change(&desk, "a");
    watch(&desk, ann, "a");
    cr_assert_not(intact(&desk, ann, "a"));
    cr_assert_eq(watches_count(desk.watches), 1);
    desk_free(&desk);
}

Test(watches, a_change_before_the_watch_does_not_count) {
    struct desk desk = desk_new();
    watch(&desk, ann, "a");
    change(&desk, "a");
    watch(&desk, bob, "a");
    cr_assert(intact(&desk, bob, "a"));
    desk_free(&desk);
}

Test(watches, a_flush_changes_only_the_keys_that_existed) {
    struct desk desk = desk_new();
    bench_put(&desk.bench, "present", "1", 0);
    watch(&desk, ann, "present");
    watch(&desk, bob, "absent");
    flush(&desk);
    watches_flushed(desk.watches, desk.segment, 1);
    cr_assert(!intact(&desk, ann, "present") && intact(&desk, bob, "absent"));
    desk_free(&desk);
}

Test(watches, a_flush_spares_other_databases_and_segments) {
    struct desk desk = desk_new();
    desk.bench.db = 15;
    bench_put(&desk.bench, "a", "1", 0);
    watch(&desk, ann, "a");
    watches_note_existing(desk.watches, desk.bench.segment, 0);
    watches_flushed(desk.watches, desk.segment, 0x7fff);
    watches_flushed(desk.watches, desk.segment + 1, 0xffff);
    cr_assert(intact(&desk, ann, "a"));
    watches_flushed(desk.watches, desk.segment, 0x8000);
    cr_assert_not(intact(&desk, ann, "a"));
    desk_free(&desk);
}

Test(watches, a_second_flush_in_one_transaction_does_not_hide_the_first) {
    struct desk desk = desk_new();
    bench_put(&desk.bench, "a", "1", 0);
    watch(&desk, ann, "a");
    flush(&desk);
    watches_note_existing(desk.watches, desk.bench.segment, 1);
    watches_flushed(desk.watches, desk.segment, 1);
    cr_assert_not(intact(&desk, ann, "a"));
    desk_free(&desk);
}

Test(watches, a_flush_that_is_rolled_back_does_not_count) {
    struct desk desk = desk_new();
    bench_fill(&desk.bench, 1, 0);
    watch(&desk, ann, KEY(0));
    flush(&desk);
    changes_undo(desk.bench.changes);
    cr_assert(intact(&desk, ann, KEY(0)));
    desk_free(&desk);
}

Test(watches, losing_a_segment_breaks_the_watches_in_it) {
    struct desk desk = desk_new();
    watch(&desk, ann, "a");
    desk.segment++;
    watch(&desk, bob, "b");
    watches_segment_lost(desk.watches, desk.segment);
    cr_assert(intact(&desk, ann, "a") && !intact(&desk, bob, "b"));
    desk_free(&desk);
}

Test(watches, a_key_is_kept_until_its_last_watcher_is_forgotten) {
    struct desk desk = desk_new();
    watch(&desk, ann, "a");
    watch(&desk, bob, "a");
    watches_forget(desk.watches, ann);
    watches_forget(desk.watches, ann);
    cr_assert(!intact(&desk, ann, "a") && intact(&desk, bob, "a"));
    watches_forget(desk.watches, bob);
    cr_assert_eq(watches_count(desk.watches), 0);
    desk_free(&desk);
}

Test(watches, forgetting_a_front_forgets_all_its_watchers_and_no_others) {
    struct desk desk = desk_new();
    watch(&desk, ann, "a");
    watch(&desk, bob, "b");
    watch(&desk, stranger, "a");
    watches_forget_front(desk.watches, ann.front);
    cr_assert(!intact(&desk, ann, "a") && intact(&desk, stranger, "a"));
    cr_assert_eq(watches_count(desk.watches), 1);
    desk_free(&desk);
}
