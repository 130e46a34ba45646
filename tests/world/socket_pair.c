/* Each end has one timer. When it fires, the end does the first thing that is due and sets it again, so
 * whatever changes the state only has to call pair_stir(). */
#include "tests/world/socket_pair.h"

#define RESET_BY_PEER "Connection reset by peer"
#define RESEND_US 200000 /* To a machine without power, which answers nothing. */
#define NEVER UINT64_MAX

static struct world *world_of(const struct io_stream *end) {
    return end->pair->ends[0].machine->world;
}

static bool cut_towards(const struct io_stream *end) {
    const struct machine *from = end->other->machine;
    return from != NULL && end->machine != NULL && from->routes[end->machine->index].cut;
}

static uint64_t arrival_us(const struct io_stream *end) {
    struct world *world = world_of(end);
    const struct machine *from = end->other->machine;
    uint32_t extra_us = from != NULL && end->machine != NULL ? from->routes[end->machine->index].extra_us : 0;
    return world->now_us + world_delay_us(world, world->options.network_us) + extra_us;
}

static bool gone(const struct io_stream *end) {
    return end->state == END_CLOSED;
}

static bool has_packets(const struct io_stream *end) {
    return end->first_packet < end->packets.count;
}

size_t end_queued(const struct io_stream *end) {
    const struct io_stream *to = end->other;
    return to->inbound.len - to->consumed - to->under_way_bytes;
}

/* Sends as much of what `end` has queued as the socket takes. */
static void transmit(struct io_stream *end) {
    struct io_stream *to = end->other;
    size_t window = world_of(end)->options.socket_bytes;
    size_t bytes = min_u64(end_queued(end), window - min_u64(to->under_way_bytes, window));
    if (bytes == 0 || end->state != END_OPEN) return;
    *VEC_PUSH(&to->packets) = (struct packet){bytes, arrival_us(to)};
    to->under_way_bytes += bytes;
}

void end_write(struct io_stream *end, struct slice bytes) {
    if (end->state != END_OPEN && end->state != END_DIALLING) return;
    buf_add_slice(&end->other->inbound, bytes);
    transmit(end);
    if (end_queued(end) > 0) end->owes_drain = true;
    pair_stir(end->pair);
}

static void end_reset(struct io_stream *end, const char *why) {
    if (end->reset_arrives_us != 0) return;
    end->reset_arrives_us = arrival_us(end);
    end->reset_why = why;
}

void end_disconnect(struct io_stream *end, bool silently) {
    if (gone(end)) return;
    struct io_stream *other = end->other;
    other->inbound.len -= end_queued(end);
    if (silently) {
        size_t kept = world_random(world_of(end), other->packets.count - other->first_packet + 1);
        while (other->packets.count > other->first_packet + kept) {
            size_t bytes = other->packets.items[--other->packets.count].bytes;
            other->under_way_bytes -= bytes;
            other->inbound.len -= bytes;
        }
    } else {
        other->closed_arrives_us = arrival_us(other);
    }
    end->state = END_CLOSED;
    pair_stir(end->pair);
}

static uint64_t next_due_us(const struct io_stream *end) {
    uint64_t packet_us = has_packets(end) ? end->packets.items[end->first_packet].arrives_us : NEVER;
    if (end->machine == NULL) return NEVER;
    if (gone(end)) return cut_towards(end) || end->other->reset_arrives_us != 0 ? NEVER : packet_us;
    if (end->state == END_BROKEN) return NEVER;
    if (end->state == END_OPEN && end->owes_drain && end_queued(end) == 0) return 0;
    if (cut_towards(end) || (end->state == END_UNACCEPTED && cut_towards(end->other))) return NEVER;
    uint64_t reset_us = end->reset_arrives_us != 0 ? end->reset_arrives_us : NEVER;
    if (end->state != END_OPEN) return min_u64(reset_us, end->opens_us != 0 ? end->opens_us : NEVER);
    if (end->paused || end->severed) return reset_us;
    bool finishes = !has_packets(end) && end->closed_arrives_us != 0 && !end->told_finished;
    return min_u64(reset_us, finishes ? end->closed_arrives_us : packet_us);
}

static void schedule(struct io_stream *end) {
    struct world *world = world_of(end);
    uint64_t due_us = next_due_us(end);
    if (due_us == NEVER) return;
    due_us = max_u64(due_us, world->now_us);
    if (timer_pending(&end->timer) && end->timer.at_us <= due_us) return;
    timers_set(&world->timers, &end->timer, due_us);
}

void pair_stir(struct socket_pair *pair) {
    schedule(&pair->ends[0]);
    schedule(&pair->ends[1]);
}

void pair_break(struct socket_pair *pair) {
    for (size_t side = 0; side < 2; side++) {
        struct io_stream *end = &pair->ends[side];
        if (end->state == END_UNACCEPTED) end->state = END_CLOSED;
        end->severed = true;
        end_reset(end, RESET_BY_PEER);
    }
    pair_stir(pair);
}

