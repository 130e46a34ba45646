/* fuzz.h: a target is a parser to feed, and the valid inputs to start from. tests/fuzz/run drives them. */
#pragma once

#include "base/buf.h"
#include "base/check.h"
#include "base/mem.h"

/* Where a target puts its starting inputs. */
struct corpus;
void corpus_add(struct corpus *corpus, struct slice input);
/* Also frees `input`. */
void corpus_take(struct corpus *corpus, struct buf *input);

struct target {
    const char *name;
    unsigned quick_runs; /* For about two seconds. */
    void (*sow)(struct corpus *corpus);
    /* Keeps nothing from one call to the next, so that one input reproduces a failure. */
    void (*run)(struct slice input);
};

extern const struct target resp_target, commands_target, peer_frames_target, cluster_target, messages_target,
    raft_messages_target, raft_records_target, ledger_entries_target, ledger_snapshots_target, journal_target,
    journal_entries_target, segment_log_target, image_target, image_chunks_target, identity_target,
    backup_target, extract_target;

/* An input may be several pieces. A separator ends each, so that a mutation can change a piece's length. */
void piece_add(struct buf *input, struct slice piece);
void piece_end(struct buf *input);
/* Gives `each` every piece in memory of just its size, so that a sanitizer sees a read past it. */
void pieces_each(struct slice input, void (*each)(void *ctx, struct slice piece), void *ctx);

/* Reads every byte, for the sanitizers to see. */
void touch(struct slice bytes);

/* Stands in a stream of messages that is the same in every run. With a corpus, it makes inputs of them. With
 * an input, which is a message's number in two bytes and then a body, it replaces that message. */
struct tamper {
    struct corpus *corpus;
    struct slice input;
    size_t passed;
    uint8_t sown[UINT8_MAX + 1]; /* For each kind of message. */
};
/* The body to deliver. */
struct slice tamper_pass(struct tamper *tamper, uint8_t kind, struct slice body);
