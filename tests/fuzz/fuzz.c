/* fuzz.c: libFuzzer's entry points. FUZZ_TARGET names the target; without it, the targets are listed. With
 * FUZZ_SOW, the starting inputs are written to that directory instead of being run. */
#include "tests/fuzz/fuzz.h"

#include <sodium.h>
#include <stdio.h>

#define SEPARATOR SLICE("\xc1\xc1\xc1") /* MessagePack has no use for this byte. */
#define TAMPER_NUMBER_BYTES 2
#define TAMPER_SEEDS_PER_KIND 3

/* The slowest come first, so that the cores finish together. */
static const struct target *const targets[] = {
    &cluster_target,       &commands_target,     &peer_frames_target,
    &journal_target,       &segment_log_target,  &journal_entries_target,
    &image_target,         &image_chunks_target, &identity_target,
    &raft_messages_target, &raft_records_target, &ledger_entries_target,
    &messages_target,      &resp_target,         &ledger_snapshots_target,
    &backup_target,        &extract_target,
};

static const struct target *chosen; /* libFuzzer passes no context. */

struct corpus {
    const char *directory;
    unsigned count;
};

void corpus_add(struct corpus *corpus, struct slice input) {
    struct buf path = {0};
    buf_printf(&path, "%s/seed-%03u", corpus->directory, corpus->count++);
    FILE *file = fopen(path.data, "wb");
    if (file == NULL || fwrite(input.data, 1, input.len, file) != input.len || fclose(file) != 0) {
        perror(path.data);
        exit(1);
    }
    buf_free(&path);
}

void corpus_take(struct corpus *corpus, struct buf *input) {
    corpus_add(corpus, buf_slice(input));
    buf_free(input);
}

void piece_end(struct buf *input) {
    buf_add_slice(input, SEPARATOR);
}

void piece_add(struct buf *input, struct slice piece) {
    buf_add_slice(input, piece);
    piece_end(input);
}

void pieces_each(struct slice input, void (*each)(void *ctx, struct slice piece), void *ctx) {
    while (input.len > 0) {
        const char *end = memmem(input.data, input.len, SEPARATOR.data, SEPARATOR.len);
        size_t len = end != NULL ? (size_t)(end - input.data) : input.len;
        char *copy = len > 0 ? memcpy(mem_alloc(len), input.data, len) : NULL;
        each(ctx, (struct slice){copy, len});
        free(copy);
        input = slice_skip(input, min_u64(len + SEPARATOR.len, input.len));
    }
}

void touch(struct slice bytes) {
    struct buf copy = {0};
    buf_add_slice(&copy, bytes);
    buf_free(&copy);
}

struct slice tamper_pass(struct tamper *tamper, uint8_t kind, struct slice body) {
    size_t number = tamper->passed++;
    const uint8_t prefix[TAMPER_NUMBER_BYTES] = {(uint8_t)(number >> 8), (uint8_t)number};
    if (tamper->corpus != NULL && tamper->sown[kind] < TAMPER_SEEDS_PER_KIND) {
        tamper->sown[kind]++;
        struct buf input = {0};
        buf_add(&input, prefix, sizeof prefix);
        buf_add_slice(&input, body);
        corpus_take(tamper->corpus, &input);
    }
    bool due = tamper->input.len >= sizeof prefix && memcmp(tamper->input.data, prefix, sizeof prefix) == 0;
    return due ? slice_skip(tamper->input, sizeof prefix) : body;
}

int LLVMFuzzerInitialize(int *argc, char ***argv) {
    (void)argc;
    (void)argv;
    ASSERT(sodium_init() >= 0, "libsodium starts");
    const char *name = getenv("FUZZ_TARGET");
    for (size_t i = 0; i < COUNT_OF(targets); i++) {
        if (name == NULL) {
            printf("%s %u\n", targets[i]->name, targets[i]->quick_runs);
        } else if (strcmp(name, targets[i]->name) == 0) {
            chosen = targets[i];
        }
    }
    if (name == NULL) exit(0);
    if (chosen == NULL) {
        fprintf(stderr, "FUZZ_TARGET: there is no target \"%s\"\n", name);
        exit(2);
    }
    struct corpus corpus = {.directory = getenv("FUZZ_SOW")};
    if (corpus.directory == NULL) return 0;
    chosen->sow(&corpus);
    exit(corpus.count == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    chosen->run((struct slice){(const char *)data, size});
    return 0;
}
