#include "tests/unit/partition/bench.h"

#include "partition/locks.h"

enum {
    OLDEST,
    OLDER,
    YOUNGER,
    YOUNGEST,
    PARTIES = 6
};
enum {
    KEY_A,
    KEY_B,
    KEY_ELSEWHERE,
    KEY_ELSEWHERE_TOO,
    KEYS
};

struct party {
    struct locker locker;
    bool wounded;
    unsigned woken_at; /* 0 if not. */
};

struct table {
    struct locks *locks;
    struct party parties[PARTIES];
    unsigned wakes;
};

static void on_wound(void *ctx, struct locker *locker) {
    (void)ctx;
    CONTAINER_OF(locker, struct party, locker)->wounded = true;
}

static void on_wake(void *ctx, struct locker *locker) {
    struct table *table = ctx;
    CONTAINER_OF(locker, struct party, locker)->woken_at = ++table->wakes;
}

static struct table *table_new(void) {
    struct table *table = NEW(struct table);
    table->locks = locks_new(&(struct locks_events){on_wound, on_wake}, table);
    for (size_t i = 0; i < PARTIES; i++) locker_init(&table->parties[i].locker, (struct age){i, PARTIES - i});
    return table;
}

static uint32_t segment_of(size_t key) {
    return (uint32_t)key / 2;
}

static bool take(struct table *table, size_t who, size_t key, bool exclusive) {
    return locks_take_key(table->locks, &table->parties[who].locker, segment_of(key), key, exclusive);
}

static bool reads(struct table *table, size_t who, size_t key) {
    return take(table, who, key, false);
}

static bool writes(struct table *table, size_t who, size_t key) {
    return take(table, who, key, true);
}

static bool takes_segment(struct table *table, size_t who, uint32_t segment) {
    return locks_take_segment(table->locks, &table->parties[who].locker, segment);
}

static bool has(const struct table *table, size_t who, size_t key) {
    return locks_holds_key(table->locks, &table->parties[who].locker, key);
}

static void release(struct table *table, size_t who) {
    locks_release(table->locks, &table->parties[who].locker);
}

static void table_free(struct table *table) {
    for (size_t i = 0; i < PARTIES; i++) release(table, i);
    cr_assert_eq(locks_count(table->locks), 0);
    locks_free(table->locks);
    free(table);
}

TestSuite(locks, .timeout = 120);

Test(locks, readers_share_a_key_and_wound_nobody) {
    struct table *table = table_new();
    cr_assert(reads(table, YOUNGER, KEY_A) && reads(table, OLDER, KEY_A));
    cr_assert(has(table, YOUNGER, KEY_A) && has(table, OLDER, KEY_A));
    cr_assert_not(has(table, OLDEST, KEY_A) || has(table, OLDER, KEY_B));
    cr_assert_not(table->parties[YOUNGER].wounded);
    table_free(table);
}

Test(locks, a_writer_keeps_others_from_its_key_only) {
    struct table *table = table_new();
    cr_assert(writes(table, OLDEST, KEY_A));
    cr_assert_not(reads(table, OLDER, KEY_A));
    cr_assert_not(writes(table, YOUNGER, KEY_A));
    cr_assert(writes(table, YOUNGEST, KEY_B));
    table_free(table);
}

Test(locks, a_writer_that_reads_its_key_still_has_it_alone) {
    struct table *table = table_new();
    cr_assert(writes(table, OLDER, KEY_A) && reads(table, OLDER, KEY_A));
    cr_assert_not(reads(table, YOUNGER, KEY_A));
    table_free(table);
}

Test(locks, a_lone_reader_becomes_a_writer_at_once_even_while_others_wait) {
    struct table *table = table_new();
    cr_assert(reads(table, YOUNGER, KEY_A));
    cr_assert_not(writes(table, OLDER, KEY_A));
    cr_assert(writes(table, YOUNGER, KEY_A));
    cr_assert_not(reads(table, OLDEST, KEY_A));
    table_free(table);
}

Test(locks, of_two_readers_that_both_want_to_write_the_younger_gives_way) {
    struct table *table = table_new();
    cr_assert(reads(table, OLDER, KEY_A) && reads(table, YOUNGER, KEY_A));
    cr_assert_not(writes(table, YOUNGER, KEY_A) || writes(table, OLDER, KEY_A));
    cr_assert(table->parties[YOUNGER].wounded && !table->parties[OLDER].wounded);
    release(table, YOUNGER);
    cr_assert(table->parties[OLDER].woken_at != 0 && writes(table, OLDER, KEY_A));
    table_free(table);
}

