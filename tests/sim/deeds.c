#include "tests/sim/deeds.h"

#include "tests/sim/items.h"

#include <xxhash.h>

#define LEAST_PADDING 65

/* A deed under way. Where two of its keys are the same, so are their items. */
struct doing {
    const struct deed *deed;
    struct cell *cells[DEED_KEYS];
    struct items *of[DEED_KEYS];
    int64_t member; /* The first. */
    struct answer answer;
};

int64_t deed_member(const struct deed *deed, uint32_t index) {
    int64_t number = (int64_t)deed->member + index;
    int64_t padding = (number + 1) % deed->long_every == 0 ? LEAST_PADDING + number * 37 % 200 : 0;
    return (FIRST_MEMBER + number) * WORD_UNIT + padding;
}

uint64_t answer_digest(struct answer *answer) {
    uint64_t digest = XXH3_64bits(answer->words.items, answer->words.count * sizeof(int64_t)) | 1;
    VEC_FREE(&answer->words);
    return digest;
}

static void say(struct doing *doing, int64_t word) {
    *VEC_PUSH(&doing->answer.words) = word;
}

static void say_number(struct doing *doing, int64_t number) {
    say(doing, number * WORD_UNIT);
}

static void say_item(struct doing *doing, struct item item, bool with_value) {
    say(doing, item.name);
    if (with_value) say_number(doing, item.value);
}

static int64_t length(const struct doing *doing) {
    return (int64_t)doing->of[0]->all.count;
}

/* What only reads may spoil the items: they are not stored. */

static void list_all(struct doing *doing) {
    enum deed_kind kind = doing->deed->kind;
    if (kind == DEED_ZRANGE_ALL) items_sort_by_value(doing->of[0]);
    if (kind == DEED_LRANGE) items_filter_range(doing->of[0], doing->deed->from, doing->deed->to, true);
    for (int64_t i = 0; i < length(doing); i++) {
        say_item(doing, doing->of[0]->all.items[i], kind == DEED_HGETALL || kind == DEED_ZRANGE_ALL);
    }
}

static void count(struct doing *doing) {
    say_number(doing, length(doing));
}

/* The index of the first item that is the member, or the length. */
static int64_t position(const struct doing *doing) {
    int64_t at = 0;
    while (at < length(doing) && doing->of[0]->all.items[at].name != doing->member) at++;
    return at;
}

static void push(struct doing *doing) {
    for (uint32_t i = 0; i < doing->deed->member_count; i++) {
        size_t at = doing->deed->kind == DEED_LPUSH ? 0 : doing->of[0]->all.count;
        items_insert(doing->of[0], at, (struct item){.name = deed_member(doing->deed, i)});
    }
    count(doing);
}

static void pop(struct doing *doing) {
    if (length(doing) == 0) say(doing, WORD_NIL);
    for (int64_t i = 0; i < doing->deed->from && length(doing) > 0; i++) {
        size_t at = doing->deed->kind == DEED_LPOP ? 0 : doing->of[0]->all.count - 1;
        say(doing, items_remove(doing->of[0], at).name);
    }
}

static void list_set(struct doing *doing) {
    int64_t at = doing->deed->from + (doing->deed->from < 0 ? length(doing) : 0);
    bool inside = at >= 0 && at < length(doing);
    if (inside) doing->of[0]->all.items[at].name = doing->member;
    say(doing, inside ? WORD_OK : WORD_ERROR);
}

static void list_insert(struct doing *doing) {
    int64_t at = position(doing);
    bool found = at < length(doing);
    if (found) items_insert(doing->of[0], (size_t)at, (struct item){.name = deed_member(doing->deed, 1)});
    say_number(doing, found || length(doing) == 0 ? length(doing) : -1);
}

static void list_remove(struct doing *doing) {
    int64_t removed = 0;
    for (; removed < doing->deed->from && position(doing) < length(doing); removed++) {
        items_remove(doing->of[0], (size_t)position(doing));
    }
    say_number(doing, removed);
}

static void list_trim(struct doing *doing) {
    items_filter_range(doing->of[0], doing->deed->from, doing->deed->to, true);
    say(doing, WORD_OK);
}

