/* Stars cut a pattern into pieces, each of a fixed length. The first must match at the start of a name and
 * the last at its end. For each of the others the earliest place is as good as any, so nothing is tried
 * twice. */
#include "node/commands/pattern.h"

#include "base/mem.h"

/* The comparisons that a pattern may spend on searching: some to start with, and more with each name. */
#define CREDIT_AT_START (128 * KIB)
#define CREDIT_PER_NAME 512
#define CREDIT_PER_BYTE 4

/* A token stands for one byte of a name. Below TOKEN_ANY it is that byte. */
#define TOKEN_ANY 256
#define TOKEN_FIRST_SET 257

struct byte_set {
    uint64_t words[4]; /* Indexed by rank(). */
};

struct piece {
    size_t first, length; /* In `tokens`. */
};

/* The three arrays follow it in the same allocation. While they are NULL, their items are only counted. */
struct pattern {
    struct byte_set *sets;
    struct piece *pieces;
    uint32_t *tokens;
    size_t set_count, piece_count, token_count;
    bool matches_empty;
    bool gave_up;
    uint64_t credit;
};

/* Redis orders the ends of a range as signed characters. */
static unsigned rank(char byte) {
    return (uint8_t)byte ^ 0x80U;
}

static void add_range(struct byte_set *set, char one_end, char other_end) {
    uint64_t low = min_u64(rank(one_end), rank(other_end));
    uint64_t high = max_u64(rank(one_end), rank(other_end));
    for (uint64_t word = low / 64; word <= high / 64; word++) {
        uint64_t from_low = word == low / 64 ? UINT64_MAX << low % 64 : UINT64_MAX;
        uint64_t up_to_high = word == high / 64 ? UINT64_MAX >> (63 - high % 64) : UINT64_MAX;
        set->words[word] |= from_low & up_to_high;
    }
}

/* `text` follows a "[". Returns what follows the "]", which may be missing. */
static struct slice read_set(struct slice text, struct byte_set *set) {
    *set = (struct byte_set){0};
    bool negated = text.len > 0 && text.data[0] == '^';
    text = slice_skip(text, negated);
    while (text.len > 0 && text.data[0] != ']') {
        bool escaped = text.data[0] == '\\' && text.len >= 2;
        bool range = !escaped && text.len >= 3 && text.data[1] == '-';
        size_t last = range ? 2 : escaped;
        add_range(set, text.data[escaped], text.data[last]);
        text = slice_skip(text, last + 1);
    }
    for (size_t word = 0; negated && word < 4; word++) set->words[word] = ~set->words[word];
    return slice_skip(text, text.len > 0);
}

/* `text` does not start with a star. Returns the rest. */
static struct slice read_token(struct pattern *pattern, struct slice text) {
    bool escaped = text.data[0] == '\\' && text.len >= 2;
    uint32_t token = text.data[0] == '?' ? TOKEN_ANY : (uint8_t)text.data[escaped];
    struct slice rest = slice_skip(text, 1 + (size_t)escaped);
    if (text.data[0] == '[') {
        struct byte_set set;
        rest = read_set(rest, &set);
        if (pattern->sets != NULL) pattern->sets[pattern->set_count] = set;
        token = TOKEN_FIRST_SET + (uint32_t)pattern->set_count++;
    }
    if (pattern->tokens != NULL) pattern->tokens[pattern->token_count] = token;
    pattern->token_count++;
    return rest;
}

static void read_pieces(struct pattern *pattern, struct slice text) {
    for (;;) {
        size_t first = pattern->token_count;
        while (text.len > 0 && text.data[0] != '*') text = read_token(pattern, text);
        struct piece piece = {first, pattern->token_count - first};
        if (pattern->pieces != NULL) pattern->pieces[pattern->piece_count] = piece;
        pattern->piece_count++;
        if (text.len == 0) return;
        while (text.len > 0 && text.data[0] == '*') text = slice_skip(text, 1);
    }
}

