/* Stored records, and bad input of every kind. */
#include "tests/unit/raft/script.h"

TestSuite(formats, .timeout = RIG_TIMEOUT_S);

static struct raft *reader_new(void) {
    return raft_new(&(struct raft_options){.self = 1}, NULL, NULL);
}

static int restore(struct raft *raft, const struct rig *rig, size_t place, struct err *err) {
    return raft_restore(raft, buf_slice(&rig->nodes[1].disk.items[place].bytes), err);
}

static void restore_into(void *raft, struct slice record) {
    struct err err = {0};
    cr_assert_eq(raft_restore(raft, record, &err), 0, "%s", err.text);
}

Test(formats, the_founding_record_keeps_its_bytes) {
    struct buf record = {0};
    raft_encode_founding(&record, &(struct raft_config){2, {{300, true}, {5, false}}}, SLICE("hi"));
    cr_assert(
        slice_equal(buf_slice(&record), SLICE("\x01\x02\x01\x01\x02\xcd\x01\x2c\x01\x05\x00\xc4\x02hi")));
    buf_free(&record);
}

Test(formats, a_log_can_be_read_and_dumped_without_being_started) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3, .snapshot_entries = 10});
    rig_write(rig, 1, 25);
    struct raft *first = reader_new(), *second = reader_new();
    struct err err;
    for (size_t i = 0; i < rig->nodes[1].disk.count; i++) cr_assert_eq(restore(first, rig, i, &err), 0);
    raft_dump(first, restore_into, second);

    struct raft *live = rig_raft(rig, 1);
    cr_assert_eq(raft_status(second).term, raft_status(live).term);
    cr_assert_eq(raft_config(second)->count, 3);
    cr_assert_eq(raft_snapshot(second).index, 21);
    cr_assert(slice_equal(raft_snapshot(second).data, raft_snapshot(live).data));
    struct raft_entry_view ours, theirs;
    for (uint64_t index = 22; index <= 27; index++) {
        cr_assert(raft_entry(second, index, &ours) && raft_entry(live, index, &theirs));
        cr_assert(ours.term == theirs.term && slice_equal(ours.data, theirs.data));
    }
    cr_assert_not(raft_entry(second, 21, &ours) || raft_entry(second, 28, &ours));
    raft_free(first);
    raft_free(second);
    rig_free(rig);
}

Test(formats, a_dump_keeps_the_vote) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_canvass(rig, 2, 2, RAFT_BALLOT_ELECTION, (struct raft_point){1, 1});
    rig_compact_disk(rig, 1);
    rig_restart(rig, 1);
    script_canvass(rig, 3, 2, RAFT_BALLOT_ELECTION, (struct raft_point){1, 1});
    cr_assert_not(script_last(rig, 3, RAFT_VOTE).vote.granted);
    rig_free(rig);
}

Test(formats, a_newer_version_is_told_apart_from_damage) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    struct raft *reader = reader_new();
    struct err err;
    cr_assert_eq(raft_restore(reader, SLICE("\x02\x00\x01\x01"), &err), -1);
    cr_assert_eq(err.code, ERR_VERSION);
    cr_assert_eq(raft_restore(reader, SLICE("\x01\x09"), &err), -1);
    cr_assert_eq(err.code, ERR_CORRUPT);
    cr_assert_eq(raft_receive(rig_raft(rig, 1), 2, SLICE("\x02\x05\x01"), rig->now_ms, &err), -1);
    cr_assert_eq(err.code, ERR_VERSION);
    cr_assert_eq(raft_receive(rig_raft(rig, 1), 2, SLICE(""), rig->now_ms, &err), -1);
    cr_assert_eq(err.code, ERR_CORRUPT);
    raft_free(reader);
    rig_free(rig);
}

Test(formats, a_gap_among_the_records_is_an_error_that_names_the_entry) {
    struct rig *rig = rig_led((struct rig_options){.voters = 1});
    rig_write(rig, 1, 2);
    struct raft *reader = reader_new();
    struct err err;
    size_t last = rig->nodes[1].disk.count - 1;
    for (size_t i = 0; i < last - 1; i++) cr_assert_eq(restore(reader, rig, i, &err), 0);
    cr_assert_eq(restore(reader, rig, last, &err), -1);
    cr_assert_not_null(strstr(err.text, "entry 4 does not continue"), "%s", err.text);
    raft_free(reader);
    rig_free(rig);
}

