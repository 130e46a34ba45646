/* A question is the format version, its kind, and byte strings: a text to load, a flush's id, or SHA-1s in
 * hex. The answer to a fetch is the text as a byte string, or nothing; to a check, one plain byte for each
 * name; to a survey, the last flush (0 if in doubt) and then the names of the loaded scripts. */
#include "node/scripts/shelf.h"

#include "base/pack.h"

#define FORMAT_VERSION 1

enum question_kind {
    QUESTION_LOAD,
    QUESTION_FLUSH,
    QUESTION_FETCH,
    QUESTION_CHECK,
    QUESTION_SURVEY,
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

static void flush(struct script_shelf *shelf, uint64_t id) {
    shelf->last_flush = id;
    shelf->lacking.count = 0;
    script_cache_flush(&shelf->cache);
}

static void answer_survey(struct script_shelf *shelf, struct buf *answer) {
    pack_uint(answer, shelf->in_doubt ? 0 : shelf->last_flush);
    LIST_EACH(link, &shelf->cache.loaded) {
        pack_bytes(answer, slice_of(CONTAINER_OF(link, struct script, link)->sha.hex));
    }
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
    } else if (kind == QUESTION_SURVEY) {
        answer_survey(shelf, answer);
    } else {
        struct unpacker id = unpacker_of(unpack_bytes(&in));
        uint64_t number = unpack_uint(&id);
        if (!unpack_done(&in) || !unpack_done(&id)) return BROADCAST_REFUSED;
        flush(shelf, number);
    }
    return unpack_done(&in) ? BROADCAST_ANSWERED : BROADCAST_REFUSED;
}

static struct broadcast_ask *ask_all(struct script_shelf *shelf, enum question_kind kind, size_t count,
                                     const struct slice *items, broadcast_done_fn *done, void *ctx) {
    struct buf question = {0};
    pack_uint(&question, FORMAT_VERSION);
    pack_uint(&question, kind);
    for (size_t i = 0; i < count; i++) {
        pack_bytes(&question,
                   kind != QUESTION_CHECK || items[i].len == SCRIPT_SHA_BYTES ? items[i] : SLICE(""));
    }
    struct broadcast_ask *ask =
        broadcast_ask(shelf->broadcast, BROADCAST_SCRIPTS, buf_slice(&question), done, ctx);
    buf_free(&question);
    return ask;
}

/* Gives a reference, or NULL. */
static struct script *fetched_script(const struct broadcast_result *result) {
    struct script *script = NULL;
    for (size_t i = 0; i < result->count && script == NULL; i++) {
        struct unpacker in = unpacker_of(result->answers[i].bytes);
        script = unpack_script(&in);
    }
    return script;
}

static void fetch_lacking(struct script_shelf *shelf);

static void on_lacking_fetched(void *ctx, const struct broadcast_result *result) {
    struct script_shelf *shelf = ctx;
    struct script *script = fetched_script(result);
    /* A flush has emptied the list, if one has come since. */
    if (script != NULL && shelf->lacking.count > 0) script_cache_add(&shelf->cache, script, true);
    script_release(script);
    shelf->lacking.count -= shelf->lacking.count > 0;
    fetch_lacking(shelf);
}

/* One at a time, so that the links stay free for clients. */
static void fetch_lacking(struct script_shelf *shelf) {
    for (; shelf->lacking.count > 0; shelf->lacking.count--) {
        const struct script_sha *sha = &shelf->lacking.items[shelf->lacking.count - 1];
        struct script *known = script_cache_find(&shelf->cache, sha);
        if (known == NULL) {
            struct slice name = slice_of(sha->hex);
            shelf->catch_up = ask_all(shelf, QUESTION_FETCH, 1, &name, on_lacking_fetched, shelf);
            return;
        }
        script_cache_add(&shelf->cache, known, true);
    }
    VEC_FREE(&shelf->lacking);
    shelf->catch_up = NULL;
}

static void on_surveyed(void *ctx, const struct broadcast_result *result) {
    struct script_shelf *shelf = ctx;
    if (!result->sent) {
        shelf->catch_up = ask_all(shelf, QUESTION_SURVEY, 0, NULL, on_surveyed, shelf);
        return;
    }
    uint64_t flush_id = shelf->last_flush;
    for (size_t i = 0; i < result->count; i++) {
        struct unpacker in = unpacker_of(result->answers[i].bytes);
        uint64_t id = unpack_uint(&in);
        if (id != 0 && id != shelf->last_flush) flush_id = id;
    }
    bool stale = flush_id != shelf->last_flush;
    if (stale) {
        REACHED(shelf->io, "a node learns of a flush of scripts that it missed");
        flush(shelf, flush_id);
    }
    for (size_t i = 0; i < result->count; i++) {
        struct unpacker in = unpacker_of(result->answers[i].bytes);
        if (unpack_uint(&in) != flush_id && stale) continue;
        struct script_sha sha;
        while (unpack_more(&in) && script_sha_parse(unpack_bytes(&in), &sha))
            *VEC_PUSH(&shelf->lacking) = sha;
    }
    shelf->in_doubt = false;
    fetch_lacking(shelf);
}

static void catch_up(void *ctx) {
    struct script_shelf *shelf = ctx;
    if (shelf->catch_up != NULL) broadcast_abandon(shelf->catch_up);
    shelf->in_doubt = true;
    shelf->lacking.count = 0;
    shelf->catch_up = ask_all(shelf, QUESTION_SURVEY, 0, NULL, on_surveyed, shelf);
}

void script_shelf_init(struct script_shelf *shelf, struct io *io, struct broadcast *broadcast) {
    uint64_t secret;
    io->random(io, &secret, sizeof secret);
    *shelf = (struct script_shelf){.io = io, .broadcast = broadcast};
    script_cache_init(&shelf->cache, secret);
    if (broadcast == NULL) return;
    broadcast_listen(broadcast, BROADCAST_SCRIPTS, &(struct broadcast_listener){on_question, catch_up},
                     shelf);
    catch_up(shelf);
}

void script_shelf_free(struct script_shelf *shelf) {
    if (shelf->catch_up != NULL) broadcast_abandon(shelf->catch_up);
    VEC_FREE(&shelf->lacking);
    script_cache_flush(&shelf->cache);
}

static void on_answered(void *ctx, const struct broadcast_result *result) {
    struct shelf_errand *errand = ctx;
    if (result->failure != NULL) buf_printf(&errand->failure, "%s", result->failure);
    errand->ask = NULL;
    txn_resume(errand->txn);
}

static void on_fetched(void *ctx, const struct broadcast_result *result) {
    struct shelf_errand *errand = ctx;
    errand->found = fetched_script(result);
    /* An answer may be older than a flush that has come since. */
    if (errand->found != NULL && errand->last_flush == errand->shelf->last_flush) {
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
    errand->last_flush = shelf->last_flush;
    if (shelf->broadcast != NULL) errand->ask = ask_all(shelf, kind, count, items, callbacks[kind], errand);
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
    uint64_t id;
    shelf->io->random(shelf->io, &id, sizeof id);
    flush(shelf, id | 1);
    struct buf packed = {0};
    pack_uint(&packed, shelf->last_flush);
    ask(shelf, errand, txn, QUESTION_FLUSH, 1, &(struct slice){packed.data, packed.len});
    buf_free(&packed);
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