static void list_move(struct doing *doing) {
    if (length(doing) == 0) {
        say(doing, WORD_NIL);
        return;
    }
    struct item item = items_remove(doing->of[0], 0);
    items_insert(doing->of[1], doing->of[1]->all.count, item);
    say(doing, item.name);
}

static void get(struct doing *doing) {
    const struct item *item = items_find(doing->of[0], doing->member);
    say(doing, item != NULL ? item->value * WORD_UNIT : WORD_NIL);
}

static void put(struct doing *doing) {
    const struct deed *deed = doing->deed;
    int64_t before = length(doing);
    for (uint32_t i = 0; i < deed->member_count; i++) {
        if (deed->kind == DEED_HSETNX && items_find(doing->of[0], doing->member) != NULL) continue;
        items_put(doing->of[0], deed_member(deed, i))->value = deed->kind == DEED_SADD ? 0 : deed->value + i;
    }
    say_number(doing, length(doing) - before);
}

static void increase(struct doing *doing) {
    struct item *item = items_put(doing->of[0], doing->member);
    item->value += doing->deed->value;
    say_number(doing, item->value);
}

static void erase(struct doing *doing) {
    int64_t before = length(doing);
    for (uint32_t i = 0; i < doing->deed->member_count; i++) {
        items_delete(doing->of[0], deed_member(doing->deed, i));
    }
    say_number(doing, before - length(doing));
}

/* The store chooses, so the deed names the member that the reply showed. */
static void set_pop(struct doing *doing) {
    if (length(doing) == 0) say(doing, WORD_NIL);
    if (items_delete(doing->of[0], doing->member)) say(doing, doing->member);
}

static void set_move(struct doing *doing) {
    bool found = items_delete(doing->of[0], doing->member);
    if (found) items_put(doing->of[1], doing->member);
    say_number(doing, found);
}

static void set_intersect(struct doing *doing) {
    for (int64_t i = 0; i < length(doing); i++) {
        int64_t name = doing->of[0]->all.items[i].name;
        if (items_find(doing->of[1], name) != NULL) say(doing, name);
    }
}

static void replace_first(struct doing *doing, struct items result) {
    VEC_FREE(&doing->of[0]->all);
    *doing->of[0] = result;
    doing->cells[0]->deadline_ms = 0;
}

static int64_t bitmap_bytes(const struct items *bits) {
    return bits->all.count == 0 ? 0 : bits->all.items[bits->all.count - 1].name / 8 + 1;
}

/* The workload asks for the maximum in a union, and for the minimum in an intersection. */
static void combine(struct doing *doing) {
    enum deed_kind kind = doing->deed->kind;
    bool only_shared = kind == DEED_SINTERSTORE || kind == DEED_ZINTERSTORE;
    struct items result = {0};
    for (size_t i = 0; i < doing->of[1]->all.count; i++) {
        struct item item = doing->of[1]->all.items[i];
        const struct item *twin = items_find(doing->of[2], item.name);
        if (twin == NULL ? only_shared : kind == DEED_SDIFFSTORE) continue;
        if (twin != NULL && kind == DEED_BITOP_XOR) {
            item.value ^= twin->value;
        } else if (twin != NULL && (twin->value < item.value) == only_shared) {
            item.value = twin->value;
        }
        *VEC_PUSH(&result.all) = item;
    }
    for (size_t i = 0; !only_shared && kind != DEED_SDIFFSTORE && i < doing->of[2]->all.count; i++) {
        struct item item = doing->of[2]->all.items[i];
        if (items_find(doing->of[1], item.name) == NULL) items_put(&result, item.name)->value = item.value;
    }
    replace_first(doing, result);
    say_number(doing, kind == DEED_BITOP_XOR ? bitmap_bytes(&result) : length(doing));
}

static void rank(struct doing *doing) {
    items_sort_by_value(doing->of[0]);
    say(doing, position(doing) < length(doing) ? position(doing) * WORD_UNIT : WORD_NIL);
}

static void pop_lowest(struct doing *doing) {
    items_sort_by_value(doing->of[0]);
    for (int64_t i = 0; i < doing->deed->from && length(doing) > 0; i++) {
        say_item(doing, items_remove(doing->of[0], 0), true);
    }
    items_sort_by_name(doing->of[0]);
}

