/* The row of sorted sets: how they are encoded, edited and freed. */
#include "partition/collection.h"
#include "partition/types.h"
#include "partition/zset/member.h"
#include "partition/zset/ranking.h"

static void pack_member(void *ctx, struct zset_member member) {
    zset_pack(ctx, member);
}

static struct slice encode(const struct entry *entry, struct buf *scratch) {
    const struct ranking *large = collection_large(entry_bytes(entry));
    if (large == NULL) return entry_bytes(entry);
    ranking_visit(large, (struct zset_span){.count = large->table.count}, pack_member, scratch);
    return buf_slice(scratch);
}

static bool is_ascending(struct slice encoded) {
    struct zset_member previous;
    if (!zset_unpack(&encoded, &previous)) return true;
    for (struct zset_member member; zset_unpack(&encoded, &member); previous = member) {
        if (zset_compare(previous, member) >= 0) return false;
    }
    return true;
}

static bool can_be_small(struct slice encoded) {
    struct zset_member member;
    for (size_t count = 0; zset_unpack(&encoded, &member); count++) {
        if (count == ZSET_SMALL_MEMBERS || member.name.len > ZSET_SMALL_NAME_BYTES) return false;
    }
    return true;
}

static bool small_repeats_a_name(struct slice encoded) {
    struct slice names[ZSET_SMALL_MEMBERS];
    struct zset_member member;
    for (size_t count = 0; zset_unpack(&encoded, &member); count++) {
        for (size_t i = 0; i < count; i++) {
            if (slice_equal(names[i], member.name)) return true;
        }
        names[count] = member.name;
    }
    return false;
}

static struct entry *decode(struct slice name, const struct value *encoded,
                            const struct hash_secret *secret) {
    if (!members_check(encoded->bytes) || !is_ascending(encoded->bytes)) return NULL;
    if (can_be_small(encoded->bytes)) {
        return small_repeats_a_name(encoded->bytes) ? NULL : entry_new(name, encoded);
    }
    struct ranking *large = ranking_new(encoded->bytes, secret);
    return large == NULL ? NULL : collection_new_large(name, encoded, large);
}

static size_t weight(struct slice bytes) {
    const struct ranking *large = collection_large(bytes);
    if (large != NULL) return items_weight(large->table.count, ranking_name_bytes(large));
    size_t sum = 0;
    for (struct zset_member member; zset_unpack(&bytes, &member);) sum += items_weight(1, member.name.len);
    return sum;
}

static size_t dismantle(struct entry *entry, size_t budget) {
    struct ranking *large = collection_large(entry_bytes(entry));
    if (large == NULL) return 0;
    size_t freed = ranking_dismantle(large, budget);
    if (freed < budget) memset(entry_writable_bytes(entry), 0, COLLECTION_POINTER_BYTES);
    return freed;
}

static struct zset_span span_of(const struct value_edit *edit) {
    return (struct zset_span){.first = (size_t)edit->numbers[0], .count = (size_t)edit->numbers[1]};
}

static bool fits(const struct entry *entry, const struct value_edit *edit) {
    size_t count = 0;
    if (edit->verb == ZSET_CHANGE)
        return packed_check(edit->bytes[0], &count) && members_check(edit->bytes[1]);
    struct value value = entry_value(entry);
    struct zset_span span = span_of(edit);
    count = zset_count(&value);
    return edit->verb == ZSET_REMOVE_RANKS && span.first <= count && span.count <= count - span.first;
}

/* Removes all that the edit puts, and then puts back all that it touches and that is there now. */
static struct value_edit invert(const struct entry *entry, const struct value_edit *edit,
                                struct buf *scratch) {
    struct value value = entry_value(entry);
    if (edit->verb == ZSET_REMOVE_RANKS) {
        zset_visit(&value, span_of(edit), pack_member, scratch);
        return zset_change(SLICE(""), buf_slice(scratch));
    }
    struct zset_member member;
    for (struct slice rest = edit->bytes[1]; zset_unpack(&rest, &member);) packed_add(scratch, member.name);
    size_t name_bytes = scratch->len;
    for (struct slice rest = edit->bytes[0]; packed_next(&rest, &member.name);) {
        if (zset_score(&value, member.name, &member.score)) zset_pack(scratch, member);
    }
    for (struct slice rest = edit->bytes[1]; zset_unpack(&rest, &member);) {
        if (zset_score(&value, member.name, &member.score)) zset_pack(scratch, member);
    }
    return zset_change((struct slice){scratch->data, name_bytes}, slice_skip(buf_slice(scratch), name_bytes));
}

static struct entry *remove_ranks(struct entry *entry, struct zset_span span) {
    struct slice bytes = entry_bytes(entry);
    struct ranking *large = collection_large(bytes);
    if (large != NULL) {
        for (size_t i = 0; i < span.count; i++) ranking_remove_at(large, span.first);
        return entry;
    }
    struct slice from = packed_skip(bytes, 2 * span.first);
    struct slice kept = packed_skip(from, 2 * span.count);
    return collection_splice(entry, bytes.len - from.len, from.len - kept.len, SLICE(""));
}

static struct entry *remove_name(struct entry *entry, struct slice name) {
    struct slice bytes = entry_bytes(entry);
    struct ranking *large = collection_large(bytes);
    if (large != NULL) {
        ranking_remove(large, name);
        return entry;
    }
    struct zset_member member;
    for (struct slice rest = bytes, from = bytes; zset_unpack(&rest, &member); from = rest) {
        if (slice_equal(member.name, name)) {
            return collection_splice(entry, bytes.len - from.len, from.len - rest.len, SLICE(""));
        }
    }
    return entry;
}

/* The member is not there, and the set stays small with it. */
static struct entry *insert_small(struct entry *entry, struct zset_member member) {
    struct slice bytes = entry_bytes(entry);
    struct slice higher = bytes;
    struct zset_member other;
    for (struct slice rest = bytes; zset_unpack(&rest, &other) && zset_compare(other, member) < 0;) {
        higher = rest;
    }
    char encoded[SMALL_MEMBER_BYTES];
    size_t len = (size_t)(member_write(encoded, member) - encoded);
    return collection_splice(entry, bytes.len - higher.len, 0, (struct slice){encoded, len});
}

static struct entry *put(struct entry *entry, struct zset_member member, const struct hash_secret *secret) {
    struct ranking *large = collection_large(entry_bytes(entry));
    if (large == NULL) {
        entry = remove_name(entry, member.name);
        if (member.name.len <= ZSET_SMALL_NAME_BYTES &&
            packed_count(entry_bytes(entry)) / 2 < ZSET_SMALL_MEMBERS) {
            return insert_small(entry, member);
        }
        large = ranking_new(entry_bytes(entry), secret);
        entry = collection_set_large(entry, large);
    }
    ranking_put(large, member);
    return entry;
}

static struct entry *apply(struct entry *entry, const struct value_edit *edit,
                           const struct hash_secret *secret) {
    if (edit->verb == ZSET_REMOVE_RANKS) return remove_ranks(entry, span_of(edit));
    struct zset_member member;
    for (struct slice rest = edit->bytes[0]; packed_next(&rest, &member.name);) {
        entry = remove_name(entry, member.name);
    }
    for (struct slice rest = edit->bytes[1]; zset_unpack(&rest, &member);) entry = put(entry, member, secret);
    return entry;
}

const struct type_row zset_type = {
    .name = "zset",
    .encode = encode,
    .decode = decode,
    .weight = weight,
    .dismantle = dismantle,
    .fits = fits,
    .invert = invert,
    .apply = apply,
};
