#include "tests/sim/errands.h"

#include "tests/sim/wire.h"

#include <inttypes.h>

#define MOST_IN_BULK 560 /* More than any small collection holds. */
#define MOST_USUAL_MEMBERS 40
#define ITEM_BYTES 32
#define MOST_PADDING 265
#define ANY_FAMILY FAMILY_COUNT

/* In a form, a small letter stands for arguments:
 *
 *   a b c   the keys                      m n   the first and the second member
 *   i j     a range, or an index          r     all the members
 *   k       a count                       f z   all the members, each before or after its value
 *   v       the value                     o     a bit's offset, and the bit
 *   s       the first member's number */
static const struct errand_row {
    const char *form;
    enum family family;
    enum errand_freedom needs;
    uint32_t usual_weight;
} rows[DEED_KIND_COUNT] = {
    [DEED_LRANGE_ALL] = {"LRANGE a 0 -1", FAMILY_LIST, ERRAND_READS, 40},
    [DEED_LRANGE] = {"LRANGE a i j", FAMILY_LIST, ERRAND_READS, 5},
    [DEED_LLEN] = {"LLEN a", FAMILY_LIST, ERRAND_READS, 5},
    [DEED_LPUSH] = {"LPUSH a r", FAMILY_LIST, ERRAND_WRITES, 12},
    [DEED_RPUSH] = {"RPUSH a r", FAMILY_LIST, ERRAND_WRITES, 12},
    [DEED_LPOP] = {"LPOP a k", FAMILY_LIST, ERRAND_WRITES, 6},
    [DEED_RPOP] = {"RPOP a k", FAMILY_LIST, ERRAND_WRITES, 6},
    [DEED_LSET] = {"LSET a i m", FAMILY_LIST, ERRAND_WRITES, 5},
    [DEED_LINSERT] = {"LINSERT a BEFORE m n", FAMILY_LIST, ERRAND_WRITES, 5},
    [DEED_LREM] = {"LREM a k m", FAMILY_LIST, ERRAND_WRITES, 5},
    [DEED_LTRIM] = {"LTRIM a i j", FAMILY_LIST, ERRAND_WRITES, 5},
    [DEED_LMOVE] = {"LMOVE a b LEFT RIGHT", FAMILY_LIST, ERRAND_WRITES, 12},
    [DEED_HGETALL] = {"HGETALL a", FAMILY_HASH, ERRAND_READS, 40},
    [DEED_HGET] = {"HGET a m", FAMILY_HASH, ERRAND_READS, 8},
    [DEED_HSET] = {"HSET a f", FAMILY_HASH, ERRAND_WRITES, 25},
    [DEED_HSETNX] = {"HSETNX a m v", FAMILY_HASH, ERRAND_WRITES, 6},
    [DEED_HINCRBY] = {"HINCRBY a m v", FAMILY_HASH, ERRAND_WRITES, 15},
    [DEED_HDEL] = {"HDEL a r", FAMILY_HASH, ERRAND_WRITES, 18},
    [DEED_SMEMBERS] = {"SMEMBERS a", FAMILY_SET, ERRAND_READS, 40},
    [DEED_SINTER] = {"SINTER a b", FAMILY_SET, ERRAND_READS, 8},
    [DEED_SADD] = {"SADD a r", FAMILY_SET, ERRAND_WRITES, 25},
    [DEED_SREM] = {"SREM a r", FAMILY_SET, ERRAND_WRITES, 12},
    [DEED_SPOP] = {"SPOP a", FAMILY_SET, ERRAND_CHOOSES, 15},
    [DEED_SMOVE] = {"SMOVE a b m", FAMILY_SET, ERRAND_WRITES, 12},
    [DEED_SUNIONSTORE] = {"SUNIONSTORE a b c", FAMILY_SET, ERRAND_WRITES, 4},
    [DEED_SINTERSTORE] = {"SINTERSTORE a b c", FAMILY_SET, ERRAND_WRITES, 3},
    [DEED_SDIFFSTORE] = {"SDIFFSTORE a b c", FAMILY_SET, ERRAND_WRITES, 2},
    [DEED_ZRANGE_ALL] = {"ZRANGE a 0 -1 WITHSCORES", FAMILY_ZSET, ERRAND_READS, 40},
    [DEED_ZRANK] = {"ZRANK a m", FAMILY_ZSET, ERRAND_READS, 8},
    [DEED_ZADD] = {"ZADD a z", FAMILY_ZSET, ERRAND_WRITES, 25},
    [DEED_ZINCRBY] = {"ZINCRBY a v m", FAMILY_ZSET, ERRAND_WRITES, 10},
    [DEED_ZREM] = {"ZREM a r", FAMILY_ZSET, ERRAND_WRITES, 8},
    [DEED_ZPOPMIN] = {"ZPOPMIN a k", FAMILY_ZSET, ERRAND_WRITES, 6},
    [DEED_ZREMRANGEBYRANK] = {"ZREMRANGEBYRANK a i j", FAMILY_ZSET, ERRAND_WRITES, 4},
    [DEED_ZRANGESTORE] = {"ZRANGESTORE a b i j", FAMILY_ZSET, ERRAND_WRITES, 3},
    [DEED_ZUNIONSTORE] = {"ZUNIONSTORE a 2 b c AGGREGATE MAX", FAMILY_ZSET, ERRAND_WRITES, 4},
    [DEED_ZINTERSTORE] = {"ZINTERSTORE a 2 b c AGGREGATE MIN", FAMILY_ZSET, ERRAND_WRITES, 3},
    [DEED_XRANGE_ALL] = {"XRANGE a - +", FAMILY_STREAM, ERRAND_READS, 40},
    [DEED_XRANGE] = {"XRANGE a 1-s + COUNT k", FAMILY_STREAM, ERRAND_READS, 4},
    [DEED_XREVRANGE] = {"XREVRANGE a + - COUNT k", FAMILY_STREAM, ERRAND_READS, 4},
    [DEED_XREAD] = {"XREAD STREAMS a b 1-s 1-s", FAMILY_STREAM, ERRAND_READS, 12},
    [DEED_XLEN] = {"XLEN a", FAMILY_STREAM, ERRAND_READS, 4},
    [DEED_XADD] = {"XADD a 1-* k m", FAMILY_STREAM, ERRAND_WRITES, 40},
    [DEED_XADD_CAPPED] = {"XADD a MAXLEN s 1-* k m", FAMILY_STREAM, ERRAND_WRITES, 10},
    [DEED_XDEL] = {"XDEL a 1-s", FAMILY_STREAM, ERRAND_WRITES, 12},
    [DEED_XTRIM] = {"XTRIM a MINID 1-s", FAMILY_STREAM, ERRAND_WRITES, 3},
    [DEED_GET_BITS] = {"GET a", FAMILY_BITS, ERRAND_READS, 40},
    [DEED_SETBIT] = {"SETBIT a o", FAMILY_BITS, ERRAND_WRITES, 40},
    [DEED_BITOP_XOR] = {"BITOP XOR a b c", FAMILY_BITS, ERRAND_WRITES, 6},
    [DEED_RENAME] = {"RENAME a b", ANY_FAMILY, ERRAND_WRITES, 3},
    [DEED_RENAMENX] = {"RENAMENX a b", ANY_FAMILY, ERRAND_WRITES, 2},
    [DEED_COPY] = {"COPY a b REPLACE", ANY_FAMILY, ERRAND_WRITES, 3},
};

