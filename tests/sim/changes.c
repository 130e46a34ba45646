#include "tests/sim/changes.h"

#include "base/limits.h"
#include "replication/raft.h"
#include "tests/sim/client.h"

#define ASK_EVERY_MS 100
#define EXIT_WITHIN_MS 10000

static size_t last_node(const struct cluster *cluster) {
    return cluster->options.node_count - 1;
}

static bool ask_removal(struct cluster *cluster, size_t through, bool force, struct buf *reply) {
    struct client *client = client_new(cluster, through);
    reply->len = 0;
    buf_printf(reply, "%s",
               client_ask(client, "REDOUBT REMOVE n%zu%s", last_node(cluster) + 1, force ? " FORCE" : ""));
    client_free(client);
    return strcmp(reply->data, "OK") == 0;
}

static void begin_join(struct cluster *cluster, struct dice *dice) {
    bool was_alone = !node_has_peers(&cluster->nodes[0].options);
    size_t index = cluster_add(cluster, dice_below(dice, cluster->options.node_count));
    world_note(cluster->world, "CHANGE: n%zu joins", index + 1);
    if (was_alone) machine_crash(cluster->nodes[0].machine, CRASH_POWER);
}

static void begin_removal(struct cluster *cluster, struct dice *dice) {
    struct cluster_node *node = &cluster->nodes[last_node(cluster)];
    node->may_fail = true;
    node->stays_down = dice_one_in(dice, 3);
    world_note(cluster->world, "CHANGE: %s is removed%s", node->options.name,
               node->stays_down ? ", and is dead" : "");
    if (node->stays_down) machine_crash(node->machine, CRASH_POWER);
    struct buf reply = {0};
    ask_removal(cluster, dice_below(dice, last_node(cluster)), true, &reply);
    buf_free(&reply);
}

void change_begin(struct change *change, struct cluster *cluster, struct dice *dice) {
    size_t count = cluster->options.node_count;
    change->removing = count == CLUSTER_NODES || (count > LIMIT_REPLICAS && dice_one_in(dice, 2)) ||
                       (count == LIMIT_REPLICAS && dice_one_in(dice, 4));
    if (change->removing) {
        begin_removal(cluster, dice);
        return;
    }
    change->joining = true;
    begin_join(cluster, dice);
    if (count + 1 < CLUSTER_NODES && dice_one_in(dice, 2)) begin_join(cluster, dice);
}

static bool has_exited(void *machine) {
    return !machine_running(machine);
}

static bool check_stays_out(struct cluster *cluster, size_t index) {
    struct cluster_node *node = &cluster->nodes[index];
    node->stays_down = false;
    for (int run = 0; run < 2; run++) {
        cluster_start(cluster, index);
        if (!cluster_run_until(cluster, has_exited, node->machine, EXIT_WITHIN_MS))
            return cluster_fail(cluster, "%s was removed, and runs on", node->options.name);
    }
    return machine_exit_status(node->machine) == 1 ||
           cluster_fail(cluster, "a removed member's directory is not refused");
}

static bool someone_doubts(const struct cluster *cluster) {
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        if (!machine_running(cluster->nodes[i].machine)) continue;
        const struct raft *raft = node_probe(cluster->nodes[i].node).raft;
        if (raft != NULL && raft_status(raft).doubtful) return true;
    }
    return false;
}

bool change_remove_last(struct cluster *cluster, size_t through, bool force) {
    size_t index = last_node(cluster);
    cluster->nodes[index].may_fail = true;
    struct buf reply = {0};
    uint64_t until_us = world_now_us(cluster->world) + UINT64_C(1000) * SETTLE_MS;
    while (!ask_removal(cluster, through, force, &reply) && !cluster_failed(cluster)) {
        if (world_now_us(cluster->world) > until_us)
            cluster_fail(cluster, "n%zu is not removed after %d s: %s", index + 1, SETTLE_MS / 1000,
                         reply.data);
        /* A node that found a torn write counts as failed until it has heard every voter, the dead one too.
         */
        bool overdue = world_now_us(cluster->world) > until_us - UINT64_C(1000) * SETTLE_MS / 2;
        if (overdue && someone_doubts(cluster)) cluster->nodes[index].stays_down = false;
        cluster_start_all(cluster);
        cluster_run(cluster, ASK_EVERY_MS);
    }
    buf_free(&reply);
    if (cluster_failed(cluster) || !check_stays_out(cluster, index)) return false;
    cluster->options.node_count--;
    return true;
}

/* As the manual advises. Without it, that node refuses to start on a damaged journal. */
static void add_join_to_first(struct cluster *cluster) {
    struct node_options *first = &cluster->nodes[0].options;
    if (first->founder_count == 0 && cluster->options.node_count > 1)
        snprintf(first->join_address, sizeof first->join_address, "%s",
                 cluster->nodes[1].options.peer_address);
}

void change_finish(struct change *change, struct cluster *cluster) {
    if (!change->joining) add_join_to_first(cluster);
    if (change->removing) change_remove_last(cluster, 0, true);
    *change = (struct change){0};
}
