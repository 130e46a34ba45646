/* Linear hashing, with chains that run through one dense array of slots.
 *
 * H1. With 2^k <= bucket_count < 2^(k+1), a hash belongs to the bucket that its low k+1 bits name, or if
 *     there is no such bucket yet, its low k bits.
 * H2. count <= bucket_count <= capacity.
 * H3. So with its bits reversed, each bucket's hashes are one range. A scan goes through those in order,
 *     and its place means the same after any split or merge. */
#include "partition/hashtable.h"

#include "base/check.h"
#include "base/mem.h"

#define NO_SLOT UINT32_MAX
#define LEAST_CAPACITY 8
#define BUCKETS_PER_ITEM 2 /* At most. */
#define PLACE_BITS 32
#define FINGERPRINT_BITS 21

struct hashtable_slot {
    struct hashtable_item *item;
    uint32_t hash;
    uint32_t next;
};

static uint32_t hash_of(const struct hashtable *table, struct slice name) {
    return (uint32_t)key_hash(&table->secret, 0, name);
}

static size_t top_bit(size_t number) {
    return (size_t)1 << (63 - __builtin_clzll(number));
}

static size_t bucket_of(const struct hashtable *table, uint32_t hash) {
    size_t half = top_bit(table->bucket_count);
    size_t bucket = hash & (2 * half - 1);
    return bucket < table->bucket_count ? bucket : bucket - half;
}

static void link_slot(struct hashtable *table, uint32_t index) {
    uint32_t *head = &table->buckets[bucket_of(table, table->slots[index].hash)];
    table->slots[index].next = *head;
    *head = index;
}

static uint32_t *link_to(struct hashtable *table, size_t index) {
    uint32_t *link = &table->buckets[bucket_of(table, table->slots[index].hash)];
    while (*link != index) link = &table->slots[*link].next;
    return link;
}

static void relink_chain(struct hashtable *table, size_t bucket) {
    uint32_t index = table->buckets[bucket];
    table->buckets[bucket] = NO_SLOT;
    while (index != NO_SLOT) {
        uint32_t next = table->slots[index].next;
        link_slot(table, index);
        index = next;
    }
}

/* The allocator moves large arrays by remapping their pages, and the new part needs no clearing. */
static void set_capacity(struct hashtable *table, size_t capacity) {
    table->slots = mem_realloc(table->slots, capacity * sizeof *table->slots);
    table->buckets = mem_realloc(table->buckets, capacity * sizeof *table->buckets);
    table->capacity = capacity;
}

static void add_bucket(struct hashtable *table) {
    size_t added = table->bucket_count++;
    ASSERT(added < NO_SLOT, "the limit on a collection's weight bounds its items");
    if (added == table->capacity) set_capacity(table, max_u64(LEAST_CAPACITY, 2 * added));
    table->buckets[added] = NO_SLOT;
    if (added > 0) relink_chain(table, added - top_bit(added));
}

static void drop_bucket(struct hashtable *table) {
    relink_chain(table, --table->bucket_count);
    if (table->capacity > LEAST_CAPACITY && table->bucket_count <= table->capacity / 4) {
        set_capacity(table, table->capacity / 2);
    }
}

void hashtable_init(struct hashtable *table, const struct hash_secret *secret) {
    *table = (struct hashtable){.secret = *secret};
}

size_t hashtable_dismantle(struct hashtable *table, size_t budget) {
    size_t freed = 0;
    for (; freed < budget && table->count > 0; freed++) free(table->slots[--table->count].item);
    if (freed < budget) {
        free(table->slots);
        free(table->buckets);
        *table = (struct hashtable){.secret = table->secret};
    }
    return freed;
}

static size_t index_of(const struct hashtable *table, struct slice name, uint32_t hash) {
    if (table->count == 0) return HASHTABLE_ABSENT;
    for (uint32_t at = table->buckets[bucket_of(table, hash)]; at != NO_SLOT; at = table->slots[at].next) {
        const struct hashtable_slot *slot = &table->slots[at];
        if (slot->hash == hash && slice_equal(hashtable_name(slot->item), name)) return at;
    }
    return HASHTABLE_ABSENT;
}

size_t hashtable_index(const struct hashtable *table, struct slice name) {
    return index_of(table, name, hash_of(table, name));
}