void pantry_draw(struct pantry *pantry, struct dice *dice, key_set keys) {
    *pantry = (struct pantry){.usual_members = dice_scale(dice, 4, MOST_USUAL_MEMBERS)};
    pantry->long_every = dice_one_in(dice, 3) ? UINT32_MAX : dice_between(dice, 4, pantry->usual_members);
    pantry->bulk_one_in = dice_one_in(dice, 2) ? 0 : dice_scale(dice, 20, 200);
    for (size_t kind = 0; kind < DEED_KIND_COUNT; kind++) {
        pantry->weights[kind] = rows[kind].usual_weight * dice_between(dice, 1, 3);
    }
    /* Neighbours mostly share a family, so that commands on several keys have some to choose from. */
    uint64_t family = dice_below(dice, FAMILY_COUNT);
    for (; keys != 0; keys &= keys - 1) {
        pantry->families[family] |= keys & -keys;
        if (dice_one_in(dice, 3)) family = dice_below(dice, FAMILY_COUNT);
    }
}

static bool keeps_repeats(enum family family) {
    return family == FAMILY_LIST || family == FAMILY_STREAM;
}

uint64_t pantry_most_bytes(const struct pantry *pantry) {
    uint64_t members = 2 * MOST_USUAL_MEMBERS + (pantry->bulk_one_in != 0 ? MOST_IN_BULK : 0);
    uint64_t bytes = 0;
    for (size_t family = 0; family < FAMILY_COUNT; family++) {
        if (pantry->families[family] == 0) continue;
        uint64_t each = keeps_repeats(family) ? pantry->pushed_bytes
                                              : members * (ITEM_BYTES + MOST_PADDING / pantry->long_every);
        bytes += each * (uint64_t)__builtin_popcount(pantry->families[family]);
    }
    return bytes;
}

