/* OpenSSL's newer calls look the algorithm up, and allocate, for each digest. */
#define OPENSSL_API_COMPAT 10101

#include "node/scripts/cache.h"

#include "node/resp/args.h"

#include <ctype.h>
#include <openssl/sha.h>
#include <sodium.h>
#include <xxhash.h>

#define ENTRY_BYTES 256 /* What a script costs beside its text. */

struct script_sha script_sha_of(struct slice text, void (*between)(void *ctx), void *ctx) {
    SHA_CTX state;
    SHA1_Init(&state);
    for (size_t at = 0; at < text.len; at += MIB) {
        if (at > 0 && between != NULL) between(ctx);
        SHA1_Update(&state, text.data + at, min_u64(text.len - at, MIB));
    }
    uint8_t digest[SHA_DIGEST_LENGTH];
    SHA1_Final(digest, &state);
    struct script_sha sha;
    sodium_bin2hex(sha.hex, sizeof sha.hex, digest, sizeof digest);
    return sha;
}

bool script_sha_parse(struct slice text, struct script_sha *sha) {
    if (text.len != SCRIPT_SHA_BYTES) return false;
    for (size_t i = 0; i < text.len; i++) {
        if (!isxdigit((unsigned char)text.data[i])) return false;
        sha->hex[i] = ascii_lower(text.data[i]);
    }
    sha->hex[SCRIPT_SHA_BYTES] = '\0';
    return true;
}

struct script *script_new(const struct script_sha *sha, struct slice text) {
    struct script *script = mem_alloc(sizeof *script + text.len);
    char *copy = (char *)(script + 1);
    if (text.len > 0) memcpy(copy, text.data, text.len);
    *script = (struct script){.sha = *sha, .text = {copy, text.len}, .references = 1};
    list_init(&script->link);
    return script;
}

struct script *script_retain(struct script *script) {
    script->references++;
    return script;
}

void script_release(struct script *script) {
    if (script != NULL && --script->references == 0) free(script);
}

void script_cache_init(struct script_cache *cache, uint64_t secret) {
    *cache = (struct script_cache){.secret = secret};
    list_init(&cache->evaluated);
    list_init(&cache->loaded);
}

/* Keyed, because a client can search for texts whose digests start alike. */
static XXH128_hash_t key_of(const struct script_cache *cache, const struct script_sha *sha) {
    return XXH3_128bits_withSeed(sha->hex, SCRIPT_SHA_BYTES, cache->secret);
}

static void drop_oldest(struct script_cache *cache) {
    struct list *link = list_pop(list_empty(&cache->evaluated) ? &cache->loaded : &cache->evaluated);
    struct script *script = CONTAINER_OF(link, struct script, link);
    XXH128_hash_t key = key_of(cache, &script->sha);
    idmap_remove(&cache->by_sha, key.high64, key.low64);
    cache->bytes -= ENTRY_BYTES + script->text.len;
    script_release(script);
}

void script_cache_flush(struct script_cache *cache) {
    while (cache->bytes > 0) drop_oldest(cache);
    idmap_free(&cache->by_sha);
}

static void touch(struct script_cache *cache, struct script *script) {
    list_remove(&script->link);
    list_push(script->loaded ? &cache->loaded : &cache->evaluated, &script->link);
}

struct script *script_cache_find(struct script_cache *cache, const struct script_sha *sha) {
    XXH128_hash_t key = key_of(cache, sha);
    struct script *script = idmap_get(&cache->by_sha, key.high64, key.low64);
    if (script != NULL) touch(cache, script);
    return script;
}

void script_cache_add(struct script_cache *cache, struct script *script, bool loaded) {
    XXH128_hash_t key = key_of(cache, &script->sha);
    struct script *kept = idmap_get(&cache->by_sha, key.high64, key.low64);
    if (kept == NULL) {
        while (cache->bytes + ENTRY_BYTES + script->text.len > SCRIPT_CACHE_BYTES) drop_oldest(cache);
        kept = script_retain(script);
        idmap_put(&cache->by_sha, key.high64, key.low64, kept);
        cache->bytes += ENTRY_BYTES + kept->text.len;
    }
    kept->loaded |= loaded;
    touch(cache, kept);
}
