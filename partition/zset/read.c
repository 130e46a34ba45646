/* Reads a sorted set in either of its shapes. */
#include "base/check.h"
#include "partition/collection.h"
#include "partition/zset/member.h"
#include "partition/zset/ranking.h"

bool zset_is_small(const struct value *value) {
    return collection_large(value->bytes) == NULL;
}

size_t zset_count(const struct value *value) {
    const struct ranking *large = collection_large(value->bytes);
    return large != NULL ? large->table.count : packed_count(value->bytes) / 2;
}

bool zset_score(const struct value *value, struct slice name, double *score) {
    const struct ranking *large = collection_large(value->bytes);
    if (large != NULL) {
        const struct hashtable_item *item = hashtable_find(&large->table, name);
        if (item != NULL) *score = ranking_member(item).score;
        return item != NULL;
    }
    struct zset_member member;
    for (struct slice rest = value->bytes; zset_unpack(&rest, &member);) {
        if (!slice_equal(member.name, name)) continue;
        *score = member.score;
        return true;
    }
    return false;
}

size_t zset_rank(const struct value *value, const struct zset_cut *cut) {
    const struct ranking *large = collection_large(value->bytes);
    if (large != NULL) return ranking_rank(large, cut);
    size_t rank = 0;
    struct zset_member member;
    for (struct slice rest = value->bytes; zset_unpack(&rest, &member) && member_is_before(member, cut);) {
        rank++;
    }
    return rank;
}

void zset_visit(const struct value *value, struct zset_span span, zset_visit_fn *visit, void *ctx) {
    const struct ranking *large = collection_large(value->bytes);
    if (large != NULL) {
        ranking_visit(large, span, visit, ctx);
        return;
    }
    ASSERT(span.count <= ZSET_SMALL_MEMBERS, "a span has only ranks that exist");
    struct zset_member members[ZSET_SMALL_MEMBERS];
    struct slice rest = packed_skip(value->bytes, 2 * span.first);
    size_t count = 0;
    while (count < span.count && zset_unpack(&rest, &members[count])) count++;
    for (size_t i = 0; i < count; i++) visit(ctx, members[span.descending ? count - 1 - i : i]);
}

struct visitor {
    zset_visit_fn *visit;
    void *ctx;
};

static void visit_item(void *ctx, const struct hashtable_item *item) {
    const struct visitor *visitor = ctx;
    visitor->visit(visitor->ctx, ranking_member(item));
}

uint64_t zset_scan(const struct value *value, uint64_t cursor, uint64_t wanted, zset_visit_fn *visit,
                   void *ctx) {
    const struct ranking *large = collection_large(value->bytes);
    if (large != NULL) {
        return hashtable_scan(&large->table, cursor, wanted, visit_item, &(struct visitor){visit, ctx});
    }
    zset_visit(value, (struct zset_span){.count = zset_count(value)}, visit, ctx);
    return 0;
}
