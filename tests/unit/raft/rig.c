/* rig.c: Raft nodes with disks, links and a clock that the test controls. */
#include "tests/unit/raft/rig.h"

#include "tests/unit/raft/safety.h"

#include <inttypes.h>
#include <xxhash.h>

static void must(const struct rig *rig, int result, const struct err *err) {
    if (result != 0) cr_assert_fail("seed %" PRIu64 ": %s", rig->options.seed, err->text);
}

uint64_t rig_random(struct rig *rig, uint64_t bound) {
    rig->draws++;
    return XXH3_64bits_withSeed(&rig->draws, sizeof(rig->draws), rig->options.seed) % bound;
}

static void on_send(void *ctx, member_id to, struct slice bytes) {
    struct rig_node *node = ctx;
    struct raft_message message;
    struct raft_snapshot snapshot;
    struct err err;
    must(node->rig, raft_message_unpack(bytes, &message, &snapshot, &err), &err);
    if (to > RIG_NODES) return; /* Named by a damaged configuration. */
    safety_check_message(node, to, &message);
    node->rig->sent[to][message.kind]++;
    struct rig_packet packet = {.from = node->id, .to = to};
    buf_add_slice(&packet.bytes, bytes);
    *VEC_PUSH(&node->rig->packets) = packet;
}

static void store(void *ctx, struct slice bytes) {
    struct rig_node *node = ctx;
    struct rig_record record = {.ticket = node->ticket};
    buf_add_slice(&record.bytes, bytes);
    *VEC_PUSH(&node->disk) = record;
}

static uint64_t on_persist(void *ctx, struct slice bytes, bool pressing) {
    (void)pressing;
    struct rig_node *node = ctx;
    node->ticket += rig_random(node->rig, 2);
    store(node, bytes);
    return node->ticket;
}

static void on_apply(void *ctx, uint64_t index, struct slice command) {
    struct rig_node *node = ctx;
    node->state = safety_next_state(node->state, index, command);
    node->applies++;
}

static void on_save_snapshot(void *ctx, struct buf *out) {
    struct rig_node *node = ctx;
    safety_note_commits(node);
    buf_add(out, &node->state, sizeof(node->state));
}

static bool on_load_snapshot(void *ctx, uint64_t index, struct slice snapshot) {
    (void)index;
    struct rig_node *node = ctx;
    if (snapshot.len != sizeof(node->state)) return false;
    memcpy(&node->state, snapshot.data, snapshot.len);
    node->snapshots_loaded++;
    return true;
}

static void keep_records(struct rig_node *node, size_t count) {
    while (node->disk.count > count) buf_free(&node->disk.items[--node->disk.count].bytes);
    node->durable_records = count;
}

static void found(struct rig *rig) {
    struct raft_config config = {.count = rig->options.voters + rig->options.standbys};
    for (size_t i = 0; i < config.count; i++)
        config.members[i] = (struct raft_member){i + 1, i < rig->options.voters};
    struct buf record = {0};
    uint64_t state = 0;
    raft_encode_founding(&record, &config, (struct slice){(const char *)&state, sizeof(state)});
    for (member_id id = 1; id <= config.count; id++) {
        store(&rig->nodes[id], buf_slice(&record));
        rig->nodes[id].durable_records = 1;
        rig_start(rig, id);
    }
    buf_free(&record);
}

struct rig *rig_new(struct rig_options options) {
    struct rig *rig = NEW(struct rig);
    rig->options = options;
    rig->now_ms = 1000;
    rig->safety = safety_new();
    for (member_id id = 1; id <= RIG_NODES; id++) rig->nodes[id] = (struct rig_node){.rig = rig, .id = id};
    found(rig);
    return rig;
}

struct rig *rig_led(struct rig_options options) {
    struct rig *rig = rig_new(options);
    rig_elect(rig, 1);
    return rig;
}

void rig_free(struct rig *rig) {
    for (member_id id = 1; id <= RIG_NODES; id++) {
        raft_free(rig->nodes[id].raft);
        keep_records(&rig->nodes[id], 0);
        free(rig->nodes[id].disk.items);
    }
    rig_drop_all(rig);
    free(rig->packets.items);
    safety_free(rig->safety);
    free(rig);
}

