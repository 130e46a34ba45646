/* A question is the format version, its kind, and byte strings: a text to load, or SHA-1s in hex. The answer
 * to a fetch is the text as a byte string, or nothing; to a check, one plain byte for each name. */
#include "node/scripts/shelf.h"

#include "base/pack.h"

#define FORMAT_VERSION 1

enum question_kind {
    QUESTION_LOAD,
    QUESTION_FLUSH,
    QUESTION_FETCH,
    QUESTION_CHECK,
    QUESTION_KINDS,
};

static struct script *find_named(struct script_shelf *shelf, struct slice name) {
    struct script_sha sha;
    return script_sha_parse(name, &sha) ? script_cache_find(&shelf->cache, &sha) : NULL;
}

/* NULL if malformed. */
static struct script *unpack_script(struct unpacker *in) {
    struct slice text = unpack_bytes(in);
    if (!unpack_done(in) || text.len > SCRIPT_BYTES) return NULL;
    struct script_sha sha = script_sha_of(text, NULL, NULL);
    return script_new(&sha, text);
}

static void flush(struct script_shelf *shelf) {
    shelf->flushes++;
    script_cache_flush(&shelf->cache);
}

static enum broadcast_verdict on_question(void *ctx, incarnation_id from, struct slice question,
                                          struct buf *answer) {
    (void)from;
    struct script_shelf *shelf = ctx;
    struct unpacker in = unpacker_of(question);
    uint64_t version = unpack_uint(&in);
    enum question_kind kind = unpack_below(&in, QUESTION_KINDS);
    if (in.failed || version != FORMAT_VERSION) return BROADCAST_REFUSED;
    if (kind == QUESTION_LOAD) {
        struct script *script = unpack_script(&in);
        if (script == NULL) return BROADCAST_REFUSED;
        script_cache_add(&shelf->cache, script, true);
        script_release(script);
    } else if (kind == QUESTION_FETCH) {
        const struct script *script = find_named(shelf, unpack_bytes(&in));
        if (script != NULL) pack_bytes(answer, script->text);
    } else if (kind == QUESTION_CHECK) {
        while (unpack_more(&in)) buf_add(answer, &(bool){find_named(shelf, unpack_bytes(&in)) != NULL}, 1);
    } else if (unpack_done(&in)) {
        flush(shelf);
    }
    return unpack_done(&in) ? BROADCAST_ANSWERED : BROADCAST_REFUSED;
}

void script_shelf_init(struct script_shelf *shelf, struct io *io, struct broadcast *broadcast) {
    uint64_t secret;
    io->random(io, &secret, sizeof secret);
    *shelf = (struct script_shelf){.io = io, .broadcast = broadcast};
    script_cache_init(&shelf->cache, secret);
    if (broadcast == NULL) return;
    broadcast_listen(broadcast, BROADCAST_SCRIPTS, &(struct broadcast_listener){.on_question = on_question},
                     shelf);
}

static void on_answered(void *ctx, const struct broadcast_result *result) {
    struct shelf_errand *errand = ctx;
    if (result->failure != NULL) buf_printf(&errand->failure, "%s", result->failure);
    errand->ask = NULL;
    txn_resume(errand->txn);
}

static void on_fetched(void *ctx, const struct broadcast_result *result) {
    struct shelf_errand *errand = ctx;
    for (size_t i = 0; i < result->count && errand->found == NULL; i++) {
        struct unpacker in = unpacker_of(result->answers[i].bytes);
        errand->found = unpack_script(&in);
    }
    /* An answer may be older than a flush that has come since. */
    if (errand->found != NULL && errand->flushes == errand->shelf->flushes) {
        REACHED(errand->shelf->io, "a node gets a script from another");
        script_cache_add(&errand->shelf->cache, errand->found, false);
    }
    on_answered(ctx, result);
}

static void on_checked(void *ctx, const struct broadcast_result *result) {
    struct shelf_errand *errand = ctx;
    for (size_t i = 0; i < result->count; i++) {
        struct slice known = result->answers[i].bytes;
        for (size_t at = 0; at < min_u64(known.len, errand->known.len); at++) {
            if (known.data[at] != 0) errand->known.data[at] = true;
        }
    }
    on_answered(ctx, result);
}

static void ask(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn,
                enum question_kind kind, size_t count, const struct slice *items) {
    static broadcast_done_fn *const callbacks[QUESTION_KINDS] = {on_answered, on_answered, on_fetched,
                                                                 on_checked};
    errand->asked = true;
    errand->shelf = shelf;
    errand->txn = txn;
    errand->flushes = shelf->flushes;
    if (shelf->broadcast == NULL) return;
    struct buf question = {0};
    pack_uint(&question, FORMAT_VERSION);
    pack_uint(&question, kind);
    for (size_t i = 0; i < count; i++) {
        pack_bytes(&question,
                   kind == QUESTION_LOAD || items[i].len == SCRIPT_SHA_BYTES ? items[i] : SLICE(""));
    }
    errand->ask =
        broadcast_ask(shelf->broadcast, BROADCAST_SCRIPTS, buf_slice(&question), callbacks[kind], errand);
    buf_free(&question);
}

static bool await(const struct shelf_errand *errand) {
    if (errand->ask != NULL) txn_suspend(errand->txn);
    return errand->ask == NULL;
}

bool shelf_load(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn,
                struct script *script) {
    if (errand->asked) return await(errand);
    script_cache_add(&shelf->cache, script, true);
    ask(shelf, errand, txn, QUESTION_LOAD, 1, &script->text);
    return await(errand);
}

bool shelf_flush(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn) {
    if (errand->asked) return await(errand);
    flush(shelf);
    ask(shelf, errand, txn, QUESTION_FLUSH, 0, NULL);
    return await(errand);
}

bool shelf_fetch(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn,
                 const struct script_sha *sha) {
    if (errand->asked) return await(errand);
    struct script *script = script_cache_find(&shelf->cache, sha);
    if (script != NULL) {
        errand->found = script_retain(script);
        errand->asked = true;
    } else {
        ask(shelf, errand, txn, QUESTION_FETCH, 1, &(struct slice){sha->hex, SCRIPT_SHA_BYTES});
    }
    return await(errand);
}

bool shelf_check(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn, size_t count,
                 const struct slice *names) {
    if (errand->asked) return await(errand);
    for (size_t i = 0; i < count; i++)
        buf_add(&errand->known, &(bool){find_named(shelf, names[i]) != NULL}, 1);
    if (memchr(errand->known.data, false, count) != NULL)
        ask(shelf, errand, txn, QUESTION_CHECK, count, names);
    return await(errand);
}

void shelf_errand_clear(struct shelf_errand *errand) {
    if (errand->ask != NULL) broadcast_abandon(errand->ask);
    script_release(errand->found);
    buf_free(&errand->known);
    buf_free(&errand->failure);
    *errand = (struct shelf_errand){0};
}