static enum family family_of(const struct pantry *pantry, uint32_t key) {
    enum family family = 0;
    while ((pantry->families[family] >> key & 1) == 0) family++;
    return family;
}

static enum deed_kind draw_kind(const struct pantry *pantry, struct dice *dice, enum family family,
                                enum errand_freedom freedom) {
    enum deed_kind chosen = 0;
    uint32_t total = 0;
    for (enum deed_kind kind = 0; kind < DEED_KIND_COUNT; kind++) {
        if ((rows[kind].family != family && rows[kind].family != ANY_FAMILY) || rows[kind].needs > freedom)
            continue;
        total += pantry->weights[kind];
        if (dice_below(dice, total) < pantry->weights[kind]) chosen = kind;
    }
    return chosen;
}

static bool takes(const struct deed *deed, const char *letters) {
    return strpbrk(rows[deed->kind].form, letters) != NULL;
}

static void draw_arguments(struct pantry *pantry, struct dice *dice, struct deed *deed) {
    deed->member = (uint32_t)dice_below(dice, pantry->usual_members);
    if (deed->kind == DEED_SETBIT) deed->member *= dice_one_in(dice, 20) ? 301 : 3;
    deed->member_count = 1;
    if (takes(deed, "rfz")) {
        bool bulk = dice_one_in(dice, pantry->bulk_one_in);
        deed->member_count = bulk ? MOST_IN_BULK / dice_between(dice, 1, 4) : dice_between(dice, 1, 3);
    }
    deed->value = pantry->last_value + 1;
    pantry->last_value += deed->member_count;
    deed->from = takes(deed, "k") ? dice_between(dice, 1, 3) : (int64_t)dice_below(dice, 7) - 2;
    deed->to = dice_one_in(dice, 2) ? -(int64_t)dice_between(dice, 1, 3) : (int64_t)dice_scale(dice, 1, 200);
    if (!keeps_repeats(rows[deed->kind].family) || !takes(deed, "mr")) return;
    for (uint32_t i = 0; i < deed->member_count + takes(deed, "n"); i++) {
        pantry->pushed_bytes += 8 + (uint64_t)(deed_member(deed, i) % WORD_UNIT);
    }
}

static struct action action_of(const struct deed *deed) {
    struct action action = {.kind = rows[deed->kind].needs == ERRAND_READS ? ACTION_QUERY : ACTION_DEED,
                            .deed = *deed};
    for (size_t i = 0; i < DEED_KEYS; i++) action.keys |= 1U << deed->keys[i];
    return action;
}

struct action errand_draw(struct pantry *pantry, struct dice *dice, key_set among,
                          enum errand_freedom freedom) {
    uint32_t key = (uint32_t)__builtin_ctz(keys_draw(dice, among, 1));
    enum family family = family_of(pantry, key);
    struct deed deed = {
        draw_kind(pantry, dice, family, freedom), {key, key, key}, .long_every = pantry->long_every};
    among &= pantry->families[family];
    if (takes(&deed, "b")) deed.keys[1] = (uint32_t)__builtin_ctz(keys_draw(dice, among, 1));
    if (takes(&deed, "c")) deed.keys[2] = (uint32_t)__builtin_ctz(keys_draw(dice, among, 1));
    draw_arguments(pantry, dice, &deed);
    return action_of(&deed);
}

struct action errand_read_all(const struct pantry *pantry, uint32_t key) {
    static const enum deed_kind kinds[FAMILY_COUNT] = {DEED_LRANGE_ALL, DEED_HGETALL,    DEED_SMEMBERS,
                                                       DEED_ZRANGE_ALL, DEED_XRANGE_ALL, DEED_GET_BITS};
    return action_of(
        &(struct deed){kinds[family_of(pantry, key)], {key, key, key}, .long_every = pantry->long_every});
}

struct action errand_extend_stream(struct pantry *pantry, struct dice *dice, uint32_t key) {
    struct deed deed = {DEED_XADD, {key, key, key}, .long_every = pantry->long_every};
    draw_arguments(pantry, dice, &deed);
    return action_of(&deed);
}

static void spell_member(const struct deed *deed, uint32_t index, struct buf *line) {
    int64_t code = deed_member(deed, index);
    size_t padding = (size_t)(code % WORD_UNIT);
    buf_printf(line, "%" PRId64, code / WORD_UNIT);
    memset(buf_reserve(line, padding), '_', padding);
    line->len += padding;
}