struct raft *rig_raft(const struct rig *rig, member_id id) {
    return rig->nodes[id].raft;
}

struct raft_status rig_status(const struct rig *rig, member_id id) {
    return rig_raft(rig, id) != NULL ? raft_status(rig_raft(rig, id)) : (struct raft_status){0};
}

member_id rig_leader(const struct rig *rig) {
    member_id leader = 0;
    for (member_id id = 1; id <= RIG_NODES; id++)
        if (rig_status(rig, id).leading && rig_status(rig, id).term > rig_status(rig, leader).term)
            leader = id;
    return leader;
}

void rig_crash(struct rig *rig, member_id id) {
    struct rig_node *node = &rig->nodes[id];
    raft_free(node->raft);
    node->raft = NULL;
    keep_records(node, node->durable_records);
}

void rig_lose_records(struct rig *rig, member_id id, size_t count) {
    keep_records(&rig->nodes[id], rig->nodes[id].disk.count - count);
    rig->nodes[id].promised_term = 0;
}

static void start(struct rig *rig, member_id id, bool in_doubt) {
    static const struct raft_events events = {on_send, on_persist, on_apply, on_save_snapshot,
                                              on_load_snapshot};
    struct raft_options options = {.self = id,
                                   .seed = rig_random(rig, UINT64_MAX),
                                   .heartbeat_ms = RIG_HEARTBEAT_MS,
                                   .election_ms = RIG_ELECTION_MS,
                                   .snapshot_entries = rig->options.snapshot_entries};
    struct rig_node *node = &rig->nodes[id];
    node->raft = raft_new(&options, &events, node);
    node->state = node->checked_commit = 0;
    node->ticket++;
    struct err err;
    for (size_t i = 0; i < node->disk.count; i++)
        must(rig, raft_restore(node->raft, buf_slice(&node->disk.items[i].bytes), &err), &err);
    if (in_doubt) {
        raft_doubt_log(node->raft);
        rig_sync(rig, id);
    }
    must(rig, raft_start(node->raft, rig->now_ms, &err), &err);
    node->applies = node->snapshots_loaded = 0;
    safety_check(node);
}

void rig_start(struct rig *rig, member_id id) {
    start(rig, id, false);
}

void rig_start_in_doubt(struct rig *rig, member_id id) {
    start(rig, id, true);
}

void rig_restart(struct rig *rig, member_id id) {
    rig_crash(rig, id);
    rig_start(rig, id);
}

void rig_sync_records(struct rig *rig, member_id id, size_t count) {
    struct rig_node *node = &rig->nodes[id];
    if (count <= node->durable_records) return;
    uint64_t ticket = node->disk.items[count - 1].ticket;
    while (count < node->disk.count && node->disk.items[count].ticket == ticket) count++;
    node->durable_records = count;
    node->ticket = max_u64(node->ticket, ticket + 1);
    raft_durable(node->raft, ticket);
}

void rig_sync(struct rig *rig, member_id id) {
    rig_sync_records(rig, id, rig->nodes[id].disk.count);
}

void rig_compact_disk(struct rig *rig, member_id id) {
    struct rig_node *node = &rig->nodes[id];
    keep_records(node, 0);
    raft_dump(node->raft, store, node);
    rig_sync(rig, id);
}

void rig_cut(struct rig *rig, member_id a, member_id b) {
    rig->cut[a][b] = rig->cut[b][a] = true;
}

void rig_isolate(struct rig *rig, member_id id) {
    for (member_id other = 1; other <= RIG_NODES; other++)
        if (other != id) rig_cut(rig, id, other);
}

void rig_heal(struct rig *rig) {
    memset(rig->cut, 0, sizeof(rig->cut));
}

static struct rig_packet take_packet(struct rig *rig, size_t place) {
    struct rig_packet *packets = rig->packets.items, packet = packets[place];
    memmove(packets + place, packets + place + 1, (--rig->packets.count - place) * sizeof(packet));
    return packet;
}

void rig_deliver(struct rig *rig, size_t place) {
    struct rig_packet packet = take_packet(rig, place);
    struct rig_node *node = &rig->nodes[packet.to];
    if (node->raft != NULL && !rig->cut[packet.from][packet.to]) {
        struct err err;
        must(rig, raft_receive(node->raft, packet.from, buf_slice(&packet.bytes), rig->now_ms, &err), &err);
        safety_check(node);
    }
    buf_free(&packet.bytes);
}