Test(formats, a_snapshot_that_cannot_be_loaded_changes_nothing) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    struct err err;
    cr_assert_eq(script_try_snapshot(rig, 2, (struct raft_point){9, 2}, SLICE("short"), &err), -1);
    cr_assert_eq(err.code, ERR_CORRUPT);
    script_sync(rig);
    cr_assert_eq(rig_status(rig, 1).last_index, 1);
    cr_assert_eq(script_count(rig, 2, RAFT_PROGRESS), 0);
    rig_free(rig);
}

Test(formats, a_leader_that_contradicts_a_committed_entry_is_refused) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_append(
        rig, (struct script_append){.from = 2, .term = 2, .previous = {1, 1}, .terms = "2", .commit = 2});
    struct err err;
    struct script_append append = {.from = 3, .term = 3, .previous = {1, 1}, .terms = "3"};
    cr_assert_eq(script_try_append(rig, append, &err), -1);
    cr_assert_not_null(strstr(err.text, "contradicts entry 2"), "%s", err.text);
    rig_free(rig);
}

Test(formats, an_acknowledgement_of_what_was_never_sent_is_refused) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_elect(rig);
    struct err err;
    struct raft_message message = {.kind = RAFT_PROGRESS, .term = 2, .round = 1, .progress.match = 99};
    cr_assert_eq(script_try(rig, 2, message, &err), -1);
    cr_assert_eq(rig_status(rig, 1).commit_index, 1);
    rig_free(rig);
}

static void damage(struct rig *rig, struct buf *bytes) {
    if (bytes->len == 0) return;
    size_t place = rig_random(rig, bytes->len);
    if (rig_random(rig, 4) == 0) {
        bytes->len = place;
    } else {
        bytes->data[place] = (char)rig_random(rig, rig_random(rig, 2) == 0 ? 8 : 256);
    }
}

static void receive_with_damage(struct rig *rig) {
    for (size_t i = 0; i < rig->packets.count; i++) {
        struct rig_packet *packet = &rig->packets.items[i];
        if (rig_random(rig, 5) == 0) damage(rig, &packet->bytes);
        struct err err;
        struct slice bytes = buf_slice(&packet->bytes);
        if (raft_receive(rig_raft(rig, packet->to), packet->from, bytes, rig->now_ms, &err) != 0 &&
            err.code != ERR_CORRUPT && err.code != ERR_VERSION)
            cr_assert_fail("%s", err.text);
    }
    rig_drop_all(rig);
}

/* Some damaged messages are well formed, and tell lies. Those may break agreement, but never the process. */
Test(formats, damaged_messages_never_crash_a_node) {
    for (uint64_t seed = 0; seed < 100; seed++) {
        struct rig *rig = rig_new(
            (struct rig_options){.voters = 3, .snapshot_entries = 3, .seed = seed, .unchecked = true});
        for (int turn = 0; turn < 300; turn++) {
            rig->now_ms += RIG_TICK_MS;
            for (member_id id = 1; id <= 3; id++) {
                rig_tick(rig, id);
                rig_propose(rig, id);
                rig_sync(rig, id);
                raft_flush(rig_raft(rig, id));
            }
            receive_with_damage(rig);
        }
        rig_free(rig);
    }
}

Test(formats, damaged_records_never_crash_a_reader) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3, .snapshot_entries = 3});
    cr_assert(raft_change_member(rig_raft(rig, 1), RAFT_REMOVE, 3));
    rig_write(rig, 1, 8);
    size_t refused = 0;
    for (int trial = 0; trial < 3000; trial++) {
        struct raft *reader = reader_new();
        for (size_t i = 0; i < rig->nodes[1].disk.count; i++) {
            struct buf record = {0};
            struct err err;
            buf_add_slice(&record, buf_slice(&rig->nodes[1].disk.items[i].bytes));
            if (rig_random(rig, 10) == 0) damage(rig, &record);
            refused += raft_restore(reader, buf_slice(&record), &err) != 0;
            buf_free(&record);
        }
        raft_free(reader);
    }
    cr_assert_gt(refused, 0);
    rig_free(rig);
}