static void filter_ranks(const struct deed *deed, struct items *items, bool keep) {
    items_sort_by_value(items);
    items_filter_range(items, deed->from, deed->to, keep);
    items_sort_by_name(items);
}

static void remove_ranks(struct doing *doing) {
    int64_t before = length(doing);
    filter_ranks(doing->deed, doing->of[0], false);
    say_number(doing, before - length(doing));
}

static void store_ranks(struct doing *doing) {
    struct items result = items_copy(doing->of[1]);
    filter_ranks(doing->deed, &result, true);
    replace_first(doing, result);
    count(doing);
}

/* An entry's value is the member's code times this, plus the name of its one field. */
#define FIELD_NAMES 4

static int64_t entry_count(const struct items *stream) {
    return stream->all.count > 0 ? (int64_t)stream->all.count - 1 : 0;
}

static int64_t entries_below(const struct items *stream, int64_t sequence) {
    int64_t at = 0;
    while (at < entry_count(stream) && stream->all.items[at].name < sequence) at++;
    return at;
}

static void say_entry(struct doing *doing, struct item entry) {
    say_number(doing, entry.name);
    say_number(doing, entry.value % FIELD_NAMES);
    say(doing, entry.value / FIELD_NAMES);
}

static void stream_list(struct doing *doing) {
    const struct deed *deed = doing->deed;
    const struct items *stream = doing->of[0];
    int64_t first = deed->kind == DEED_XRANGE ? entries_below(stream, deed->member) : 0;
    for (int64_t i = 0; first + i < entry_count(stream) && (deed->kind == DEED_XRANGE_ALL || i < deed->from);
         i++) {
        say_entry(doing,
                  stream->all.items[deed->kind == DEED_XREVRANGE ? entry_count(stream) - 1 - i : first + i]);
    }
}

static void stream_follow(struct doing *doing) {
    for (size_t key = 0; key < 2; key++) {
        const struct items *stream = doing->of[key];
        int64_t at = entries_below(stream, (int64_t)doing->deed->member + 1);
        if (at < entry_count(stream)) say(doing, WORD_OK);
        for (; at < entry_count(stream); at++) say_entry(doing, stream->all.items[at]);
    }
    if (doing->answer.words.count == 0) say(doing, WORD_NIL);
}

static void stream_count(struct doing *doing) {
    say_number(doing, entry_count(doing->of[0]));
}

static void stream_add(struct doing *doing) {
    struct items *stream = doing->of[0];
    if (length(doing) == 0) items_put(stream, 0);
    struct item *entry = &stream->all.items[entry_count(stream)];
    entry->value = doing->member * FIELD_NAMES + doing->deed->from;
    say_number(doing, entry->name);
    items_put(stream, entry->name + 1);
    while (doing->deed->kind == DEED_XADD_CAPPED && entry_count(stream) > doing->deed->member) {
        items_remove(stream, 0);
    }
}

static void stream_erase(struct doing *doing) {
    int64_t sequence = doing->deed->member;
    bool trims = doing->deed->kind == DEED_XTRIM;
    int64_t from = trims ? 0 : entries_below(doing->of[0], sequence);
    int64_t to = entries_below(doing->of[0], sequence + !trims);
    if (from < to) items_filter_range(doing->of[0], from, to - 1, false);
    say_number(doing, to - from);
}

/* As the offsets of its ones, and then its length. */
static void get_bits(struct doing *doing) {
    for (int64_t i = 0; i < length(doing); i++) {
        if (doing->of[0]->all.items[i].value != 0) say(doing, doing->of[0]->all.items[i].name);
    }
    say(doing, length(doing) == 0 ? WORD_NIL : bitmap_bytes(doing->of[0]));
}

static void set_bit(struct doing *doing) {
    struct item *bit = items_put(doing->of[0], doing->deed->member);
    say_number(doing, bit->value);
    bit->value = doing->deed->value % 2;
}

