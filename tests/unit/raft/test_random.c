/* Random schedules. The rig checks safety after every step; at the end the faults stop, and every member must
 * apply a new command.
 *
 * REDOUBT_RAFT_SEED is the first seed, and REDOUBT_RAFT_SEEDS how many each test runs. */
#include "base/check.h"
#include "tests/unit/raft/rig.h"

#include <inttypes.h>

#define STEPS 6000
#define DEFAULT_SEEDS 40
#define MOST_PACKETS 200
#define RECOVERY_MS (20 * RIG_ELECTION_MS)

TestSuite(random, .timeout = RIG_TIMEOUT_S);

enum hazard {
    HAZARD_NONE = 0,
    HAZARD_MEMBERSHIP = 1,
    HAZARD_DOUBT = 2,
    HAZARD_AMNESIA = 4,
};

struct run {
    struct rig *rig;
    unsigned hazards;
    member_id amnesiac;                 /* It has lost durable records, and is still in doubt. */
    size_t kept_records[RIG_NODES + 1]; /* Those of a founding or a dump, which are never lost. */
};

static bool one_in(struct run *run, uint64_t odds) {
    return rig_random(run->rig, odds) == 0;
}

static member_id any_node(struct run *run) {
    return 1 + rig_random(run->rig, RIG_NODES);
}

/* Faults at the leader are the interesting ones. */
static member_id victim(struct run *run) {
    member_id leader = rig_leader(run->rig);
    return leader != 0 && one_in(run, 2) ? leader : any_node(run);
}

static void deliver_at(struct run *run, size_t place) {
    member_id to = run->rig->packets.items[place].to;
    rig_deliver(run->rig, place);
    if (!one_in(run, 4)) rig_flush(run->rig, to);
}

static void deliver_oldest(struct run *run) {
    if (run->rig->packets.count > 0) deliver_at(run, 0);
}

static void deliver_any(struct run *run) {
    if (run->rig->packets.count > 0) deliver_at(run, rig_random(run->rig, run->rig->packets.count));
}

static void lose_packet(struct run *run) {
    if (run->rig->packets.count > 0) rig_drop(run->rig, rig_random(run->rig, run->rig->packets.count));
}

static void write_some(struct run *run) {
    struct rig_node *node = &run->rig->nodes[any_node(run)];
    if (node->disk_held) return;
    size_t unwritten = node->disk.count - node->durable_records;
    rig_sync_records(run->rig, node->id,
                     node->disk.count - (one_in(run, 2) ? rig_random(run->rig, unwritten + 1) : 0));
    rig_flush(run->rig, node->id);
}

static void pass_time(struct run *run) {
    run->rig->now_ms += one_in(run, 200) ? RIG_ELECTION_MS : RIG_TICK_MS;
    for (member_id id = 1; id <= RIG_NODES; id++) {
        if (one_in(run, 8)) continue;
        rig_tick(run->rig, id);
        rig_flush(run->rig, id);
    }
}

static void propose(struct run *run) {
    member_id id = victim(run);
    if (rig_propose(run->rig, id) && one_in(run, 2)) rig_flush(run->rig, id);
}

static void crash(struct run *run) {
    rig_crash(run->rig, victim(run));
}

static void cut_power(struct run *run) {
    if (!one_in(run, 4)) return;
    for (member_id id = 1; id <= RIG_NODES; id++) rig_crash(run->rig, id);
}

static void start(struct run *run) {
    member_id id = any_node(run);
    struct rig_node *node = &run->rig->nodes[id];
    if (node->raft != NULL) return;
    if ((run->hazards & HAZARD_AMNESIA) && run->amnesiac == 0 && id <= run->rig->options.voters) {
        size_t losable = min_u64(node->disk.count - run->kept_records[id], 12);
        rig_lose_records(run->rig, id, rig_random(run->rig, losable + 1));
        rig_start_in_doubt(run->rig, id);
        run->amnesiac = id;
    } else if ((run->hazards & HAZARD_DOUBT) && one_in(run, 3)) {
        rig_start_in_doubt(run->rig, id);
    } else {
        rig_start(run->rig, id);
    }
}

static void break_links(struct run *run) {
    member_id id = victim(run), other = any_node(run);
    if (one_in(run, 2)) {
        rig_isolate(run->rig, id);
        if (one_in(run, 2)) run->rig->cut[id][other] = run->rig->cut[other][id] = false;
    } else if (id != other) {
        run->rig->cut[id][other] = true;
    }
}

static void hold_disk(struct run *run) {
    struct rig_node *node = &run->rig->nodes[victim(run)];
    node->disk_held = true;
    node->disk_stalled = one_in(run, 2);
}

static void mend(struct run *run) {
    rig_heal(run->rig);
    for (member_id id = 1; id <= RIG_NODES; id++)
        run->rig->nodes[id].disk_held = run->rig->nodes[id].disk_stalled = false;
}

static void reconnect(struct run *run) {
    struct raft *raft = rig_raft(run->rig, victim(run));
    if (raft != NULL) raft_reconnected(raft, any_node(run));
}

static void compact_disk(struct run *run) {
    member_id id = any_node(run);
    if (rig_raft(run->rig, id) == NULL) return;
    rig_compact_disk(run->rig, id);
    run->kept_records[id] = run->rig->nodes[id].disk.count;
}

static void transfer(struct run *run) {
    struct raft *raft = rig_raft(run->rig, victim(run));
    if (raft != NULL) raft_transfer_leadership(raft, any_node(run));
}

