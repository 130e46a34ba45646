/* cache.h: the texts of the scripts that a node knows, by their SHA-1.
 *
 * When it is full it drops the least recently used, and those that only EVAL brought before any that was
 * loaded. */
#pragma once

#include "base/idmap.h"
#include "base/list.h"
#include "base/mem.h"
#include "base/slice.h"

#define SCRIPT_BYTES (4 * MIB)
#define SCRIPT_CACHE_BYTES (64 * MIB)
#define SCRIPT_SHA_BYTES 40 /* In hex. */

struct script_sha {
    char hex[SCRIPT_SHA_BYTES + 1]; /* In lower case. */
};

struct script {
    struct script_sha sha;
    struct slice text;
    bool contended; /* It has had to start over after writing. */

    /* The cache's. */
    struct list link;
    size_t references;
    bool loaded;
};

struct script_cache {
    uint64_t secret;
    struct idmap by_sha;
    struct list evaluated, loaded; /* Least recently used first. */
    size_t bytes;
};

/* `between`, if not NULL, is called after each piece of a long text. */
struct script_sha script_sha_of(struct slice text, void (*between)(void *ctx), void *ctx);
/* False unless `text` is 40 hex digits, in any case. */
bool script_sha_parse(struct slice text, struct script_sha *sha);

/* Copies the text. It is in no cache, and the caller has the one reference. */
struct script *script_new(const struct script_sha *sha, struct slice text);
struct script *script_retain(struct script *script);
/* Harmless for NULL. */
void script_release(struct script *script);

void script_cache_init(struct script_cache *cache, uint64_t secret);
/* It can be used again afterwards. */
void script_cache_flush(struct script_cache *cache);
/* Borrowed until the cache next changes. NULL if absent. */
struct script *script_cache_find(struct script_cache *cache, const struct script_sha *sha);
/* Takes a reference of its own, unless it has that SHA-1 already. */
void script_cache_add(struct script_cache *cache, struct script *script, bool loaded);
