/* A weight-balanced tree. A subtree's weight is its size plus one.
 *
 * Z1. Every item of the table is in the tree once, in the order of zset_compare().
 * Z2. No subtree weighs more than 3 times as much as its sibling. After one member comes or goes, a single or
 *     a double rotation at each of its ancestors restores that; Hirai and Yamamoto (2011) prove it for the
 *     ratios 3 and 2.
 * Z3. So a child has at most 3/4 of its parent's weight, and 2^32 members are fewer than MOST_DEPTH deep. */
#include "partition/zset/ranking.h"

#include "base/check.h"
#include "base/mem.h"
#include "partition/zset/member.h"

#define SIBLING_RATIO 3
#define SINGLE_ROTATION_RATIO 2
#define MOST_DEPTH 80

enum {
    LOWER,
    HIGHER
};

/* The value of a table's item. */
struct ranking_node {
    struct ranking_node *child[2];
    double score;
    uint32_t size;
};
/* Without the padding, so a node is never copied whole. */
#define NODE_BYTES (offsetof(struct ranking_node, size) + sizeof(uint32_t))

/* The links that lead from the root down to some place. */
struct path {
    struct ranking_node **links[MOST_DEPTH];
    size_t depth;
};

static struct ranking_node *node_of(struct hashtable_item *item) {
    return (struct ranking_node *)item->bytes;
}

struct zset_member ranking_member(const struct hashtable_item *item) {
    return (struct zset_member){hashtable_name(item), ((const struct ranking_node *)item->bytes)->score};
}

static struct zset_member member_of(const struct ranking_node *node) {
    const char *item = (const char *)node - offsetof(struct hashtable_item, bytes);
    return ranking_member((const struct hashtable_item *)item);
}

static size_t size_of(const struct ranking_node *node) {
    return node == NULL ? 0 : node->size;
}

static size_t weight_of(const struct ranking_node *node) {
    return size_of(node) + 1;
}

static void recount(struct ranking_node *node) {
    node->size = (uint32_t)(size_of(node->child[LOWER]) + 1 + size_of(node->child[HIGHER]));
}

/* Lifts the child on that side into its parent's place. */
static void rotate(struct ranking_node **link, bool side) {
    struct ranking_node *parent = *link;
    struct ranking_node *lifted = parent->child[side];
    ASSERT(lifted != NULL, "Z2: only a heavy side is lifted");
    parent->child[side] = lifted->child[!side];
    lifted->child[!side] = parent;
    recount(parent);
    recount(lifted);
    *link = lifted;
}

static void rebalance(struct ranking_node **link) {
    struct ranking_node *node = *link;
    recount(node);
    bool side = size_of(node->child[HIGHER]) > size_of(node->child[LOWER]);
    struct ranking_node *heavy = node->child[side];
    if (heavy == NULL || weight_of(heavy) <= SIBLING_RATIO * weight_of(node->child[!side])) return;
    if (weight_of(heavy->child[!side]) >= SINGLE_ROTATION_RATIO * weight_of(heavy->child[side])) {
        rotate(&node->child[side], !side);
    }
    rotate(link, side);
}

static struct ranking_node **descend(struct path *path, struct ranking_node **link, bool side) {
    ASSERT(path->depth < MOST_DEPTH, "Z3");
    path->links[path->depth++] = link;
    return &(*link)->child[side];
}

static void rebalance_path(struct path *path) {
    while (path->depth > 0) rebalance(path->links[--path->depth]);
}

/* The link that holds the node, or the empty one where it belongs. `path` gets those above it. */
static struct ranking_node **find_link(struct ranking *ranking, const struct ranking_node *node,
                                       struct path *path) {
    struct zset_member member = member_of(node);
    struct ranking_node **link = &ranking->root;
    path->depth = 0;
    while (*link != NULL && *link != node) {
        link = descend(path, link, zset_compare(member, member_of(*link)) > 0);
    }
    return link;
}

static void attach(struct ranking *ranking, struct ranking_node *node) {
    struct path path;
    node->child[LOWER] = node->child[HIGHER] = NULL;
    node->size = 1;
    *find_link(ranking, node, &path) = node;
    rebalance_path(&path);
}

/* Puts the next higher node in the place of one with two children, and extends the path to where it was. */
static void promote_successor(struct ranking_node **link, struct path *path) {
    struct ranking_node *node = *link;
    struct ranking_node **lowest = descend(path, link, HIGHER);
    size_t below = path->depth;
    while ((*lowest)->child[LOWER] != NULL) lowest = descend(path, lowest, LOWER);
    struct ranking_node *successor = *lowest;
    *lowest = successor->child[HIGHER];
    successor->child[LOWER] = node->child[LOWER];
    successor->child[HIGHER] = node->child[HIGHER];
    *link = successor;
    if (path->depth > below) path->links[below] = &successor->child[HIGHER];
}

