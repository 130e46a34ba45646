/* messages.c: the decoders of the coordinator's and the shipper's messages, each given every input. */
#include "coordinator/backup/wire.h"
#include "coordinator/request.h"
#include "node/genesis.h"
#include "replication/fetch_wire.h"
#include "replication/shipping_wire.h"
#include "tests/fuzz/fuzz.h"

#define SEGMENTS 8

/* The decoders of a channel's messages start after the kind. */
static void take_without_kind(struct corpus *corpus, struct buf *message) {
    buf_drop_front(message, 1);
    corpus_take(corpus, message);
}

static void sow(struct corpus *corpus) {
    const struct slice argv[] = {SLICE("set"), SLICE("key"), SLICE("value")};
    struct buf steps = {0}, out = {0};
    step_encode(&steps, &(struct step_spec){.kind = STEP_WRITE, .target = 1, .argc = 3, .argv = argv}, 2);
    step_encode(&steps, &(struct step_spec){.kind = STEP_SEGMENT_WRITE, .argc = 1, .argv = argv}, 0);
    request_encode(&out, &(struct request){.number = 300,
                                           .end = END_PREPARE,
                                           .participants = SLICE("\2\3"),
                                           .steps = buf_slice(&steps)});
    take_without_kind(corpus, &out);
    corpus_take(corpus, &steps);
    reply_encode(&out, &(struct reply){300, REPLY_MOVED, 70000, 0, SLICE("moved")});
    take_without_kind(corpus, &out);
    fetch_request_encode(&out,
                         &(struct fetch_request){.number = 1, .end_count = 2, .ends = {{2, 9}, {1, 4}}});
    corpus_take(corpus, &out);
    fetch_request_encode(&out, &(struct fetch_request){.for_piece = true, .stamp = UINT64_MAX, .offset = 99});
    corpus_take(corpus, &out);
    for (enum fetch_reply_kind kind = 0; kind < FETCH_REPLY_KINDS; kind++) {
        fetch_reply_encode(&out,
                           &(struct fetch_reply){.kind = kind, .upto = {1, 2}, .bytes = SLICE("bytes")});
        corpus_take(corpus, &out);
    }
    append_encode(&out, &(struct append){.epoch = 2, .previous = {1, 5}, .frames = SLICE("frames")});
    corpus_take(corpus, &out);
    ack_encode(&out, &(struct ack){.holds = true, .last = {2, 6}});
    corpus_take(corpus, &out);
    backup_message_encode(&out, &(struct backup_message){BACKUP_BYTES, 300, 2, 1, 70000, SLICE("bytes")});
    corpus_take(corpus, &out);
    genesis_encode(&(struct genesis){7, SEGMENTS, 3, {{1, "a"}, {2, "b"}, {3, "c"}}}, &out);
    corpus_take(corpus, &out);
}

static void decode_steps(struct slice bytes) {
    struct decoded_steps decoded = {0};
    bool valid = steps_decode(bytes, SEGMENTS, &decoded);
    for (size_t i = 0; valid && i < decoded.steps.count; i++) {
        const struct decoded_step *step = &decoded.steps.items[i];
        ASSERT(step->segment < SEGMENTS && step->db < LIMIT_DATABASES, "a step names what exists");
        touch(step->key);
        for (size_t j = 0; j < step->argc; j++) touch(decoded.args.items[step->first_arg + j]);
    }
    VEC_FREE(&decoded.steps);
    VEC_FREE(&decoded.args);
}

static void decode_genesis(struct slice bytes) {
    struct genesis genesis;
    struct err err;
    if (genesis_decode(bytes, &genesis, &err) != 0) return;
    struct buf record = {0};
    genesis_first_record(&genesis, genesis.founders[0].id, &record);
    buf_free(&record);
}

static void run(struct slice input) {
    struct unpacker in = unpacker_of(input);
    decode_steps(request_decode(&in).steps);
    decode_steps(input);
    in = unpacker_of(input);
    touch(reply_decode(&in).body);
    for (in = unpacker_of(input); unpack_more(&in);) touch(append_decode(&in, SEGMENTS).frames);
    for (in = unpacker_of(input); unpack_more(&in);) ack_decode(&in, SEGMENTS);
    struct fetch_request request;
    if (fetch_request_decode(input, SEGMENTS, &request))
        ASSERT(request.segment < SEGMENTS && request.end_count <= FETCH_ENDS_MAX, "a request is in bounds");
    struct fetch_reply reply;
    if (fetch_reply_decode(input, SEGMENTS, &reply)) touch(reply.bytes);
    struct backup_message backup;
    if (backup_message_decode(input, &backup, &(struct err){0}) == 0) touch(backup.bytes);
    decode_genesis(input);
}

const struct target messages_target = {"messages", 10000, sow, run};