static void transfer(struct doing *doing) {
    enum deed_kind kind = doing->deed->kind;
    bool same = doing->of[0] == doing->of[1];
    if (kind == DEED_COPY ? same : length(doing) == 0) {
        say(doing, WORD_ERROR);
        return;
    }
    bool moves = !same && length(doing) > 0 && !(kind == DEED_RENAMENX && doing->of[1]->all.count > 0);
    say(doing, kind == DEED_RENAME ? WORD_OK : (int64_t)moves * WORD_UNIT);
    if (!moves) return;
    VEC_FREE(&doing->of[1]->all);
    *doing->of[1] = items_copy(doing->of[0]);
    doing->cells[1]->deadline_ms = doing->cells[0]->deadline_ms;
    if (kind != DEED_COPY) doing->of[0]->all.count = 0;
}

static void (*const effects[DEED_KIND_COUNT])(struct doing *doing) = {
    [DEED_LRANGE_ALL] = list_all,
    [DEED_LRANGE] = list_all,
    [DEED_LLEN] = count,
    [DEED_LPUSH] = push,
    [DEED_RPUSH] = push,
    [DEED_LPOP] = pop,
    [DEED_RPOP] = pop,
    [DEED_LSET] = list_set,
    [DEED_LINSERT] = list_insert,
    [DEED_LREM] = list_remove,
    [DEED_LTRIM] = list_trim,
    [DEED_LMOVE] = list_move,
    [DEED_HGETALL] = list_all,
    [DEED_HGET] = get,
    [DEED_HSET] = put,
    [DEED_HSETNX] = put,
    [DEED_HINCRBY] = increase,
    [DEED_HDEL] = erase,
    [DEED_SMEMBERS] = list_all,
    [DEED_SINTER] = set_intersect,
    [DEED_SADD] = put,
    [DEED_SREM] = erase,
    [DEED_SPOP] = set_pop,
    [DEED_SMOVE] = set_move,
    [DEED_SUNIONSTORE] = combine,
    [DEED_SINTERSTORE] = combine,
    [DEED_SDIFFSTORE] = combine,
    [DEED_ZRANGE_ALL] = list_all,
    [DEED_ZRANK] = rank,
    [DEED_ZADD] = put,
    [DEED_ZINCRBY] = increase,
    [DEED_ZREM] = erase,
    [DEED_ZPOPMIN] = pop_lowest,
    [DEED_ZREMRANGEBYRANK] = remove_ranks,
    [DEED_ZRANGESTORE] = store_ranks,
    [DEED_ZUNIONSTORE] = combine,
    [DEED_ZINTERSTORE] = combine,
    [DEED_XRANGE_ALL] = stream_list,
    [DEED_XRANGE] = stream_list,
    [DEED_XREVRANGE] = stream_list,
    [DEED_XREAD] = stream_follow,
    [DEED_XLEN] = stream_count,
    [DEED_XADD] = stream_add,
    [DEED_XADD_CAPPED] = stream_add,
    [DEED_XDEL] = stream_erase,
    [DEED_XTRIM] = stream_erase,
    [DEED_GET_BITS] = get_bits,
    [DEED_SETBIT] = set_bit,
    [DEED_BITOP_XOR] = combine,
    [DEED_RENAME] = transfer,
    [DEED_RENAMENX] = transfer,
    [DEED_COPY] = transfer,
};

bool deed_apply(const struct deed *deed, bool writes, struct model *model, struct shelf *shelf) {
    struct items loaded[DEED_KEYS] = {0};
    struct doing doing = {.deed = deed, .member = deed_member(deed, 0)};
    for (size_t i = 0; i < DEED_KEYS; i++) {
        size_t first = 0;
        while (deed->keys[first] != deed->keys[i]) first++;
        doing.cells[i] = &model->cells[deed->keys[i]];
        doing.of[i] = &loaded[first];
        if (first == i) loaded[i] = items_load(shelf, doing.cells[i]);
    }
    effects[deed->kind](&doing);
    bool fits = answer_digest(&doing.answer) == deed->answer || deed->answer == 0;
    for (size_t i = 0; i < DEED_KEYS; i++) {
        if (fits && writes && doing.of[i] == &loaded[i]) items_store(&loaded[i], shelf, doing.cells[i]);
        VEC_FREE(&loaded[i].all);
    }
    return fits;
}