static void detach(struct ranking *ranking, struct ranking_node *node) {
    struct path path;
    struct ranking_node **link = find_link(ranking, node, &path);
    ASSERT(*link == node, "Z1");
    if (node->child[LOWER] != NULL && node->child[HIGHER] != NULL) {
        promote_successor(link, &path);
    } else {
        *link = node->child[node->child[LOWER] == NULL];
    }
    rebalance_path(&path);
}

/* Makes the tree from items that are numbered in rank order: the middle of each range is its root. */
static void link_all(struct ranking *ranking) {
    struct range {
        struct ranking_node **link;
        size_t first, count;
    } pending[MOST_DEPTH] = {{&ranking->root, 0, ranking->table.count}};
    for (size_t depth = 1; depth > 0;) {
        struct range range = pending[--depth];
        *range.link = NULL;
        if (range.count == 0) continue;
        size_t lower = range.count / 2;
        struct ranking_node *node = node_of(hashtable_at(&ranking->table, range.first + lower));
        node->size = (uint32_t)range.count;
        *range.link = node;
        pending[depth++] =
            (struct range){&node->child[HIGHER], range.first + lower + 1, range.count - lower - 1};
        pending[depth++] = (struct range){&node->child[LOWER], range.first, lower};
    }
}

struct ranking *ranking_new(struct slice encoded, const struct hash_secret *secret) {
    struct ranking *ranking = NEW(struct ranking);
    hashtable_init(&ranking->table, secret);
    struct zset_member member;
    for (size_t count = 1; zset_unpack(&encoded, &member); count++) {
        node_of(hashtable_put(&ranking->table, member.name, (struct slice){NULL, NODE_BYTES}))->score =
            member.score;
        if (ranking->table.count == count) continue;
        ranking_dismantle(ranking, SIZE_MAX);
        return NULL;
    }
    link_all(ranking);
    return ranking;
}

size_t ranking_dismantle(struct ranking *ranking, size_t budget) {
    size_t freed = hashtable_dismantle(&ranking->table, budget);
    if (freed < budget) free(ranking);
    return freed;
}

size_t ranking_name_bytes(const struct ranking *ranking) {
    return ranking->table.content_bytes - ranking->table.count * NODE_BYTES;
}

size_t ranking_rank(const struct ranking *ranking, const struct zset_cut *cut) {
    size_t rank = 0;
    for (const struct ranking_node *node = ranking->root; node != NULL;) {
        bool before = member_is_before(member_of(node), cut);
        if (before) rank += weight_of(node->child[LOWER]);
        node = node->child[before];
    }
    return rank;
}

/* The nodes that a walk has yet to visit, each before its subtree on the far side. The next one is on top. */
struct walk {
    const struct ranking_node *pending[MOST_DEPTH];
    size_t depth;
    bool near; /* The side on which the walk starts. */
};

/* Makes the walk go through this subtree next, but for its first `skipped` nodes. */
static void walk_enter(struct walk *walk, const struct ranking_node *node, size_t skipped) {
    while (node != NULL) {
        if (skipped == 0 || skipped <= size_of(node->child[walk->near])) {
            ASSERT(walk->depth < MOST_DEPTH, "Z3");
            walk->pending[walk->depth++] = node;
            node = node->child[walk->near];
        } else {
            skipped -= weight_of(node->child[walk->near]);
            node = node->child[!walk->near];
        }
    }
}

void ranking_visit(const struct ranking *ranking, struct zset_span span, zset_visit_fn *visit, void *ctx) {
    struct walk walk = {.near = span.descending ? HIGHER : LOWER};
    size_t above = ranking->table.count - span.first - span.count;
    walk_enter(&walk, ranking->root, span.descending ? above : span.first);
    for (size_t i = 0; i < span.count; i++) {
        ASSERT(walk.depth > 0, "a span has only ranks that exist");
        const struct ranking_node *node = walk.pending[--walk.depth];
        visit(ctx, member_of(node));
        walk_enter(&walk, node->child[!walk.near], 0);
    }
}

void ranking_put(struct ranking *ranking, struct zset_member member) {
    size_t count = ranking->table.count;
    struct ranking_node *node =
        node_of(hashtable_put(&ranking->table, member.name, (struct slice){NULL, NODE_BYTES}));
    if (ranking->table.count == count) detach(ranking, node);
    node->score = member.score;
    attach(ranking, node);
}

void ranking_remove(struct ranking *ranking, struct slice name) {
    struct hashtable_item *item = hashtable_find(&ranking->table, name);
    if (item == NULL) return;
    detach(ranking, node_of(item));
    hashtable_remove(&ranking->table, name);
}

static void note_name(void *ctx, struct zset_member member) {
    *(struct slice *)ctx = member.name;
}

void ranking_remove_at(struct ranking *ranking, size_t rank) {
    struct slice name = {0};
    ranking_visit(ranking, (struct zset_span){.first = rank, .count = 1}, note_name, &name);
    ranking_remove(ranking, name);
}