void rig_drop(struct rig *rig, size_t place) {
    struct rig_packet packet = take_packet(rig, place);
    buf_free(&packet.bytes);
}

void rig_drop_all(struct rig *rig) {
    while (rig->packets.count > 0) rig_drop(rig, rig->packets.count - 1);
}

void rig_flush(struct rig *rig, member_id id) {
    if (rig_raft(rig, id) == NULL) return;
    raft_flush(rig_raft(rig, id));
    safety_check(&rig->nodes[id]);
}

static bool sees_all_voters(const struct rig *rig, member_id id) {
    const struct raft_config *config = raft_config(rig_raft(rig, id));
    for (size_t i = 0; i < config->count; i++) {
        member_id other = config->members[i].id;
        bool present = other <= RIG_NODES && rig_raft(rig, other) != NULL && !rig->cut[id][other] &&
                       !rig->cut[other][id];
        if (config->members[i].voter && !present) return false;
    }
    return true;
}

void rig_tick(struct rig *rig, member_id id) {
    struct rig_node *node = &rig->nodes[id];
    if (node->raft == NULL) return;
    raft_tick(node->raft, &(struct raft_input){rig->now_ms, sees_all_voters(rig, id), node->disk_stalled});
    safety_check(node);
}

bool rig_propose(struct rig *rig, member_id id) {
    if (rig_raft(rig, id) == NULL) return false;
    bool large = rig->options.large_commands && rig_random(rig, 2) == 0;
    uint64_t mark = rig_random(rig, UINT64_MAX);
    size_t bytes = large ? 32 * KIB : sizeof(mark);
    char *command = memcpy(mem_zalloc(bytes), &mark, sizeof(mark));
    bool taken = raft_propose(rig_raft(rig, id), (struct slice){command, bytes});
    free(command);
    safety_check(&rig->nodes[id]);
    return taken;
}

void rig_settle(struct rig *rig) {
    for (size_t turn = 0; turn < 10000; turn++) {
        for (member_id id = 1; id <= RIG_NODES; id++) {
            if (!rig->nodes[id].disk_held) rig_sync(rig, id);
            rig_flush(rig, id);
        }
        if (rig->packets.count == 0) return;
        while (rig->packets.count > 0) rig_deliver(rig, 0);
    }
    cr_assert_fail("seed %" PRIu64 ": the messages never stop", rig->options.seed);
}

void rig_run(struct rig *rig, uint64_t duration_ms) {
    for (uint64_t end_ms = rig->now_ms + duration_ms; rig->now_ms < end_ms;) {
        rig->now_ms += RIG_TICK_MS;
        for (member_id id = 1; id <= RIG_NODES; id++) rig_tick(rig, id);
        rig_settle(rig);
    }
}

member_id rig_await_leader(struct rig *rig, uint64_t limit_ms) {
    for (uint64_t end_ms = rig->now_ms + limit_ms; rig_leader(rig) == 0 && rig->now_ms < end_ms;)
        rig_run(rig, RIG_TICK_MS);
    cr_assert_neq(rig_leader(rig), 0, "seed %" PRIu64 ": no leader in time", rig->options.seed);
    return rig_leader(rig);
}

void rig_elect(struct rig *rig, member_id id) {
    for (uint64_t end_ms = rig->now_ms + 10 * RIG_ELECTION_MS;
         rig_leader(rig) != id && rig->now_ms < end_ms;) {
        rig->now_ms += RIG_TICK_MS;
        rig_tick(rig, id);
        rig_settle(rig);
    }
    cr_assert_eq(rig_leader(rig), id, "node %" PRIu64 " is not elected", id);
}

void rig_write(struct rig *rig, member_id leader, size_t count) {
    for (size_t i = 0; i < count; i++) {
        cr_assert(rig_propose(rig, leader));
        rig_settle(rig);
    }
}

bool rig_in_step(const struct rig *rig, member_id a, member_id b) {
    return rig_status(rig, a).applied_index == rig_status(rig, b).applied_index &&
           rig->nodes[a].state == rig->nodes[b].state;
}