static void spell_members(const struct deed *deed, char letter, struct buf *line) {
    for (uint32_t i = 0; i < deed->member_count; i++) {
        if (i > 0) buf_add(line, " ", 1);
        if (letter == 'z') buf_printf(line, "%" PRId64 " ", deed->value + i);
        spell_member(deed, i, line);
        if (letter == 'f') buf_printf(line, " %" PRId64, deed->value + i);
    }
}

void errand_spell(const struct deed *deed, const char (*names)[KEY_NAME_BYTES], struct buf *line) {
    for (const char *at = rows[deed->kind].form; *at != 0; at++) {
        if (strchr("abc", *at) != NULL) {
            buf_add_slice(line, slice_of(names[deed->keys[*at - 'a']]));
        } else if (strchr("mn", *at) != NULL) {
            spell_member(deed, *at == 'n', line);
        } else if (strchr("rfz", *at) != NULL) {
            spell_members(deed, *at, line);
        } else if (strchr("ijkv", *at) != NULL) {
            buf_printf(line, "%" PRId64, *at == 'v' ? deed->value : *at == 'j' ? deed->to : deed->from);
        } else if (*at == 's') {
            buf_printf(line, "%u", deed->member);
        } else if (*at == 'o') {
            buf_printf(line, "%u %" PRId64, deed->member, deed->value % 2);
        } else {
            buf_add(line, at, 1);
        }
    }
    buf_add(line, "\n", 1);
}

static bool read_word(const struct wire_item *item, int64_t *code) {
    if (item->null || item->type == ':') {
        *code = item->null ? WORD_NIL : item->number * WORD_UNIT;
        return true;
    }
    if (item->type != '$') {
        *code = item->type == '+' ? WORD_OK : WORD_ERROR;
        return slice_equal(item->text, SLICE("OK")) || slice_equal(item->text, SLICE("ERR no such key")) ||
               slice_equal(item->text, SLICE("ERR index out of range")) ||
               slice_equal(item->text, SLICE("ERR source and destination objects are the same"));
    }
    char *end;
    *code = strtoll(item->text.data, &end, 10) * WORD_UNIT;
    size_t padding = strspn(end, "_");
    *code += (int64_t)padding;
    return end > item->text.data && end + padding == item->text.data + item->text.len;
}

/* Of an ID only the sequence counts, and of a key in the reply of XREAD only that it is there. */
static bool read_stream_word(struct wire_item item, int64_t *code) {
    if (item.type == '$' && item.text.len > 2 && memcmp(item.text.data, "1-", 2) == 0) {
        item.text = slice_skip(item.text, 2);
    } else if (item.type == '$' && item.text.len > 0 && item.text.data[0] > '9') {
        *code = WORD_OK;
        return true;
    }
    return read_word(&item, code);
}

static void read_bits(struct slice bytes, struct answer *answer) {
    for (size_t i = 0; i < 8 * bytes.len; i++) {
        if (((uint8_t)bytes.data[i / 8] << i % 8 & 0x80) != 0) *VEC_PUSH(&answer->words) = (int64_t)i;
    }
    *VEC_PUSH(&answer->words) = (int64_t)bytes.len;
}

static int by_first_word(const void *left, const void *right) {
    int64_t a = *(const int64_t *)left, b = *(const int64_t *)right;
    return (a > b) - (a < b);
}

bool errand_read_reply(struct deed *deed, struct slice *reply) {
    struct answer answer = {0};
    struct wire_item item;
    bool sound = true;
    for (int64_t due = 1; due > 0 && sound && wire_take_item(reply, &item); due--) {
        if (item.type == '*' && !item.null) {
            due += item.number;
        } else if (deed->kind == DEED_GET_BITS && item.type == '$' && !item.null) {
            read_bits(item.text, &answer);
        } else if (rows[deed->kind].family == FAMILY_STREAM) {
            sound = read_stream_word(item, VEC_PUSH(&answer.words));
        } else {
            sound = read_word(&item, VEC_PUSH(&answer.words));
        }
    }
    bool unordered = deed->kind == DEED_HGETALL || deed->kind == DEED_SMEMBERS || deed->kind == DEED_SINTER;
    size_t width = deed->kind == DEED_HGETALL ? 2 : 1;
    if (unordered && answer.words.count > 0) {
        qsort(answer.words.items, answer.words.count / width, width * sizeof(int64_t), by_first_word);
    }
    if (deed->kind == DEED_SPOP && answer.words.count > 0 && answer.words.items[0] > 0) {
        deed->member = (uint32_t)(answer.words.items[0] / WORD_UNIT - FIRST_MEMBER);
    }
    deed->answer = answer_digest(&answer);
    return sound;
}