Test(locks, a_writer_wounds_every_younger_holder_and_no_older_one) {
    struct table *table = table_new();
    cr_assert(reads(table, YOUNGER, KEY_A) && reads(table, OLDEST, KEY_A) && reads(table, YOUNGEST, KEY_A));
    cr_assert_not(writes(table, OLDER, KEY_A));
    cr_assert(table->parties[YOUNGER].wounded && table->parties[YOUNGEST].wounded);
    cr_assert_not(table->parties[OLDEST].wounded);
    cr_assert(has(table, YOUNGER, KEY_A), "a wound takes nothing away");
    table_free(table);
}

Test(locks, the_origin_decides_between_equal_times) {
    struct table *table = table_new();
    locker_init(&table->parties[OLDER].locker, (struct age){9, 1});
    locker_init(&table->parties[YOUNGER].locker, (struct age){9, 2});
    cr_assert(writes(table, OLDER, KEY_A) && writes(table, YOUNGER, KEY_B));
    cr_assert_not(writes(table, OLDER, KEY_B) || writes(table, YOUNGER, KEY_A));
    cr_assert(table->parties[YOUNGER].wounded && !table->parties[OLDER].wounded);
    table_free(table);
}

Test(locks, a_waiter_gets_nothing_else_until_it_is_woken) {
    struct table *table = table_new();
    cr_assert(writes(table, OLDER, KEY_A));
    cr_assert_not(reads(table, YOUNGER, KEY_A));
    cr_assert_not(reads(table, YOUNGER, KEY_B) || takes_segment(table, YOUNGER, 1));
    release(table, OLDER);
    cr_assert(reads(table, YOUNGER, KEY_B));
    table_free(table);
}

Test(locks, waiters_are_woken_oldest_first) {
    struct table *table = table_new();
    cr_assert(writes(table, OLDEST, KEY_A));
    cr_assert_not(writes(table, YOUNGER, KEY_A) || writes(table, YOUNGEST, KEY_A));
    cr_assert_not(writes(table, OLDER, KEY_A));
    release(table, OLDEST);
    for (unsigned who = OLDER; who <= YOUNGEST; who++) cr_assert_eq(table->parties[who].woken_at, who);
    table_free(table);
}

Test(locks, only_an_older_reader_passes_a_waiting_writer) {
    struct table *table = table_new();
    cr_assert(reads(table, YOUNGEST, KEY_A));
    cr_assert_not(writes(table, OLDER, KEY_A));
    cr_assert_not(reads(table, YOUNGER, KEY_A));
    cr_assert(reads(table, OLDEST, KEY_A));
    table_free(table);
}

Test(locks, a_writer_that_gives_up_wakes_the_readers_behind_it) {
    struct table *table = table_new();
    cr_assert(reads(table, OLDEST, KEY_A));
    cr_assert_not(writes(table, OLDER, KEY_A) || reads(table, YOUNGER, KEY_A));
    release(table, OLDER);
    cr_assert_eq(table->parties[OLDER].woken_at, 0);
    cr_assert(table->parties[YOUNGER].woken_at != 0 && reads(table, YOUNGER, KEY_A));
    table_free(table);
}

Test(locks, a_segment_lock_covers_its_own_keys_and_no_others) {
    struct table *table = table_new();
    cr_assert(takes_segment(table, OLDEST, 0));
    cr_assert_not(has(table, OLDEST, KEY_B));
    cr_assert(writes(table, OLDEST, KEY_A));
    cr_assert_not(reads(table, OLDER, KEY_B) || takes_segment(table, YOUNGER, 0));
    cr_assert(writes(table, YOUNGEST, KEY_ELSEWHERE));
    table_free(table);
}

Test(locks, a_segment_lock_waits_for_the_holders_of_keys_and_keeps_newcomers_out) {
    struct table *table = table_new();
    cr_assert(reads(table, YOUNGER, KEY_A));
    cr_assert_not(takes_segment(table, OLDER, 0));
    cr_assert(table->parties[YOUNGER].wounded);
    cr_assert_not(reads(table, YOUNGEST, KEY_B));
    release(table, YOUNGER);
    cr_assert(takes_segment(table, OLDER, 0));
    table_free(table);
}

