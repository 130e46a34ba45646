#include "tests/unit/peers/rig.h"

static void check_order(struct stamp *awaited, struct stamp stamp) {
    bool next = stamp.era == awaited->era ? stamp.place == awaited->place
                                          : stamp.era > awaited->era && stamp.place == 0;
    if (!next)
        cr_assert_fail("got %zu.%zu, not %zu.%zu", stamp.era, stamp.place, awaited->era, awaited->place);
    *awaited = (struct stamp){stamp.era, stamp.place + 1};
}

static bool is_filler(struct slice bytes) {
    return bytes.len == 0 ||
           (bytes.data[0] == RIG_FILLER && memcmp(bytes.data, bytes.data + 1, bytes.len - 1) == 0);
}

static struct node *node_of(struct rig *rig, member_id member) {
    size_t index = 0;
    while (index < rig->count - 1 && rig->nodes[index].member != member) index++;
    if (rig->nodes[index].member != member) cr_assert_fail("no node is member %zu", member);
    return &rig->nodes[index];
}

static void on_message(void *ctx, member_id member, uint8_t lane, struct slice body) {
    struct node *node = ctx;
    struct node *from = node_of(node->rig, member);
    struct stamp stamp;
    if (lane >= LANE_COUNT || body.len < sizeof stamp || !is_filler(slice_skip(body, sizeof stamp)))
        cr_assert_fail("a message is damaged");
    memcpy(&stamp, body.data, sizeof stamp);
    check_order(&node->with[from->index].awaited[lane], stamp);
    node->with[from->index].received[lane]++;
    if (node->after_message != NULL) node->after_message(node, from);
}

static void on_route(void *ctx, member_id member) {
    struct node *node = ctx;
    struct contact *contact = &node->with[node_of(node->rig, member)->index];
    contact->routes++;
    contact->era = ++node->rig->eras;
    memset(contact->sent, 0, sizeof contact->sent);
}

static void on_tick(void *ctx) {
    peers_tick(((struct node *)ctx)->peers);
}

static void on_turn(void *ctx) {
    peers_flush(((struct node *)ctx)->peers);
}

static void on_halt(void *ctx) {
    struct node *node = ctx;
    peers_free(node->peers);
    node->peers = NULL;
    memset(node->with, 0, sizeof node->with);
}

struct rig *rig_new(uint64_t seed, size_t count) {
    struct rig *rig = NEW(struct rig);
    rig->world = world_new(seed);
    rig->count = count;
    for (size_t i = 0; i < count; i++) {
        struct node *node = &rig->nodes[i];
        *node =
            (struct node){.rig = rig, .index = i, .name = node->host, .member = 100 + i, .store = RIG_STORE};
        (void)snprintf(node->host, sizeof node->host, "n%c", (char)('1' + i));
        (void)snprintf(node->address, sizeof node->address, "n%c:7000", (char)('1' + i));
        memset(node->secret, 's', sizeof node->secret);
        node->machine = world_add_machine(rig->world, node->host);
    }
    return rig;
}

void rig_free(struct rig *rig) {
    world_free(rig->world);
    free(rig);
}

void rig_start_alone(struct node *node) {
    node->io = machine_boot(node->machine, on_halt, node);
    struct peers_options options = {node->name, node->address, node->member, node->store, node->secret};
    struct err err;
    int status = peers_open(node->io, &options, &(struct peers_events){on_message, on_route}, node,
                            &node->peers, &err);
    cr_assert_eq(status, 0, "%s", err.text);
    node->io->watch_loop(node->io, &(struct io_loop_events){on_tick, on_turn}, node);
}

void rig_start(struct node *node) {
    rig_start_alone(node);
    for (size_t i = 0; i < node->rig->count; i++) {
        if (i != node->index) peers_add(node->peers, node->rig->nodes[i].host, node->rig->nodes[i].address);
    }
}

void rig_start_all(struct rig *rig) {
    for (size_t i = 0; i < rig->count; i++) rig_start(&rig->nodes[i]);
}

struct rig *rig_linked(uint64_t seed, size_t count) {
    struct rig *rig = rig_new(seed, count);
    rig_start_all(rig);
    world_run(rig->world, 200);
    return rig;
}

void rig_send(struct node *from, const struct node *to, enum peer_lane lane, size_t filler_bytes) {
    struct contact *contact = &from->with[to->index];
    struct stamp stamp = {contact->era, contact->sent[lane]++};
    char *body = mem_alloc(sizeof stamp + filler_bytes);
    memcpy(body, &stamp, sizeof stamp);
    memset(body + sizeof stamp, RIG_FILLER, filler_bytes);
    peers_send(from->peers, to->member, lane, (uint8_t)lane,
               (struct slice){body, sizeof stamp + filler_bytes});
    from->io->wake(from->io);
    free(body);
}

bool rig_reaches(const struct node *from, const struct node *to) {
    return peers_reachable(from->peers, to->member);
}

struct goal {
    const unsigned *value;
    unsigned wanted;
};

static bool is_met(void *ctx) {
    const struct goal *goal = ctx;
    return *goal->value >= goal->wanted;
}

void rig_await(struct node *from, struct node *to, enum peer_lane lane, unsigned count, uint64_t limit_ms) {
    struct goal goal = {&to->with[from->index].received[lane], count};
    bool met = world_run_until(to->rig->world, is_met, &goal, limit_ms);
    cr_assert(met, "%s has %u of %u messages from %s\n%s", to->host, *goal.value, count, from->host,
              world_trace(to->rig->world));
}

static void expect_delivery(struct node *from, struct node *to) {
    rig_send(from, to, LANE_CONTROL, 10);
    rig_await(from, to, LANE_CONTROL, to->with[from->index].received[LANE_CONTROL] + 1, 100);
}

void rig_expect_talk(struct node *a, struct node *b) {
    expect_delivery(a, b);
    expect_delivery(b, a);
}

void rig_expect_apart(const struct node *a, const struct node *b) {
    cr_assert(a->with[b->index].routes == 0 && b->with[a->index].routes == 0, "%s",
              world_trace(a->rig->world));
}

void rig_expect_logged(const struct rig *rig, const char *text) {
    cr_assert_gt(world_logged(rig->world, text), 0, "\"%s\" is missing:\n%s", text, world_trace(rig->world));
}

void rig_expect_not_logged(const struct rig *rig, const char *text) {
    cr_assert_eq(world_logged(rig->world, text), 0, "\"%s\" is there:\n%s", text, world_trace(rig->world));
}
