#include "partition/zset/member.h"

#include "base/mem.h"
#include "partition/packed.h"

#include <endian.h>
#include <math.h>

int zset_compare_names(struct slice a, struct slice b) {
    size_t shared = min_u64(a.len, b.len);
    int order = shared == 0 ? 0 : memcmp(a.data, b.data, shared);
    return order != 0 ? order : (a.len > b.len) - (a.len < b.len);
}

char *member_write(char *to, struct zset_member member) {
    uint64_t bits = 0;
    memcpy(&bits, &member.score, sizeof bits);
    size_t len = bits == 0 ? 0 : sizeof bits - (size_t)__builtin_ctzll(bits) / 8;
    bits = htobe64(bits);
    return packed_write(packed_write(to, member.name), (struct slice){(const char *)&bits, len});
}

void zset_pack(struct buf *out, struct zset_member member) {
    char *start = buf_reserve(out, packed_item_bytes(member.name.len) + packed_item_bytes(sizeof(double)));
    out->len += (size_t)(member_write(start, member) - start);
}

static double score_of(struct slice bytes) {
    uint64_t bits = 0;
    for (size_t i = 0; i < bytes.len; i++) bits |= (uint64_t)(uint8_t)bytes.data[i] << (56 - 8 * i);
    double score = 0;
    memcpy(&score, &bits, sizeof score);
    return score;
}

bool zset_unpack(struct slice *rest, struct zset_member *member) {
    struct slice score;
    if (!packed_next(rest, &member->name) || !packed_next(rest, &score)) return false;
    member->score = score_of(score);
    return true;
}

bool members_check(struct slice encoded) {
    size_t items = 0;
    if (!packed_check(encoded, &items) || items % 2 != 0) return false;
    struct slice name;
    struct slice score;
    while (packed_next(&encoded, &name) && packed_next(&encoded, &score)) {
        if (score.len > sizeof(double) || isnan(score_of(score))) return false;
    }
    return true;
}