static size_t array_bytes(const struct pattern *pattern) {
    return pattern->set_count * sizeof(struct byte_set) + pattern->piece_count * sizeof(struct piece) +
           pattern->token_count * sizeof(uint32_t);
}

size_t pattern_bytes(struct slice text) {
    struct pattern counted = {0};
    read_pieces(&counted, text);
    return array_bytes(&counted);
}

struct pattern *pattern_compile(struct slice text) {
    struct pattern counted = {0};
    read_pieces(&counted, text);
    struct pattern *pattern = mem_alloc(sizeof *pattern + array_bytes(&counted));
    *pattern = (struct pattern){.sets = (void *)(pattern + 1), .credit = CREDIT_AT_START};
    pattern->pieces = (void *)(pattern->sets + counted.set_count);
    pattern->tokens = (void *)(pattern->pieces + counted.piece_count);
    /* As in Redis, where "**" does not match the empty name. */
    pattern->matches_empty = text.len == 0 || slice_equal(text, SLICE("*"));
    read_pieces(pattern, text);
    return pattern;
}

void pattern_free(struct pattern *pattern) {
    free(pattern);
}

static bool token_matches(const struct pattern *pattern, uint32_t token, char byte) {
    if (token <= TOKEN_ANY) return token == TOKEN_ANY || token == (uint8_t)byte;
    return (pattern->sets[token - TOKEN_FIRST_SET].words[rank(byte) / 64] >> rank(byte) % 64 & 1) != 0;
}

/* How many of the piece's tokens match, from the first on. `bytes` has enough for all. */
static size_t matching_tokens(const struct pattern *pattern, struct piece piece, const char *bytes) {
    size_t i = 0;
    while (i < piece.length && token_matches(pattern, pattern->tokens[piece.first + i], bytes[i])) i++;
    return i;
}

/* Takes everything up to the end of the piece's first match off `*rest`. */
static bool search(struct pattern *pattern, struct piece piece, struct slice *rest) {
    for (; rest->len >= piece.length; *rest = slice_skip(*rest, 1)) {
        size_t matched = matching_tokens(pattern, piece, rest->data);
        if (matched == piece.length) {
            *rest = slice_skip(*rest, matched);
            return true;
        }
        if (matched > pattern->credit) {
            pattern->gave_up = true;
            return false;
        }
        pattern->credit -= matched;
    }
    return false;
}

bool pattern_matches(struct pattern *pattern, struct slice name) {
    if (pattern->gave_up) return false;
    if (name.len == 0) return pattern->matches_empty;
    if (name.len < pattern->token_count) return false;
    struct piece head = pattern->pieces[0];
    if (matching_tokens(pattern, head, name.data) < head.length) return false;
    if (pattern->piece_count == 1) return name.len == head.length;
    struct piece tail = pattern->pieces[pattern->piece_count - 1];
    if (matching_tokens(pattern, tail, name.data + name.len - tail.length) < tail.length) return false;

    pattern->credit += CREDIT_PER_NAME + CREDIT_PER_BYTE * name.len;
    struct slice rest = {name.data + head.length, name.len - head.length - tail.length};
    for (size_t i = 1; i + 1 < pattern->piece_count; i++) {
        if (!search(pattern, pattern->pieces[i], &rest)) return false;
    }
    return true;
}

bool pattern_gave_up(const struct pattern *pattern) {
    return pattern->gave_up;
}

bool pattern_matches_channel(struct pattern *pattern, struct slice name, uint64_t *work) {
    if (name.len == 0) return pattern->token_count == 0 && pattern->piece_count == 1;
    const uint64_t ample = UINT64_MAX / 2;
    pattern->credit = ample;
    bool matches = pattern_matches(pattern, name);
    *work += pattern->token_count;
    if (pattern->credit != ample) {
        *work += name.len + (ample + CREDIT_PER_NAME + CREDIT_PER_BYTE * name.len - pattern->credit);
    }
    return matches;
}
