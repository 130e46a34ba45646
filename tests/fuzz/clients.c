/* clients.c: what a client sends: to the RESP reader alone, and to a whole node that runs the commands. */
#include "node/resp/reader.h"
#include "tests/fuzz/fuzz.h"
#include "tests/sim/cluster.h"
#include "tests/sim/wire.h"

#define COMMANDS_MS 30

static const char *const scripts[] = {
    "SET a 1 EX 10 NX GET\nINCRBY a 5\nINCRBYFLOAT a 1.5e3\nDECR b\nGETEX a PXAT 99\nGETDEL a",
    "MSET a hello b yellow\nAPPEND a x\nSETRANGE a 7 y\nGETRANGE a -3 9\nLCS a b IDX MINMATCHLEN 1\nMGET a b",
    "SET a 1\nPEXPIRE a 5 LT\nTTL a\nPERSIST a\nRENAME a b\nCOPY b c DB 1 REPLACE\nMOVE b 2\nDEL a b",
    "WATCH a\nMULTI\nSET a 1\nSELECT 3\nFLUSHALL\nDBSIZE\nEXEC\nMULTI\nDISCARD\nRESET",
    "MSETNX ab 1 {a}c 2\nSCAN 0 MATCH [a-c]*\\? COUNT 5 TYPE string\nKEYS *[^b]?\nRANDOMKEY\nFLUSHDB ASYNC",
    "HELLO 3 SETNAME me\nCLIENT LIST ID 1\nCLIENT SETINFO lib-name x\nCLIENT KILL ID 1 SKIPME no\nQUIT",
    "COMMAND INFO get\nCOMMAND GETKEYS mset a b\nCONFIG GET max*\nINFO keyspace\nREDOUBT STATUS\nPING x",
};

static void sow(struct corpus *corpus) {
    for (size_t i = 0; i < COUNT_OF(scripts); i++) {
        struct buf input = {0};
        for (const char *line = scripts[i]; *line != '\0';) {
            size_t len = strcspn(line, "\n");
            wire_put_command(&input, (struct slice){line, len});
            line += len + (line[len] != '\0');
        }
        corpus_take(corpus, &input);
        buf_printf(&input, "%s\r\nECHO \"a\\x41\\n\" 'b\\''\r\n", scripts[i]);
        corpus_take(corpus, &input);
    }
}

/* All that the reader makes of the input, when it comes `step` bytes at a time. */
static struct buf read_in_steps(struct slice input, size_t step) {
    struct reader reader = {0};
    struct buf seen = {0};
    enum read_result result = READ_MORE;
    while (input.len > 0 && result != READ_ERROR) {
        struct slice bytes = {input.data, min_u64(step, input.len)};
        input = slice_skip(input, bytes.len);
        reader_feed(&reader, bytes);
        struct request request;
        while ((result = reader_next(&reader, &request)) == READ_REQUEST) {
            for (size_t i = 0; i < request.argc; i++) piece_add(&seen, reader_argv(&reader, request)[i]);
            piece_end(&seen);
        }
        if (result == READ_MORE) reader_release(&reader, NULL);
    }
    if (result == READ_ERROR) buf_add_slice(&seen, slice_of(reader.error));
    reader_free(&reader);
    return seen;
}

static void run_resp(struct slice input) {
    struct buf whole = read_in_steps(input, SIZE_MAX);
    struct buf cut = read_in_steps(input, 1 + input.len % 7);
    ASSERT(slice_equal(buf_slice(&whole), buf_slice(&cut)), "requests do not depend on how the bytes arrive");
    buf_free(&whole);
    buf_free(&cut);
}

struct caller {
    struct io *io;
    struct io_stream *stream;
    struct buf output;
    bool answered;
};

static void on_open(void *ctx) {
    struct caller *caller = ctx;
    if (caller->output.len > 0) caller->io->stream_write(caller->io, caller->stream, &caller->output);
}

static void on_data(void *ctx, struct slice bytes) {
    (void)bytes;
    ((struct caller *)ctx)->answered = true;
}

static void on_drain(void *ctx) {
    (void)ctx;
}

static void on_end(void *ctx, const char *why) {
    (void)ctx;
    (void)why;
}

static bool is_answered(void *ctx) {
    return ((struct caller *)ctx)->answered;
}

static bool call(struct cluster *cluster, struct slice bytes, uint64_t patience_ms, uint64_t linger_ms) {
    static const struct io_stream_events events = {on_open, on_data, on_drain, on_end};
    struct io *io = cluster->client_io;
    struct caller caller = {.io = io};
    buf_add_slice(&caller.output, bytes);
    caller.stream = io->dial(io, IO_CLIENTS, cluster->nodes[0].options.client_address, &events, &caller);
    world_run_until(cluster->world, is_answered, &caller, patience_ms);
    world_run(cluster->world, linger_ms);
    io->stream_close(io, caller.stream);
    buf_free(&caller.output);
    return caller.answered;
}

static void run_commands(struct slice input) {
    struct cluster_options options = cluster_small_options(1, 1);
    options.segment_count = 2;
    options.tuning.storage.journal_file_bytes = 32 * KIB;
    struct cluster *cluster = cluster_new(&options);
    ASSERT(cluster_start(cluster, 0), "a new node starts");
    call(cluster, input, 10 * COMMANDS_MS, COMMANDS_MS);
    ASSERT(call(cluster, SLICE("EXISTS a\r\n"), SETTLE_MS, 0), "the node still answers others");
    cluster_free(cluster);
}

const struct target resp_target = {"resp", 5000, sow, run_resp};
const struct target commands_target = {"commands", 200, sow, run_commands};
