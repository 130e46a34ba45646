/* ranking.h: a large sorted set: a hash table whose items are also the nodes of a tree. Private to
 * partition/.
 *
 * The table finds a name in O(1). The tree keeps the order; each node knows the size of its subtree, which
 * gives both ranks and balance in O(log n), in the worst case and with nothing left to chance. */
#pragma once

#include "partition/hashtable.h"
#include "partition/zset.h"

struct ranking {
    struct hashtable table;
    struct ranking_node *root;
};

/* From encoded members in rank order, in O(n). NULL if a name comes twice. */
struct ranking *ranking_new(struct slice encoded, const struct hash_secret *secret);
/* Frees up to `budget` members and returns how many. Fewer than `budget` says that `ranking` is freed too. */
size_t ranking_dismantle(struct ranking *ranking, size_t budget);

/* The member that an item of the table holds. */
struct zset_member ranking_member(const struct hashtable_item *item);
/* Of all names together. */
size_t ranking_name_bytes(const struct ranking *ranking);

/* As zset_rank() and zset_visit(). */
size_t ranking_rank(const struct ranking *ranking, const struct zset_cut *cut);
void ranking_visit(const struct ranking *ranking, struct zset_span span, zset_visit_fn *visit, void *ctx);

/* Adds the member, or moves it to this score. Copies the name. */
void ranking_put(struct ranking *ranking, struct zset_member member);
/* Harmless if there is no such member. */
void ranking_remove(struct ranking *ranking, struct slice name);
/* `rank` is below the count. */
void ranking_remove_at(struct ranking *ranking, size_t rank);