static const struct listener *find_listener(const struct io_stream *end) {
    const struct process *process = &end->machine->process;
    for (size_t i = 0; process->state == PROCESS_RUNNING && i < process->listeners.count; i++) {
        const struct listener *listener = &process->listeners.items[i];
        if (listener->port == end->pair->port) return listener;
    }
    return NULL;
}

static void accept_or_refuse(struct io_stream *end) {
    const struct listener *listener = find_listener(end);
    if (listener == NULL) {
        end->state = END_CLOSED;
        end_reset(end->other, "Connection refused");
        pair_stir(end->pair);
        return;
    }
    end->state = END_OPEN;
    end->owned = true;
    end->other->opens_us = arrival_us(end->other);
    list_push(&end->machine->process.streams, &end->link);
    pair_stir(end->pair);
    process_wake(&end->machine->process);
    listener->on_accept(listener->ctx, end);
}

/* Moves what has arrived, or the start of it, to the world's buffer: the callback may free the stream. */
static struct slice take_arrived(struct io_stream *end) {
    struct world *world = world_of(end);
    size_t bytes = 0;
    while (has_packets(end) && end->packets.items[end->first_packet].arrives_us <= world->now_us) {
        struct packet *packet = &end->packets.items[end->first_packet];
        if (packet->bytes > 1 && dice_one_in(&world->dice, world->options.split_one_in)) {
            size_t part = 1 + world_random(world, packet->bytes - 1);
            packet->bytes -= part;
            packet->arrives_us = world->now_us + world_random(world, 100);
            bytes += part;
            break;
        }
        bytes += packet->bytes;
        end->first_packet++;
    }
    world->arriving.len = 0;
    buf_add(&world->arriving, end->inbound.data + end->consumed, bytes);
    end->consumed += bytes;
    end->under_way_bytes -= bytes;
    if (!has_packets(end)) end->packets.count = end->first_packet = 0;
    if (end->consumed > end->inbound.len / 2) {
        buf_drop_front(&end->inbound, end->consumed);
        end->consumed = 0;
    }
    return buf_slice(&world->arriving);
}

/* The callback comes last, since it may close the stream. */
static void tell_process(struct io_stream *end) {
    struct world *world = world_of(end);
    process_wake(&end->machine->process);
    if (end->reset_arrives_us != 0 && end->reset_arrives_us <= world->now_us) {
        end->state = END_BROKEN;
        if (end->events.on_end != NULL) end->events.on_end(end->ctx, end->reset_why);
    } else if (end->state == END_DIALLING) {
        end->state = END_OPEN;
        transmit(end);
        pair_stir(end->pair);
        if (end->events.on_open != NULL) end->events.on_open(end->ctx);
    } else if (end->owes_drain && end_queued(end) == 0) {
        end->owes_drain = false;
        schedule(end);
        if (end->events.on_drain != NULL) end->events.on_drain(end->ctx);
    } else if (has_packets(end)) {
        struct slice bytes = take_arrived(end);
        transmit(end->other);
        pair_stir(end->pair);
        if (end->events.on_data != NULL) end->events.on_data(end->ctx, bytes);
    } else {
        end->told_finished = true;
        schedule(end);
        if (end->events.on_end != NULL) end->events.on_end(end->ctx, NULL);
    }
}

static void on_timer(struct timer *timer) {
    struct io_stream *end = CONTAINER_OF(timer, struct io_stream, timer);
    if (next_due_us(end) > world_of(end)->now_us) {
        schedule(end);
    } else if (!end->machine->powered) {
        world_after(world_of(end), timer, RESEND_US);
    } else if (gone(end)) {
        end_reset(end->other, RESET_BY_PEER);
        schedule(end->other);
    } else if (end->state == END_UNACCEPTED) {
        accept_or_refuse(end);
    } else if (machine_running(end->machine)) {
        tell_process(end);
    }
}

static void end_init(struct socket_pair *pair, size_t side, struct machine *machine) {
    struct io_stream *end = &pair->ends[side];
    end->pair = pair;
    end->other = &pair->ends[1 - side];
    end->machine = machine;
    list_init(&end->link);
    timer_init(&end->timer, on_timer, machine != NULL ? &machine->process : NULL);
}

struct socket_pair *pair_new(struct machine *from, struct machine *to, unsigned long port) {
    struct socket_pair *pair = NEW(struct socket_pair);
    pair->port = port;
    end_init(pair, 0, from);
    end_init(pair, 1, to);
    struct io_stream *dialler = &pair->ends[0];
    struct io_stream *listener = &pair->ends[1];
    dialler->owned = true;
    list_push(&from->process.streams, &dialler->link);
    list_push(&from->world->connections, &pair->link);
    listener->state = to != NULL ? END_UNACCEPTED : END_CLOSED;
    listener->opens_us = arrival_us(listener);
    if (to == NULL) end_reset(dialler, "Name or service not known");
    pair_stir(pair);
    return pair;
}

void pair_free(struct socket_pair *pair) {
    for (size_t side = 0; side < 2; side++) {
        struct io_stream *end = &pair->ends[side];
        timers_cancel(&world_of(end)->timers, &end->timer);
        buf_free(&end->inbound);
        free(end->packets.items);
    }
    list_remove(&pair->link);
    free(pair);
}
