/* network.c: the io's stream calls on connections, and the faults between machines. */
#include "tests/world/socket_pair.h"

#define FIRST_DIALLING_PORT 32768U
#define DIALLING_PORTS 28000U

static unsigned long port_of(const char *address) {
    const char *colon = strrchr(address, ':');
    return colon != NULL ? strtoul(colon + 1, NULL, 10) : 0;
}

static struct machine *resolve(const struct world *world, const char *address) {
    const char *colon = strrchr(address, ':');
    for (size_t i = 0; colon != NULL && i < world->machine_count; i++) {
        struct slice host = {address, (size_t)(colon - address)};
        if (slice_equal(host, slice_of(world->machines[i]->host))) return world->machines[i];
    }
    return NULL;
}

static int listen_on(struct io *io, enum io_network network, const char *address, io_accept_fn *on_accept,
                     void *ctx, struct err *err) {
    (void)network;
    struct process *process = process_of(io);
    unsigned long port = port_of(address);
    if (port == 0) return err_set(err, ERR_INVALID, "cannot listen on \"%s\": it is not HOST:PORT", address);
    for (size_t i = 0; i < process->listeners.count; i++) {
        if (process->listeners.items[i].port != port) continue;
        return err_set(err, ERR_IO, "cannot listen on %s: Address already in use", address);
    }
    *VEC_PUSH(&process->listeners) = (struct listener){port, on_accept, ctx};
    return 0;
}

static void stream_watch(struct io *io, struct io_stream *stream, const struct io_stream_events *events,
                         void *ctx) {
    (void)io;
    stream->events = *events;
    stream->ctx = ctx;
}

static struct io_stream *dial(struct io *io, enum io_network network, const char *address,
                              const struct io_stream_events *events, void *ctx) {
    (void)network;
    struct machine *machine = process_of(io)->machine;
    struct socket_pair *pair = pair_new(machine, resolve(machine->world, address), port_of(address));
    struct io_stream *stream = &pair->ends[0];
    snprintf(stream->address, sizeof stream->address, "%s:%u", machine->host,
             FIRST_DIALLING_PORT + machine->next_port++ % DIALLING_PORTS);
    snprintf(stream->other->address, sizeof stream->other->address, "%s", address);
    stream_watch(io, stream, events, ctx);
    if (!machine_running(machine)) end_disconnect(stream, false);
    return stream;
}

static void stream_write(struct io *io, struct io_stream *stream, struct buf *bytes) {
    struct world *world = process_of(io)->world;
    ASSERT(world->running == NULL, "streams belong to the loop");
    if (world->tap != NULL && bytes->len > 0 && stream->state == END_OPEN) {
        world->tap(world->tap_ctx, stream->machine, stream->other->machine, bytes->data, bytes->len);
    }
    trace_digest(world, buf_slice(bytes));
    end_write(stream, buf_slice(bytes));
    bytes->len = 0;
}

static size_t stream_queued(struct io *io, struct io_stream *stream) {
    (void)io;
    return stream->state == END_BROKEN ? 0 : end_queued(stream);
}

static void stream_pause(struct io *io, struct io_stream *stream, bool paused) {
    (void)io;
    stream->paused = paused;
    pair_stir(stream->pair);
}

static const char *stream_address(struct io *io, struct io_stream *stream, bool local) {
    (void)io;
    return local ? stream->address : stream->other->address;
}

static void stream_close(struct io *io, struct io_stream *stream) {
    (void)io;
    end_disconnect(stream, false);
    stream->owned = false;
    list_remove(&stream->link);
    if (!stream->other->owned) pair_free(stream->pair);
}

void network_attach(struct io *io) {
    io->listen = listen_on;
    io->dial = dial;
    io->stream_watch = stream_watch;
    io->stream_write = stream_write;
    io->stream_queued = stream_queued;
    io->stream_pause = stream_pause;
    io->stream_address = stream_address;
    io->stream_close = stream_close;
}

void network_disconnect(struct process *process, bool silently) {
    process->listeners.count = 0;
    LIST_EACH(link, &process->streams) end_disconnect(CONTAINER_OF(link, struct io_stream, link), silently);
}

void network_close_streams(struct process *process) {
    process->listeners.count = 0;
    LIST_EACH(link, &process->streams) stream_close(&process->io, CONTAINER_OF(link, struct io_stream, link));
}

void network_free(struct world *world) {
    ASSERT(list_empty(&world->connections), "a connection ends with its last stream");
    buf_free(&world->arriving);
}

static void stir_all(struct world *world) {
    LIST_EACH(link, &world->connections) pair_stir(CONTAINER_OF(link, struct socket_pair, link));
}

void network_cut(struct machine *from, struct machine *to, bool cut) {
    from->routes[to->index].cut = cut;
    if (!cut) stir_all(from->world);
}

void network_partition(struct machine *a, struct machine *b, bool cut) {
    network_cut(a, b, cut);
    network_cut(b, a, cut);
}

void network_delay(struct machine *from, struct machine *to, uint32_t extra_us) {
    from->routes[to->index].extra_us = extra_us;
}

void network_reset(struct machine *a, struct machine *b) {
    LIST_EACH(link, &a->world->connections) {
        struct socket_pair *pair = CONTAINER_OF(link, struct socket_pair, link);
        struct io_stream *ends = pair->ends;
        bool between =
            (ends[0].machine == a && ends[1].machine == b) || (ends[0].machine == b && ends[1].machine == a);
        if (between) pair_break(pair);
    }
}

void network_heal(struct world *world) {
    for (size_t i = 0; i < world->machine_count; i++) {
        memset(world->machines[i]->routes, 0, sizeof world->machines[i]->routes);
    }
    stir_all(world);
}

void network_tap(struct world *world, network_tap_fn *tap, void *ctx) {
    world->tap = tap;
    world->tap_ctx = ctx;
}