struct hashtable_item *hashtable_at(const struct hashtable *table, size_t index) {
    ASSERT(index < table->count, "items are numbered from 0");
    return table->slots[index].item;
}

struct hashtable_item *hashtable_find(const struct hashtable *table, struct slice name) {
    size_t index = hashtable_index(table, name);
    return index == HASHTABLE_ABSENT ? NULL : table->slots[index].item;
}

static struct hashtable_item *new_item(struct hashtable *table, struct slice name, size_t value_len) {
    struct hashtable_item *item = mem_alloc(sizeof *item + value_len + name.len);
    *item = (struct hashtable_item){(uint32_t)name.len, (uint32_t)value_len};
    if (name.len > 0) memcpy(item->bytes + value_len, name.data, name.len);
    table->content_bytes += name.len + value_len;
    return item;
}

static void free_item(struct hashtable *table, struct hashtable_item *item) {
    table->content_bytes -= (size_t)item->name_len + item->value_len;
    free(item);
}

struct hashtable_item *hashtable_put(struct hashtable *table, struct slice name, struct slice value) {
    uint32_t hash = hash_of(table, name);
    size_t index = index_of(table, name, hash);
    if (index == HASHTABLE_ABSENT) {
        if (table->count == table->bucket_count) add_bucket(table);
        index = table->count++;
        table->slots[index] = (struct hashtable_slot){.item = new_item(table, name, value.len), .hash = hash};
        link_slot(table, (uint32_t)index);
    } else if (table->slots[index].item->value_len != value.len) {
        free_item(table, table->slots[index].item);
        table->slots[index].item = new_item(table, name, value.len);
    }
    struct hashtable_item *item = table->slots[index].item;
    if (value.data != NULL) memcpy(item->bytes, value.data, value.len);
    return item;
}

bool hashtable_remove(struct hashtable *table, struct slice name) {
    size_t index = hashtable_index(table, name);
    if (index == HASHTABLE_ABSENT) return false;
    *link_to(table, index) = table->slots[index].next;
    free_item(table, table->slots[index].item);
    size_t last = --table->count;
    if (index != last) {
        *link_to(table, last) = (uint32_t)index;
        table->slots[index] = table->slots[last];
    }
    while (table->bucket_count > max_u64(1, BUCKETS_PER_ITEM * table->count)) drop_bucket(table);
    return true;
}

static uint32_t reverse_bits(uint32_t bits) {
    bits = (bits & 0x55555555U) << 1 | (bits >> 1 & 0x55555555U);
    bits = (bits & 0x33333333U) << 2 | (bits >> 2 & 0x33333333U);
    bits = (bits & 0x0f0f0f0fU) << 4 | (bits >> 4 & 0x0f0f0f0fU);
    return __builtin_bswap32(bits);
}

/* The length of the bucket's range (H3): half as much once it has been split. */
static uint64_t bucket_span(const struct hashtable *table, size_t bucket) {
    size_t half = top_bit(table->bucket_count);
    bool split = bucket >= half || bucket + half < table->bucket_count;
    return ((uint64_t)1 << PLACE_BITS) / (split ? 2 * half : half);
}

uint64_t hashtable_scan(const struct hashtable *table, uint64_t cursor, uint64_t wanted,
                        hashtable_visit_fn *visit, void *ctx) {
    if (table->count == 0) return 0;
    uint64_t fingerprint = key_hash(&table->secret, 0, SLICE("cursor")) >> (64 - FINGERPRINT_BITS);
    uint64_t place = cursor >> PLACE_BITS == fingerprint ? (uint32_t)cursor : 0;
    uint64_t visited = 0;
    do {
        size_t bucket = bucket_of(table, reverse_bits((uint32_t)place));
        for (uint32_t at = table->buckets[bucket]; at != NO_SLOT; at = table->slots[at].next) {
            if (reverse_bits(table->slots[at].hash) < place) continue;
            visit(ctx, table->slots[at].item);
            visited++;
        }
        place = (place | (bucket_span(table, bucket) - 1)) + 1;
        if (place > UINT32_MAX) return 0;
    } while (visited < wanted);
    return fingerprint << PLACE_BITS | place;
}