Test(locks, a_segment_is_in_use_until_its_last_locker_releases) {
    struct table *table = table_new();
    cr_assert(reads(table, OLDER, KEY_A) && reads(table, YOUNGER, KEY_B));
    release(table, OLDER);
    cr_assert(locks_segment_in_use(table->locks, 0) && !locks_segment_in_use(table->locks, 1));
    release(table, YOUNGER);
    cr_assert_not(locks_segment_in_use(table->locks, 0));
    table_free(table);
}

enum mode {
    SHARED,
    EXCLUSIVE,
    WHOLE_SEGMENT
};
enum {
    WANTS = 4,
    PROBE = PARTIES - 1
};

/* A transaction that asks for a few locks in turn, and starts again under its old age when wounded. */
struct runner {
    struct want {
        size_t key;
        enum mode mode;
    } wants[WANTS];
    size_t granted;
    bool waiting, finished;
};

static bool conflict(struct want a, struct want b) {
    if (a.mode == WHOLE_SEGMENT || b.mode == WHOLE_SEGMENT) return segment_of(a.key) == segment_of(b.key);
    return a.key == b.key && (a.mode == EXCLUSIVE || b.mode == EXCLUSIVE);
}

static bool held_by_another(const struct runner *runners, size_t who, struct want want) {
    for (size_t other = 0; other < PROBE; other++) {
        for (size_t i = 0; other != who && i < runners[other].granted; i++) {
            if (conflict(want, runners[other].wants[i])) return true;
        }
    }
    return false;
}

static bool can_run(const struct runner *runner, const struct party *party) {
    return !runner->finished && (!runner->waiting || party->wounded || party->woken_at != 0);
}

static void run_once(struct table *table, struct runner *runners, size_t who, bool gives_up, uint64_t seed) {
    struct runner *runner = &runners[who];
    struct party *party = &table->parties[who];
    party->woken_at = 0;
    if (party->wounded || gives_up || runner->granted == WANTS) {
        release(table, who);
        runner->finished = runner->granted == WANTS;
        runner->granted = 0;
        runner->waiting = party->wounded = false;
        return;
    }
    struct want want = runner->wants[runner->granted];
    runner->waiting = want.mode == WHOLE_SEGMENT ? !takes_segment(table, who, segment_of(want.key))
                                                 : !take(table, who, want.key, want.mode == EXCLUSIVE);
    if (runner->waiting) return;
    if (held_by_another(runners, who, want)) cr_assert_fail("seed %lu: conflicting locks", seed);
    runner->granted++;
}

static void run_to_the_end(uint64_t seed, bool probing) {
    uint64_t state = seed;
    struct table *table = table_new();
    struct runner runners[PROBE] = {0};
    for (size_t i = 0; i < (size_t)PROBE * WANTS; i++) {
        enum mode mode = draw(&state, 10) == 0 ? WHOLE_SEGMENT : (enum mode)(SHARED + draw(&state, 2));
        runners[i / WANTS].wants[i % WANTS] = (struct want){draw(&state, KEYS), mode};
    }
    for (size_t turn = 0;; turn++) {
        size_t ready[PROBE], ready_count = 0, finished = 0;
        for (size_t who = 0; who < PROBE; who++) {
            finished += runners[who].finished;
            if (can_run(&runners[who], &table->parties[who])) ready[ready_count++] = who;
        }
        if (finished == PROBE) break;
        if (ready_count == 0 || turn > 10000) {
            cr_assert_fail("seed %lu: no progress", seed);
            break;
        }
        run_once(table, runners, ready[draw(&state, ready_count)], false, seed);
        size_t impatient = draw(&state, 100);
        if (impatient < PROBE && runners[impatient].waiting) run_once(table, runners, impatient, true, seed);
        if (!probing) continue;
        size_t key = draw(&state, KEYS);
        bool exclusive = draw(&state, 2) != 0;
        bool said_free = locks_key_free(table->locks, segment_of(key), key, exclusive);
        if (said_free != take(table, PROBE, key, exclusive)) cr_assert_fail("seed %lu", seed);
        release(table, PROBE);
    }
    table_free(table);
}

Test(locks, random_lockers_never_deadlock_or_hold_conflicting_locks) {
    for (uint64_t seed = 1; seed <= 2000; seed++) run_to_the_end(seed, false);
}

Test(locks, a_key_is_called_free_exactly_when_a_newcomer_gets_it) {
    for (uint64_t seed = 1; seed <= 500; seed++) run_to_the_end(seed, true);
}
