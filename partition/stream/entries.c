/* Inserts and removes entries: cuts blocks at the place, works on whole blocks, and joins what is small. */
#include "partition/stream/entries.h"

#define STREAM_BLOCK_BYTES (4 * KIB)

static bool fit_together(size_t count, size_t bytes) {
    return count <= STREAM_BLOCK_ENTRIES && bytes <= STREAM_BLOCK_BYTES;
}

/* Puts entries at the end of a block while they fit, and the rest into new blocks after it. */
struct filler {
    struct deque *deque;
    size_t at; /* Where new blocks go. */
    VEC(struct block) added;
    struct buf scratch;
};

static struct block *block_to_fill(const struct filler *filler) {
    if (filler->added.count > 0) return &filler->added.items[filler->added.count - 1];
    return filler->at > 0 ? deque_block(filler->deque, filler->at - 1) : NULL;
}

static bool fill_block(struct block *block, const struct stream_entry *entry, struct buf *scratch) {
    if (!fit_together((size_t)block->count + 1, block->bytes + entry->values.len)) return false;
    struct stream_entry model;
    block_open(block, &model);
    stream_entry_write(scratch, entry, &model);
    if (!fit_together((size_t)block->count + 1, block->bytes + scratch->len)) return false;
    block->data = mem_realloc(block->data, block->bytes + scratch->len);
    memcpy(block->data + block->bytes, scratch->data, scratch->len);
    block->bytes += (uint32_t)scratch->len;
    block->count++;
    return true;
}

static void filler_add(struct filler *filler, const struct stream_entry *entry) {
    struct buf *scratch = &filler->scratch;
    struct block *block = block_to_fill(filler);
    if (block == NULL || !fill_block(block, entry, scratch)) {
        struct stream_entry model = {.id = {entry->id.ms, 0}, .names = entry->names};
        scratch->len = 0;
        stream_entry_write(scratch, &model, &(struct stream_entry){0});
        stream_entry_write(scratch, entry, &model);
        *VEC_PUSH(&filler->added) = block_new(buf_slice(scratch), 1);
    }
    filler->deque->count++;
    filler->deque->bytes += scratch->len;
    scratch->len = 0;
}

/* Returns the number of the block that follows the entries. */
static size_t filler_end(struct filler *filler) {
    size_t width = filler->added.count;
    deque_open_gap(filler->deque, filler->at, width);
    for (size_t i = 0; i < width; i++) *deque_block(filler->deque, filler->at + i) = filler->added.items[i];
    VEC_FREE(&filler->added);
    buf_free(&filler->scratch);
    return filler->at + width;
}

/* Moves the entries of block `at` to the one before it, if there are both and they seem to fit. Should their
 * names take more room there, the rest makes a new block. */
static void join(struct deque *deque, size_t at) {
    if (at == 0 || at >= deque->block_count) return;
    struct block left = *deque_block(deque, at - 1);
    struct block right = *deque_block(deque, at);
    if (!fit_together((size_t)left.count + right.count, (size_t)left.bytes + right.bytes)) return;
    struct filler filler = {.deque = deque, .at = at};
    struct stream_entry model;
    for (struct unpacker in = block_open(&right, &model); unpack_more(&in);) {
        struct stream_entry entry = stream_entry_read(&in, &model);
        filler_add(&filler, &entry);
    }
    at = filler_end(&filler);
    deque_remove_blocks(deque, at, at + 1);
}

/* Makes a block start at the reader's place, and returns that block. The reader is spent. */
static size_t cut(struct deque *deque, const struct stream_reader *place) {
    size_t at = place->block;
    if (place->start_count == 0) return at;
    if (place->start_count == deque_block(deque, at)->count) return at + 1;
    deque_open_gap(deque, at + 1, 1);
    struct block *block = deque_block(deque, at);
    uint32_t model_bytes = place->starts[0];
    uint32_t moved_bytes = block->bytes - (uint32_t)place->at;
    struct block *next = deque_block(deque, at + 1);
    *next = (struct block){mem_alloc((size_t)model_bytes + moved_bytes), model_bytes + moved_bytes,
                           block->count - (uint32_t)place->start_count};
    memcpy(next->data, block->data, model_bytes);
    memcpy(next->data + model_bytes, block->data + place->at, moved_bytes);
    block->count -= next->count;
    block->bytes -= moved_bytes;
    block->data = mem_realloc(block->data, block->bytes);
    deque->bytes += model_bytes;
    return at + 1;
}

static size_t cut_before(struct stream_entries *entries, struct stream_id id) {
    struct stream_reader place;
    entries_seek(entries, id, false, &place);
    return cut(&entries->deque, &place);
}

/* Both sides of the blocks that were cut, from the right so that the numbers stay good. */
static void join_around(struct deque *deque, size_t at) {
    join(deque, at + 1);
    join(deque, at);
    if (at > 0) join(deque, at - 1);
}

void entries_insert(struct stream_entries *entries, struct slice chain) {
    if (chain.len == 0) return;
    struct unpacker in = unpacker_of(chain);
    struct stream_entry entry = stream_entry_read(&in, &(struct stream_entry){0});
    bool appends = stream_id_before(entries->head.last_id, entry.id);
    struct filler filler = {.deque = &entries->deque,
                            .at = appends ? entries->deque.block_count : cut_before(entries, entry.id)};
    for (;; entry = stream_entry_read(&in, &entry)) {
        filler_add(&filler, &entry);
        entries->weight += stream_entry_weight(&entry);
        if (!unpack_more(&in)) break;
    }
    size_t after = filler_end(&filler);
    if (!appends) join_around(&entries->deque, after);
}

void entries_remove(struct stream_entries *entries, struct stream_id first, size_t count) {
    size_t from = cut_before(entries, first);
    struct stream_reader reader;
    entries_seek(entries, first, false, &reader);
    for (struct stream_entry entry; count > 0 && stream_read(&reader, &entry); count--) {
        entries->weight -= stream_entry_weight(&entry);
    }
    deque_remove_blocks(&entries->deque, from, cut(&entries->deque, &reader));
    join_around(&entries->deque, from);
}