static void change_member(struct run *run) {
    static const enum raft_change changes[] = {RAFT_ADD_STANDBY, RAFT_ADD_STANDBY, RAFT_PROMOTE,
                                               RAFT_PROMOTE,     RAFT_PROMOTE,     RAFT_REMOVE};
    struct raft *raft = rig_raft(run->rig, victim(run));
    if (raft == NULL || !(run->hazards & HAZARD_MEMBERSHIP)) return;
    enum raft_change change = changes[rig_random(run->rig, COUNT_OF(changes))];
    raft_change_member(raft, change, any_node(run));
}

/* The copy waits among the held packets, and may arrive many terms later. */
static void echo(struct run *run, struct rig_packet *held) {
    struct rig *rig = run->rig;
    if (rig->packets.count == 0) return;
    struct rig_packet copy = rig->packets.items[rig_random(rig, rig->packets.count)];
    struct slice bytes = buf_slice(&copy.bytes);
    copy.bytes = (struct buf){0};
    buf_add_slice(&copy.bytes, bytes);
    if (held->to != 0) *VEC_PUSH(&rig->packets) = *held;
    *held = copy;
}

static const struct action {
    void (*act)(struct run *run);
    uint32_t weight;
} actions[] = {
    {deliver_oldest, 700}, {deliver_any, 200}, {write_some, 500}, {pass_time, 120},
    {propose, 80},         {lose_packet, 20},  {crash, 4},        {cut_power, 1},
    {start, 60},           {break_links, 4},   {hold_disk, 2},    {mend, 4},
    {reconnect, 5},        {compact_disk, 5},  {transfer, 8},     {change_member, 60},
};

/* Each seed has its own mix, since some faults show only when others are rare. */
static void disturb(struct run *run) {
    struct rig *rig = run->rig;
    uint64_t bounds[COUNT_OF(actions)], total = 0;
    for (size_t i = 0; i < COUNT_OF(actions); i++)
        bounds[i] = total += (uint64_t)actions[i].weight << rig_random(rig, 3);
    struct rig_packet held[16] = {0};
    for (size_t step = 0; step < STEPS; step++) {
        size_t chosen = 0;
        for (uint64_t draw = rig_random(rig, total); bounds[chosen] <= draw;) chosen++;
        actions[chosen].act(run);
        if (one_in(run, 30)) echo(run, &held[rig_random(rig, COUNT_OF(held))]);
        while (rig->packets.count > MOST_PACKETS) lose_packet(run);
        if (rig_raft(rig, run->amnesiac) != NULL && !rig_status(rig, run->amnesiac).doubtful)
            run->amnesiac = 0;
    }
    for (size_t i = 0; i < COUNT_OF(held); i++) buf_free(&held[i].bytes);
}

static bool has_recovered(struct rig *rig) {
    member_id leader = rig_leader(rig);
    if (!rig_propose(rig, leader)) return false;
    rig_settle(rig);
    if (rig_status(rig, leader).applied_index != rig_status(rig, leader).last_index) return false;
    const struct raft_config *config = raft_config(rig_raft(rig, leader));
    for (size_t i = 0; i < config->count; i++) {
        member_id id = config->members[i].id;
        if (!rig_in_step(rig, id, leader) || rig_status(rig, id).doubtful) return false;
    }
    return true;
}

static void recover(struct run *run) {
    struct rig *rig = run->rig;
    mend(run);
    for (member_id id = 1; id <= RIG_NODES; id++)
        if (rig_raft(rig, id) == NULL) rig_start(rig, id);
    for (uint64_t end_ms = rig->now_ms + RECOVERY_MS; !has_recovered(rig); rig_run(rig, RIG_HEARTBEAT_MS))
        if (rig->now_ms >= end_ms) cr_assert_fail("seed %" PRIu64 ": no recovery", rig->options.seed);
}

static uint64_t setting(const char *name, uint64_t fallback) {
    const char *text = getenv(name);
    return text != NULL ? strtoull(text, NULL, 10) : fallback;
}

static void run_seeds(unsigned hazards) {
    uint64_t first = setting("REDOUBT_RAFT_SEED", 1), count = setting("REDOUBT_RAFT_SEEDS", DEFAULT_SEEDS);
    uint64_t entries = 0;
    for (uint64_t seed = first; seed < first + count; seed++) {
        size_t fewest_voters = hazards & HAZARD_AMNESIA ? 2 : 1;
        struct rig_options options = {.voters = fewest_voters + seed % (6 - fewest_voters),
                                      .standbys = seed / 5 % 2,
                                      .snapshot_entries = (uint32_t)(2 + seed % 17),
                                      .seed = seed,
                                      .large_commands = seed % 3 == 0};
        struct run run = {.rig = rig_new(options), .hazards = hazards};
        for (member_id id = 1; id <= RIG_NODES; id++) run.kept_records[id] = run.rig->nodes[id].disk.count;
        disturb(&run);
        recover(&run);
        entries += rig_status(run.rig, rig_leader(run.rig)).commit_index;
        rig_free(run.rig);
    }
    if (count >= DEFAULT_SEEDS) cr_assert_gt(entries / count, 20, "the faults leave too little to check");
}

Test(random, crashes_partitions_and_reordering_keep_the_log_safe_and_live) {
    run_seeds(HAZARD_NONE);
}

Test(random, membership_changes_among_the_faults_keep_the_log_safe_and_live) {
    run_seeds(HAZARD_MEMBERSHIP);
}

Test(random, any_number_of_doubts_during_membership_changes_keep_the_log_safe_and_live) {
    run_seeds(HAZARD_MEMBERSHIP | HAZARD_DOUBT);
}

Test(random, one_voter_at_a_time_may_lose_durable_records) {
    run_seeds(HAZARD_DOUBT | HAZARD_AMNESIA);
}
