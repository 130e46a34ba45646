/* writer.c: see writer.h. */
#include "recovery/engine/writer.h"

#include "base/check.h"
#include "base/log.h"

#define RETRY_MS 100
#define KEPT_BUFFER_BYTES (4 * MIB)
#define FAIR_BYTES_PER_MS (10 * KIB)

void writer_init(struct writer *writer, uint32_t seal_after_ms) {
    *writer = (struct writer){.seal_after_ms = seal_after_ms};
    batch_begin(&writer->open);
}

void writer_free(struct writer *writer) {
    journal_close(&writer->journal);
    buf_free(&writer->open);
    buf_free(&writer->flight.bytes);
    buf_free(&writer->base);
}

static void write_flight(struct io_job *job) {
    struct writer *writer = CONTAINER_OF(job, struct writer, flight.job);
    struct flight *flight = &writer->flight;
    struct buf *bytes = flight->kind == FRAME_BASE ? &writer->base : &flight->bytes;
    struct io *io = writer->journal.io;
    uint64_t began_us = io->now_us(io);
    flight->status = journal_write(&writer->journal, flight->kind, bytes, flight->body_bytes, &flight->fault);
    flight->took_us = io->now_us(io) - began_us;
}

static void note_durable(struct writer *writer) {
    struct io *io = writer->journal.io;
    struct flight *flight = &writer->flight;
    journal_advance(&writer->journal, flight->kind, flight->body_bytes);
    flight->state = FLIGHT_NONE;
    writer->flushes++;
    timings_add(&writer->flush_timings, flight->took_us, 1);
    writer->sealed = writer->durable;
    writer->durable = flight->ticket;
    bool is_seal = flight->kind == FRAME_BATCH && flight->body_bytes == 0;
    writer->seal_at_ms = is_seal ? 0 : io->now_ms(io) + writer->seal_after_ms;
    writer->seal_due = flight->kind == FRAME_BASE; /* The other file waits for that. */
    if (writer->base_state == BASE_WRITTEN) writer->base_state = BASE_SEALED;
    if (flight->kind == FRAME_BASE) {
        writer->base_state = BASE_WRITTEN;
        writer->base_span = batch_span(flight->body_bytes);
        buf_free(&writer->base);
    }
    if (writer->base_state != BASE_OFFERED) writer->starved = false;
    if (flight->bytes.capacity > KEPT_BUFFER_BYTES) buf_free(&flight->bytes);
}

/* A base may come anywhere in its generation, so entries that still fit overtake one that does not. */
static void note_refused(struct writer *writer) {
    struct io *io = writer->journal.io;
    struct flight *flight = &writer->flight;
    REACHED(io, "the journal cannot grow and tries again");
    if (!writer->starved)
        log_error(io, "the journal has to grow and cannot: %s. Writes wait. Free some space on this disk.",
                  flight->fault.why.text);
    writer->starved = true;
    writer->retry_at_ms = io->now_ms(io) + RETRY_MS;
    flight->state = flight->kind == FRAME_BASE ? FLIGHT_NONE : FLIGHT_REFUSED;
    if (flight->kind == FRAME_BASE) writer->base.len = BATCH_HEADER_BYTES + flight->body_bytes;
}

static void on_written(struct io_job *job) {
    struct writer *writer = CONTAINER_OF(job, struct writer, flight.job);
    if (writer->flight.status == 0)
        note_durable(writer);
    else if (!fault_stops_node(writer->journal.io, &writer->flight.fault))
        note_refused(writer);
}

static void board_open_batch(struct writer *writer, enum frame_kind kind) {
    struct flight *flight = &writer->flight;
    struct buf spare = flight->bytes;
    flight->kind = kind;
    flight->bytes = writer->open;
    flight->body_bytes = writer->open.len - BATCH_HEADER_BYTES;
    flight->ticket = writer->ticket;
    flight->since_ms = writer->open_since_ms;
    writer->open = spare;
    writer->open_since_ms = writer->put_off = 0;
    batch_begin(&writer->open);
}

