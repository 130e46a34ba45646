/* The textbook table of lengths, 64 cells at a time (the bit-vector method of Allison and Dix, and Hyyrö).
 *
 * Neighbouring cells differ by 0 or 1, so a row is a bit vector along the longer string, with a 0 wherever
 * the length rises. One addition turns a row into the next, and its carries are the cells that rose from row
 * to row. The way back needs just one bit a cell: whether the last byte of b's prefix added to the length. */
#include "node/commands/subsequence.h"

struct grid {
    bool along_b; /* Otherwise a row runs along a, and there is one for each byte of b. */
    size_t row_words;
    uint64_t *gains;
};

static uint64_t *new_bits(size_t words) {
    return mem_zalloc(words * sizeof(uint64_t));
}

/* For each byte of `shorter`, where it is in `longer`. The other vectors stay NULL. */
static void find_places(struct slice longer, struct slice shorter, size_t words, uint64_t *places[256]) {
    for (size_t i = 0; i < shorter.len; i++) {
        uint64_t **vector = &places[(uint8_t)shorter.data[i]];
        if (*vector == NULL) *vector = new_bits(words);
    }
    for (size_t i = 0; i < longer.len; i++) {
        uint64_t *vector = places[(uint8_t)longer.data[i]];
        if (vector != NULL) vector[i / 64] |= (uint64_t)1 << i % 64;
    }
}

static void advance_row(const struct grid *grid, uint64_t *row, const uint64_t *places, uint64_t *gains) {
    bool carry = false;
    for (size_t word = 0; word < grid->row_words; word++) {
        uint64_t flat = row[word];
        uint64_t hits = flat & places[word];
        uint64_t sum = flat + hits + carry;
        uint64_t carries = hits | (flat & ~sum);
        carry = carries >> 63 != 0;
        row[word] = sum | (flat & ~hits);
        gains[word] = grid->along_b ? ~row[word] : carries;
    }
}

static struct grid fill_grid(struct slice a, struct slice b) {
    struct grid grid = {.along_b = b.len >= a.len};
    struct slice longer = grid.along_b ? b : a;
    struct slice shorter = grid.along_b ? a : b;
    grid.row_words = (longer.len + 63) / 64;
    grid.gains = new_bits(shorter.len * grid.row_words);
    uint64_t *places[256] = {0};
    find_places(longer, shorter, grid.row_words, places);
    uint64_t *row = new_bits(grid.row_words);
    memset(row, 0xff, grid.row_words * sizeof *row);
    for (size_t i = 0; i < shorter.len; i++) {
        advance_row(&grid, row, places[(uint8_t)shorter.data[i]], grid.gains + i * grid.row_words);
    }
    free(row);
    for (size_t byte = 0; byte < 256; byte++) free(places[byte]);
    return grid;
}

static bool b_gains(const struct grid *grid, size_t in_a, size_t in_b) {
    size_t row = grid->along_b ? in_a : in_b;
    size_t bit = grid->along_b ? in_b : in_a;
    return (grid->gains[row * grid->row_words + bit / 64] >> bit % 64 & 1) != 0;
}

struct subsequence subsequence_find(struct slice a, struct slice b) {
    struct subsequence found = {0};
    if (a.len == 0 || b.len == 0) return found;
    struct grid grid = fill_grid(a, b);
    while (a.len > 0 && b.len > 0) {
        size_t length = 0;
        for (; a.len > 0 && b.len > 0 && a.data[a.len - 1] == b.data[b.len - 1]; a.len--, b.len--) length++;
        if (length > 0) {
            *VEC_PUSH(&found.runs) = (struct common_run){a.len, b.len, length};
            found.length += length;
        } else if (b_gains(&grid, a.len - 1, b.len - 1)) {
            a.len--;
        } else {
            b.len--;
        }
    }
    free(grid.gains);
    return found;
}
