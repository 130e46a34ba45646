#include "tests/world/world.h"

#include <criterion/criterion.h>

struct side {
    struct machine *machine;
    struct io *io;
    struct io_stream *stream;
    struct buf received;
    bool open, drained, finished;
    const char *broken;
};

struct rig {
    struct world *world;
    struct side client, server;
};

TestSuite(network, .timeout = 120);

static void on_open(void *ctx) {
    ((struct side *)ctx)->open = true;
}

static void on_data(void *ctx, struct slice bytes) {
    buf_add_slice(&((struct side *)ctx)->received, bytes);
}

static void on_drain(void *ctx) {
    ((struct side *)ctx)->drained = true;
}

static void on_end(void *ctx, const char *why) {
    struct side *side = ctx;
    side->finished |= why == NULL;
    side->broken = why;
}

static const struct io_stream_events events = {on_open, on_data, on_drain, on_end};

static void on_accept(void *ctx, struct io_stream *stream) {
    struct side *side = ctx;
    side->stream = stream;
    side->io->stream_watch(side->io, stream, &events, side);
}

static void rig_dial(struct rig *rig, const char *address) {
    struct err err;
    *rig = (struct rig){.world = world_new(1)};
    rig->client.machine = world_add_machine(rig->world, "client");
    rig->server.machine = world_add_machine(rig->world, "server");
    struct io *client = rig->client.io = machine_boot(rig->client.machine, NULL, NULL);
    struct io *server = rig->server.io = machine_boot(rig->server.machine, NULL, NULL);
    cr_assert_eq(server->listen(server, IO_PEERS, "server:1", on_accept, &rig->server, &err), 0);
    rig->client.stream = client->dial(client, IO_PEERS, address, &events, &rig->client);
}

static void rig_connect(struct rig *rig) {
    rig_dial(rig, "server:1");
    world_run(rig->world, 5);
    cr_assert(rig->client.open);
}

static void rig_close(struct rig *rig) {
    world_free(rig->world);
    buf_free(&rig->client.received);
    buf_free(&rig->server.received);
}

static void say(struct side *side, const char *text) {
    struct buf bytes = {0};
    buf_add_slice(&bytes, slice_of(text));
    side->io->stream_write(side->io, side->stream, &bytes);
    buf_free(&bytes);
}

static bool heard(const struct side *side, const char *text) {
    return slice_equal(buf_slice(&side->received), slice_of(text));
}

Test(network, bytes_arrive_in_order_and_before_the_close) {
    struct rig rig;
    struct buf sent = {0};
    rig_connect(&rig);
    for (int i = 0; i < 500; i++) {
        size_t start = sent.len;
        buf_printf(&sent, "%d,", i);
        say(&rig.client, sent.data + start);
    }
    rig.client.io->stream_close(rig.client.io, rig.client.stream);
    world_run(rig.world, 100);
    cr_assert(heard(&rig.server, sent.data) && rig.server.finished);
    buf_free(&sent);
    rig_close(&rig);
}

Test(network, a_dial_fails_without_a_listener_or_a_known_name) {
    const char *addresses[] = {"server:2", "nowhere:1"};
    for (size_t i = 0; i < 2; i++) {
        struct rig rig;
        rig_dial(&rig, addresses[i]);
        world_run(rig.world, 5);
        cr_assert(!rig.client.open && rig.client.broken != NULL);
        rig_close(&rig);
    }
}

Test(network, a_reader_that_pauses_makes_the_writer_queue) {
    struct rig rig;
    rig_connect(&rig);
    world_options(rig.world)->socket_bytes = 4;
    rig.server.io->stream_pause(rig.server.io, rig.server.stream, true);
    say(&rig.client, "0123456789");
    world_run(rig.world, 100);
    cr_assert_eq(rig.client.io->stream_queued(rig.client.io, rig.client.stream), 6);
    cr_assert(heard(&rig.server, "") && !rig.client.drained);
    rig.server.io->stream_pause(rig.server.io, rig.server.stream, false);
    world_run(rig.world, 100);
    cr_assert(heard(&rig.server, "0123456789") && rig.client.drained);
    rig_close(&rig);
}

Test(network, a_cut_holds_one_direction_back_until_it_is_mended) {
    struct rig rig;
    rig_connect(&rig);
    network_cut(rig.client.machine, rig.server.machine, true);
    say(&rig.client, "up");
    say(&rig.server, "down");
    world_run(rig.world, 1000);
    cr_assert(heard(&rig.server, "") && heard(&rig.client, "down"));
    network_heal(rig.world);
    world_run(rig.world, 5);
    cr_assert(heard(&rig.server, "up"));
    rig_close(&rig);
}

Test(network, a_dial_hangs_while_the_way_back_is_cut) {
    struct rig rig;
    rig_dial(&rig, "server:1");
    network_cut(rig.server.machine, rig.client.machine, true);
    world_run(rig.world, 1000);
    cr_assert(!rig.client.open && rig.client.broken == NULL && rig.server.stream == NULL);
    rig_close(&rig);
}

Test(network, a_reset_breaks_both_ends_and_loses_what_is_under_way) {
    struct rig rig;
    rig_connect(&rig);
    say(&rig.client, "lost");
    network_reset(rig.client.machine, rig.server.machine);
    world_run(rig.world, 5);
    cr_assert(heard(&rig.server, "") && rig.client.broken != NULL && rig.server.broken != NULL);
    rig_close(&rig);
}

Test(network, the_other_end_hears_of_a_kill_at_once) {
    struct rig rig;
    rig_connect(&rig);
    machine_crash(rig.server.machine, CRASH_KILL);
    world_run(rig.world, 5);
    cr_assert(rig.client.finished);
    rig_close(&rig);
}

Test(network, the_other_end_hears_of_a_power_cut_only_when_the_machine_is_back) {
    struct rig rig;
    rig_connect(&rig);
    machine_crash(rig.server.machine, CRASH_POWER);
    say(&rig.client, "anyone?");
    world_run(rig.world, 1000);
    cr_assert(!rig.client.finished && rig.client.broken == NULL);
    machine_boot(rig.server.machine, NULL, NULL);
    world_run(rig.world, 1000);
    cr_assert_not_null(rig.client.broken);
    rig_close(&rig);
}