static void board_base(struct writer *writer) {
    struct flight *flight = &writer->flight;
    flight->kind = FRAME_BASE;
    flight->body_bytes = writer->base.len - BATCH_HEADER_BYTES;
    flight->ticket = writer->durable;
    flight->since_ms = 0;
}

static void take_off(struct writer *writer) {
    struct flight *flight = &writer->flight;
    flight->state = FLIGHT_WRITING;
    flight->job.run = write_flight;
    flight->job.done = on_written;
    writer->journal.io->submit(writer->journal.io, IO_LANE_JOURNAL, &flight->job);
}

void writer_flush(struct writer *writer) {
    if (writer->flight.state == FLIGHT_REFUSED && writer->retry_at_ms == 0) take_off(writer);
    if (writer->flight.state != FLIGHT_NONE) return;
    if (writer->base_state == BASE_OFFERED && writer->retry_at_ms == 0)
        board_base(writer);
    else if (writer->ticket > writer->durable + writer->put_off || writer->seal_due)
        board_open_batch(writer, FRAME_BATCH);
    else
        return;
    take_off(writer);
}

void writer_close_generation(struct writer *writer) {
    ASSERT(writer->flight.state == FLIGHT_NONE, "W1");
    ASSERT(writer->base_state == BASE_SEALED, "W2");
    writer->base_state = BASE_NONE;
    writer->base_span = 0;
    board_open_batch(writer, FRAME_LAST_BATCH);
    take_off(writer);
}

void writer_offer_base(struct writer *writer, struct buf *base) {
    ASSERT(writer->base_state == BASE_NONE, "W2");
    writer->base = buf_take(base);
    writer->base_state = BASE_OFFERED;
}

void writer_tick(struct writer *writer) {
    uint64_t now_ms = writer->journal.io->now_ms(writer->journal.io);
    if (writer->seal_at_ms != 0 && now_ms >= writer->seal_at_ms) writer->seal_due = true;
    if (now_ms >= writer->retry_at_ms) writer->retry_at_ms = 0;
    writer->put_off = 0;
}

/* Whether a halted io had run the job or not, writing the same bytes again does no harm. */
static int land_now(struct writer *writer, struct fault *fault) {
    struct flight *flight = &writer->flight;
    if (!flight->fault.flush_failed) write_flight(&flight->job);
    if (flight->status == 0) {
        note_durable(writer);
        return 0;
    }
    *fault = flight->fault;
    return flight->kind == FRAME_BASE && !fault->flush_failed ? 0 : -1;
}

int writer_flush_now(struct writer *writer, struct fault *fault) {
    if (writer->flight.state != FLIGHT_NONE && land_now(writer, fault) != 0) return -1;
    board_open_batch(writer, FRAME_BATCH);
    writer->flight.state = FLIGHT_WRITING;
    return land_now(writer, fault);
}

uint64_t writer_used_bytes(const struct writer *writer) {
    const struct flight *flight = &writer->flight;
    if (flight->state == FLIGHT_NONE) return writer->journal.offset + writer->open.len;
    if (flight->kind == FRAME_LAST_BATCH) return SECTOR_BYTES + writer->open.len;
    return writer->journal.offset + batch_span(flight->body_bytes) + writer->open.len;
}

uint64_t writer_stalled_ms(const struct writer *writer) {
    const struct flight *flight = &writer->flight;
    bool flying = flight->state != FLIGHT_NONE;
    uint64_t since_ms = flying && flight->since_ms != 0 ? flight->since_ms : writer->open_since_ms;
    if (since_ms == 0) return 0;
    uint64_t bytes = flying ? flight->body_bytes : writer->open.len;
    uint64_t fair_until_ms = since_ms + bytes / FAIR_BYTES_PER_MS;
    return max_u64(writer->journal.io->now_ms(writer->journal.io), fair_until_ms) - fair_until_ms;
}
