/* script.c: a rig in which only node 1 runs, and the test speaks for the other members. */
#include "tests/unit/raft/script.h"

struct rig *script_new(struct rig_options options) {
    options.unchecked = true;
    struct rig *rig = rig_new(options);
    for (member_id id = 2; id <= RIG_NODES; id++) rig_crash(rig, id);
    return rig;
}

void script_sync(struct rig *rig) {
    rig_sync(rig, 1);
    rig_flush(rig, 1);
}

void script_pass(struct rig *rig, uint64_t duration_ms) {
    for (uint64_t end_ms = rig->now_ms + duration_ms; rig->now_ms < end_ms;) {
        rig->now_ms += RIG_TICK_MS;
        rig_tick(rig, 1);
        rig_flush(rig, 1);
    }
}

int script_try(struct rig *rig, member_id from, struct raft_message message, struct err *err) {
    struct buf bytes = {0};
    raft_message_pack(&bytes, &message);
    int result = raft_receive(rig_raft(rig, 1), from, buf_slice(&bytes), rig->now_ms, err);
    buf_free(&bytes);
    rig_flush(rig, 1);
    return result;
}

void script_tell(struct rig *rig, member_id from, struct raft_message message) {
    struct err err = {0};
    cr_assert_eq(script_try(rig, from, message, &err), 0, "%s", err.text);
}

int script_try_append(struct rig *rig, struct script_append append, struct err *err) {
    struct buf entries = {0}, config = {0};
    for (const char *digit = append.terms; digit != NULL && *digit != 0; digit++)
        raft_entry_pack(&entries, (uint64_t)(*digit - '0'), RAFT_ENTRY_COMMAND, SLICE("command"));
    if (append.config != NULL) {
        raft_config_pack(&config, append.config);
        raft_entry_pack(&entries, append.term, RAFT_ENTRY_CONFIG, buf_slice(&config));
    }
    struct raft_message message = {
        .kind = RAFT_APPEND,
        .term = append.term,
        .round = append.round,
        .append = {append.trusted, true, append.commit, append.previous, buf_slice(&entries)},
    };
    int result = script_try(rig, append.from, message, err);
    buf_free(&entries);
    buf_free(&config);
    return result;
}

void script_append(struct rig *rig, struct script_append append) {
    struct err err = {0};
    cr_assert_eq(script_try_append(rig, append, &err), 0, "%s", err.text);
}

int script_try_snapshot(struct rig *rig, uint64_t term, struct raft_point last, struct slice state,
                        struct err *err) {
    struct raft_snapshot snapshot = {last, {3, {{1, true}, {2, true}, {3, true}}}, state};
    return script_try(rig, 2,
                      (struct raft_message){.kind = RAFT_SNAPSHOT, .term = term, .snapshot = &snapshot}, err);
}

void script_canvass(struct rig *rig, member_id from, uint64_t term, enum raft_ballot ballot,
                    struct raft_point last) {
    script_tell(rig, from,
                (struct raft_message){.kind = RAFT_CANVASS, .term = term, .canvass = {ballot, from, last}});
}

void script_progress(struct rig *rig, member_id from, struct raft_progress progress) {
    struct raft_message append = script_last(rig, from, RAFT_APPEND);
    script_tell(rig, from,
                (struct raft_message){
                    .kind = RAFT_PROGRESS, .term = append.term, .round = append.round, .progress = progress});
}

void script_acknowledge(struct rig *rig, member_id from, uint64_t match) {
    script_progress(rig, from, (struct raft_progress){.match = match});
}

static size_t find(const struct rig *rig, member_id to, enum raft_message_kind kind,
                   struct raft_message *last) {
    size_t count = 0;
    for (size_t i = 0; i < rig->packets.count; i++) {
        const struct rig_packet *packet = &rig->packets.items[i];
        struct raft_message message;
        struct raft_snapshot snapshot;
        struct err err;
        if (packet->to != to ||
            raft_message_unpack(buf_slice(&packet->bytes), &message, &snapshot, &err) != 0 ||
            message.kind != kind)
            continue;
        *last = message;
        count++;
    }
    return count;
}

size_t script_count(const struct rig *rig, member_id to, enum raft_message_kind kind) {
    struct raft_message last;
    return find(rig, to, kind, &last);
}

struct raft_message script_last(const struct rig *rig, member_id to, enum raft_message_kind kind) {
    struct raft_message last = {0};
    cr_assert_gt(find(rig, to, kind, &last), 0, "no message of kind %d was sent", (int)kind);
    return last;
}

void script_await_canvass(struct rig *rig) {
    rig_drop_all(rig);
    uint64_t end_ms = rig->now_ms + 4 * RIG_ELECTION_MS;
    while (script_count(rig, 2, RAFT_CANVASS) == 0 && rig->now_ms < end_ms) script_pass(rig, RIG_TICK_MS);
    cr_assert_eq(script_last(rig, 2, RAFT_CANVASS).canvass.ballot, RAFT_BALLOT_PRE_VOTE);
}

void script_grant(struct rig *rig, member_id from) {
    struct raft_message request = script_last(rig, from, RAFT_CANVASS);
    script_tell(rig, from,
                (struct raft_message){.kind = RAFT_VOTE,
                                      .term = request.term,
                                      .vote = {.ballot_id = request.canvass.ballot_id, .granted = true}});
}

void script_elect(struct rig *rig) {
    script_sync(rig);
    script_await_canvass(rig);
    for (int ballot = 0; ballot < 2; ballot++) {
        for (member_id id = 2; id <= rig->options.voters / 2 + 1; id++) script_grant(rig, id);
        script_sync(rig);
    }
    cr_assert_eq(rig_status(rig, 1).leader, 1);
}
